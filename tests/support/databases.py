"""Throw-away databases, built by the migrations."""

import os
import secrets
import shutil
from contextlib import closing, contextmanager

from sqlalchemy import URL, create_engine, make_url, text

from exchange.infra.database import Database
from exchange.infra.migrate import migrate
from tests.support.shared import unavailable


def postgres_url():
    if not (url := os.environ.get("EXCHANGE_TEST_POSTGRES_URL")):
        unavailable("EXCHANGE_TEST_POSTGRES_URL is not set")
    return make_url(url).set(drivername="postgresql+psycopg")


def on_postgres(statement):
    engine = create_engine(postgres_url(), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(text(statement))
    engine.dispose()


@contextmanager
def new_database(backend, folder, template=None):
    """The URL of an empty database, or of a copy of `template`."""
    if backend == "sqlite":
        path = folder / "exchange.db"
        folder.mkdir(parents=True, exist_ok=True)
        if template:
            shutil.copy(template.database, path)
        yield URL.create("sqlite", database=str(path))
        return
    name = f"exchange_test_{secrets.token_hex(6)}"
    on_postgres(f"CREATE DATABASE {name}" + (f" TEMPLATE {template.database}" if template else ""))
    try:
        yield postgres_url().set(database=name)
    finally:
        on_postgres(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def migrated_database(backend, folder):
    with new_database(backend, folder) as url:
        with closing(Database(url)) as database:
            migrate(database)
        yield url
