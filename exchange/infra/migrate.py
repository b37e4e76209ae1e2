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
from sqlalchemy import Connection, NullPool, create_engine, text
from sqlalchemy.exc import DBAPIError

import exchange
from exchange.errors import Conflict
from exchange.infra.database import Database

_MIGRATION_LOCK = 0x65786368
_MIGRATION_WAIT_SECONDS = 3_600


def migrate(database: Database) -> None:
    from exchange.infra.jobs.queue import migrate_queue  # Slow to import, and a backup has no need of it.

    with changing_schema(database) as connection:
        if (revision := revision_of(connection)) != head_revision():
            require_known(revision, "database")
            upgrade(connection, "head")
            check_references(connection)
    migrate_queue(database)


def require_current_schema(database: Database) -> None:
    """For commands that use a database but must neither make nor change one."""
    if existing_revision(database) != head_revision():
        raise Conflict("The database is from an older version. Back it up, then `exchange serve` upgrades it.")


def existing_revision(database: Database) -> str:
    revision = None
    if not database.is_sqlite or Path(str(database.url.database)).exists():
        with _usable(database), database.reader.connect() as connection:
            revision = revision_of(connection)
    if revision is None:
        raise Conflict(f"There is no exchange at {database.name}. Check EXCHANGE_DATA_DIR and EXCHANGE_DATABASE_URL.")
    require_known(revision, "database")
    return revision


def revision_of(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def head_revision() -> str | None:
    return ScriptDirectory.from_config(alembic_config()).get_current_head()


def require_known(revision: str | None, what: str) -> None:
    known = {script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()}
    if revision is not None and revision not in known:
        raise Conflict(f"The {what} has the schema {revision}, which is newer than this version of the exchange.")


def upgrade(connection: Connection, revision: str) -> None:
    config = alembic_config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def alembic_config() -> Config:
    package = Path(exchange.__file__).parent
    shipped = package / "migrations"
    config = Config()
    folder = shipped if (shipped / "env.py").exists() else package.parent / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@contextmanager
def changing_schema(database: Database) -> Iterator[Connection]:
    """One transaction, which other processes that want the same wait for. End it with `check_references`."""
    with _usable(database):
        if not database.is_sqlite:
            with database.writer.begin() as connection:
                connection.execute(text("SET LOCAL lock_timeout = 0"))
                connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
                yield connection
            return
        _create_file(Path(str(database.url.database)))
        # SQLite alters a table by replacing it, so this connection must leave foreign keys unenforced.
        options = {"timeout": _MIGRATION_WAIT_SECONDS, "isolation_level": None}
        with create_engine(database.url, poolclass=NullPool, connect_args=options).begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection


def check_references(connection: Connection) -> None:
    if connection.dialect.name == "sqlite" and (row := connection.exec_driver_sql("PRAGMA foreign_key_check").first()):
        raise Conflict(f"A row of {row.table} refers to a row of {row.parent} that is missing. Nothing was changed.")


@contextmanager
def _usable(database: Database) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        cause = str(error.orig if isinstance(error, DBAPIError) else error).splitlines()[0]
        raise Conflict(f"The database at {database.name} cannot be used: {cause}") from None


def _create_file(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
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
