"""Backups: one zip file of every table's rows, which restores into either kind of database and any later version.

It holds `manifest.json`, `tables/NAME.jsonl` with a JSON list a row, and `uploads/ID` for logs not yet counted.
"""

import base64
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import orjson
import sqlalchemy as sa
from pydantic import BaseModel
from sqlalchemy.types import TypeEngine

from exchange.errors import Conflict, InvalidInput
from exchange.infra import migrate
from exchange.infra.clock import now
from exchange.infra.database import Database
from exchange.infra.files import make_durable
from exchange.infra.settings import Settings
from exchange.infra.tables import UtcDateTime

_MANIFEST = "manifest.json"
_UPLOAD = re.compile(r"uploads/(upl_[0-9a-f]+)")
_NOT_KEPT = ("alembic_version", "heartbeats")
_ROWS_AT_ONCE = 2_000
_LARGE_ROWS_AT_ONCE = 16
_PORTABLE_TYPES: list[tuple[type, TypeEngine[Any]]] = [
    (sa.JSON, sa.JSON(none_as_null=True)),
    (sa.DateTime, UtcDateTime()),
    (sa.Integer, sa.BigInteger()),
]
_DECODERS: list[tuple[type, Callable[[Any], object]]] = [
    (UtcDateTime, datetime.fromisoformat),
    (sa.Date, date.fromisoformat),
    (sa.LargeBinary, base64.b64decode),
]


class TableEntry(BaseModel):
    columns: list[str]
    rows: int


class Manifest(BaseModel):
    format: Literal[1] = 1
    schema_revision: str
    created_at: datetime
    tables: dict[str, TableEntry]


def back_up(settings: Settings, path: Path) -> Manifest:
    """Write one moment of the exchange, which may be running. The file appears whole or not at all."""
    if path.exists():
        raise Conflict("already exists, and a backup never overwrites", field=str(path))
    if not path.parent.is_dir():
        raise InvalidInput("is not a folder", field=str(path.parent))
    with closing(Database(settings.database)) as database, ExitStack() as stack:
        revision = migrate.existing_revision(database)
        tables = _tables_at(revision)
        file = stack.enter_context(NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False))
        stack.callback(Path(file.name).unlink, missing_ok=True)
        with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive, database.reader.connect() as connection:
            if migrate.revision_of(connection) != revision:  # This first read also fixes the snapshot.
                raise Conflict("The database is being upgraded. Try again.")
            created_at = now()
            _write_uploads(archive, settings)
            entries = {table.name: _write_table(archive, connection, table) for table in tables}
            manifest = Manifest(schema_revision=revision, created_at=created_at, tables=entries)
            archive.writestr(_MANIFEST, manifest.model_dump_json(indent=1))
        file.flush()
        os.fsync(file.fileno())
        file.close()
        make_durable(Path(file.name).rename(path))
    return manifest


def restore(settings: Settings, path: Path) -> Manifest:
    """Fill an empty database, and upgrade it to this version, in one transaction."""
    settings.make_data_dir()
    with closing(Database(settings.database)) as database, _readable(path), ZipFile(path) as archive:
        manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
        migrate.require_known(manifest.schema_revision, "backup")
        tables = _tables_at(manifest.schema_revision)
        if unknown := manifest.tables.keys() - {table.name for table in tables}:
            raise ValueError(f"its schema has no table {min(unknown)}")
        with migrate.changing_schema(database) as connection:
            if migrate.revision_of(connection) is not None:
                raise Conflict(f"There is already an exchange at {database.name}. Restore into a new database.")
            migrate.upgrade(connection, manifest.schema_revision)
            for table in tables:
                _read_table(archive, connection, table, manifest.tables[table.name])
            migrate.upgrade(connection, "head")
            migrate.check_references(connection)
            _read_uploads(archive, settings)
        migrate.migrate(database)
    return manifest


def _tables_at(revision: str) -> list[sa.Table]:
    """The tables as that revision's migrations make them, parents first, with types that suit both databases."""
    metadata = sa.MetaData()

    @sa.event.listens_for(metadata, "column_reflect")
    def make_portable(inspector: object, table: object, column: dict[str, Any]) -> None:
        found = column["type"]
        column["type"] = next((new for old, new in _PORTABLE_TYPES if isinstance(found, old)), found.as_generic())

    with sa.create_engine("sqlite://", poolclass=sa.NullPool).begin() as connection:
        migrate.upgrade(connection, revision)
        metadata.reflect(connection)
    return [table for table in metadata.sorted_tables if table.name not in _NOT_KEPT]


def _write_table(archive: ZipFile, connection: sa.Connection, table: sa.Table) -> TableEntry:
    query = sa.select(table).order_by(*table.primary_key).execution_options(yield_per=_batch_size(table))
    rows = 0
    with archive.open(f"tables/{table.name}.jsonl", "w", force_zip64=True) as file:
        for batch in connection.execute(query).partitions():
            file.write(b"".join(orjson.dumps(tuple(row), default=_base64) + b"\n" for row in batch))
            rows += len(batch)
    return TableEntry(columns=[column.name for column in table.columns], rows=rows)


def _read_table(archive: ZipFile, connection: sa.Connection, table: sa.Table, entry: TableEntry) -> None:
    if connection.execute(sa.select(table).limit(1)).first():  # A row that a migration put there.
        connection.execute(sa.delete(table))
    decoders = {c.name: decode for c in table.columns for kind, decode in _DECODERS if isinstance(c.type, kind)}
    rows = 0
    with archive.open(f"tables/{table.name}.jsonl") as file:
        while lines := list(islice(file, _batch_size(table))):
            batch = [dict(zip(entry.columns, orjson.loads(line), strict=True)) for line in lines]
            for row in batch:
                row |= {name: decode(row[name]) for name, decode in decoders.items() if row[name] is not None}
            connection.execute(sa.insert(table), batch)
            rows += len(batch)
    if rows != entry.rows:
        raise ValueError(f"{table.name} has {rows:,} of its {entry.rows:,} rows")
    if connection.dialect.name == "postgresql" and (serial := table.autoincrement_column) is not None:
        sequence = sa.func.pg_get_serial_sequence(table.name, serial.name)
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(serial))))


def _batch_size(table: sa.Table) -> int:
    holds_files = any(isinstance(column.type, sa.LargeBinary) for column in table.columns)
    return _LARGE_ROWS_AT_ONCE if holds_files else _ROWS_AT_ONCE


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _write_uploads(archive: ZipFile, settings: Settings) -> None:
    with ExitStack() as stack:
        # All are opened before any is copied, because a job deletes its file when it ends.
        opened = {}
        for path in settings.uploads_dir.glob("upl_*/log"):
            with suppress(FileNotFoundError):
                opened[path.parent.name] = stack.enter_context(path.open("rb"))
        for upload_id, source in opened.items():
            with archive.open(f"uploads/{upload_id}", "w", force_zip64=True) as target:
                shutil.copyfileobj(source, target)


def _read_uploads(archive: ZipFile, settings: Settings) -> None:
    for found in filter(None, map(_UPLOAD.fullmatch, archive.namelist())):
        path = settings.uploads_dir / found[1] / "log"
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with archive.open(found[0]) as source, path.open("wb") as target:
            shutil.copyfileobj(source, target)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InvalidInput(f"is damaged or is not a backup ({cause}). Nothing was restored.", field=str(path)) from None
