"""The migrations make exactly the tables that the code declares."""

from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text

from exchange.infra.database import Database
from exchange.infra.migrate import alembic_config
from exchange.infra.tables import Base
from tests.operations.schemas import described
from tests.support.databases import new_database

APPEND_ONLY = {"admin_actions", "ledger_entries", "ledger_transactions"}
TRIGGERS = {
    "sqlite": "SELECT tbl_name, sql FROM sqlite_master WHERE type = 'trigger'",
    "postgresql": "SELECT relname, pg_get_triggerdef(t.oid) FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid "
    "WHERE NOT tgisinternal AND relnamespace = 'public'::regnamespace",
}


@pytest.fixture
def migrated(database_url):
    with closing(Database(database_url)) as database, database.reader.connect() as connection:
        yield connection


def test_migrations_make_the_declared_columns_indexes_and_constraints(backend, database_url, tmp_path):
    with new_database(backend, tmp_path / "declared") as url, closing(Database(url)) as declared:
        Base.metadata.create_all(declared.writer)
        expected = described(url)
    assert described(database_url) == expected
    assert any("total_micros" in str(item) and "within_budget" in str(item) for item in expected)


@pytest.mark.parametrize("backend", ["postgresql"])
def test_migrations_make_no_other_table(migrated):
    assert compare_metadata(MigrationContext.configure(migrated), Base.metadata) == []
    assert len(ScriptDirectory.from_config(alembic_config()).get_heads()) == 1


def test_triggers_guard_the_append_only_tables_and_no_others(backend, migrated):
    triggers = [row for row in migrated.execute(text(TRIGGERS[backend])) if row[0] in Base.metadata.tables]
    guarded = {(table, change) for table, sql in triggers for change in ("UPDATE", "DELETE") if change in sql.upper()}
    assert guarded == {(table, change) for table in APPEND_ONLY for change in ("UPDATE", "DELETE")}
