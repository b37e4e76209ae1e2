"""Bring a database up to this version's schema, safely when several processes start at once."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import text
from sqlalchemy.exc import OperationalError

import exchange
from exchange.infra.database import Database
from exchange.infra.errors import Conflict
from exchange.infra.jobs.queue import migrate_queue

_MIGRATION_LOCK = 0x65786368


def alembic_config() -> Config:
    package = Path(exchange.__file__).parent
    shipped = package / "migrations"
    config = Config()
    folder = shipped if (shipped / "env.py").exists() else package.parent / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    if database.is_sqlite:
        _use_write_ahead_log(Path(str(database.url.database)))
    config = alembic_config()
    with _reachable(database), database.writer.begin() as connection:
        if not database.is_sqlite:
            connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise Conflict(f"This version cannot open the database; a newer one may have made it. {error}") from None
    migrate_queue(database)


def require_current_schema(database: Database) -> None:
    """For commands that use a database but must neither make nor change one."""
    revision = None
    if not database.is_sqlite or Path(str(database.url.database)).exists():
        with _reachable(database), database.reader.connect() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
    if revision is None:
        raise Conflict(f"There is no exchange at {database.url}. Check EXCHANGE_DATA_DIR and EXCHANGE_DATABASE_URL.")
    if revision != ScriptDirectory.from_config(alembic_config()).get_current_head():
        raise Conflict("The database is from another version. `exchange serve` upgrades one from an older version.")


@contextmanager
def _reachable(database: Database) -> Iterator[None]:
    try:
        yield
    except OperationalError as error:
        raise Conflict(f"The database at {database.url} cannot be used: {error.orig}") from None


def _use_write_ahead_log(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for attempts_left in reversed(range(100)):
        try:
            with closing(sqlite3.connect(path)) as connection:
                connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            # This switch ignores the busy timeout when another process is making it too.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.1)
