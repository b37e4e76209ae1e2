"""Connections and transactions. Services never commit: `Database.write` does, in one place."""

import os
import random
import selectors
import sqlite3
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, TypeVarTuple

import orjson
from sqlalchemy import (
    JSON,
    URL,
    Connection,
    Engine,
    Insert,
    Row,
    Select,
    Text,
    bindparam,
    cast,
    column,
    create_engine,
    event,
    func,
    insert,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, DisconnectionError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.orm import Session
from sqlalchemy.pool import ConnectionPoolEntry

from exchange.engine.targeting.statements import statement_key
from exchange.infra.tables import Base, StatementText

T = TypeVar("T")
Columns = TypeVarTuple("Columns")

_BUSY_SECONDS = 60
_POOL_SIZE = 8
_READER_WAIT_SECONDS = 1
_ATTEMPTS = 5
_LOST_RACE = ("40001", "40P01")  # PostgreSQL's serialisation failure and deadlock.
_IDS_PER_QUERY = 5_000
_SQLITE_OUTAGES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_PROTOCOL,
}
# Each end gives up on a silent peer within half a minute, so a machine that dies cannot keep the stock lock.
_CLIENT_OPTIONS = {
    "application_name": "exchange",
    "connect_timeout": 10,
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}
_SESSION_SETTINGS = (
    "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;"
    f"SET lock_timeout = '{_BUSY_SECONDS}s'"
)
_DONE_OUTSIDE: ContextVar[set[Hashable] | None] = ContextVar("done_outside", default=None)


@dataclass
class _StepOutside(Exception):
    work: Callable[[], object]


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        # Readers have a pool of their own, so a writer that reads can never wait for its own connection.
        if self.is_sqlite:
            self.reader = _begin_with(connect(url), "BEGIN")
            self.writer = _begin_with(connect(url), "BEGIN IMMEDIATE")
        else:
            self.reader = connect(url, isolation_level="REPEATABLE READ", max_overflow=-1)
            self.writer = connect(url)
        self._peeker = connect(url, kept_open=4, isolation_level="AUTOCOMMIT")
        self._readers = threading.Semaphore(_POOL_SIZE)
        # SQLite's writers poll for their turn. A lock hands it over at once within one process.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self.is_sqlite else nullcontext()

    @property
    def name(self) -> str:
        """Where it is, with no password, which may also stand in a URL's query."""
        return str(self.url.database if self.is_sqlite else self.url.set(drivername="postgresql", query={}))

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent snapshot. Rows stay readable after it ends."""
        # Readers take turns at the open connections. One that waits long opens its own, so reads may nest.
        in_turn = self._readers.acquire(timeout=_READER_WAIT_SECONDS)
        try:
            with Session(self.reader, autoflush=False) as db:
                yield db
        finally:
            if in_turn:
                self._readers.release()

    def peek(self, query: Select[*Columns], **parameters: object) -> Row[*Columns] | None:
        """A query's first row, in one round trip and with no transaction, for what nearly every request asks."""
        with self._peeker.connect() as connection:
            return connection.execute(query, parameters).first()

    def write(self, work: Callable[[Session], T]) -> T:
        """Run `work` in one transaction, and again from its start if it loses a deadlock or has to step outside."""
        attempt, done_outside = 1, set[Hashable]()
        while True:
            try:
                with self._turn, Session(self.writer, expire_on_commit=False) as db, db.begin():
                    writing = _DONE_OUTSIDE.set(done_outside)
                    try:
                        return work(db)
                    finally:
                        _DONE_OUTSIDE.reset(writing)
            except _StepOutside as step:
                step.work()
            except DBAPIError as error:
                if attempt == _ATTEMPTS or getattr(error.orig, "sqlstate", None) not in _LOST_RACE:
                    raise
                time.sleep(random.uniform(0, 0.02 * attempt))
                attempt += 1

    def outside_transaction(self, key: Hashable, work: Callable[[], object]) -> None:
        """Call this before slow `work` whose result is cached, so that no lock is held meanwhile.

        Within `write` it undoes the transaction, does the work, and starts again. That happens once for each `key`.
        So `work` must not use rows of the transaction.
        """
        if (done := _DONE_OUTSIDE.get()) is not None and key not in done:
            done.add(key)
            raise _StepOutside(work)

    def close(self) -> None:
        for engine in (self.reader, self.writer, self._peeker):
            engine.dispose()


def connect(url: URL, kept_open: int = _POOL_SIZE, **options: Any) -> Engine:
    options |= {"json_serializer": _json_text, "json_deserializer": orjson.loads, "hide_parameters": True}
    options |= {"pool_size": kept_open, "pool_use_lifo": True}
    return _connect_sqlite(url, options) if url.get_backend_name() == "sqlite" else _connect_postgres(url, options)


def _connect_sqlite(url: URL, options: dict[str, Any]) -> Engine:
    engine = create_engine(url, max_overflow=-1, connect_args={"timeout": _BUSY_SECONDS}, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")

    return engine


def _connect_postgres(url: URL, options: dict[str, Any]) -> Engine:
    defaults = {name: value for name, value in _CLIENT_OPTIONS.items() if name not in url.query}
    engine = create_engine(url, connect_args=defaults, **{"max_overflow": 0} | options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, record: ConnectionPoolEntry) -> None:
        connection.execute(_SESSION_SETTINGS)
        connection.commit()

    @event.listens_for(engine, "checkout")
    def replace_if_closed(connection: Any, *_: object) -> None:
        """An idle connection has something to read only if the server has closed it. This costs no round trip."""
        with selectors.SelectSelector() if os.name == "nt" else selectors.PollSelector() as selector:
            selector.register(connection.fileno(), selectors.EVENT_READ)
            if selector.select(0):
                raise DisconnectionError

    return engine


def _begin_with(engine: Engine, statement: str) -> Engine:
    """Begin transactions ourselves: Python's SQLite driver would leave reads outside of them."""

    @event.listens_for(engine, "connect")
    def take_control(connection: Any, _: object) -> None:
        connection.isolation_level = None

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql(statement)

    return engine


def _json_text(document: object) -> str:
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def is_outage(error: BaseException) -> bool:
    """Whether the database was unreachable or busy, so that the same work may succeed later."""
    if not isinstance(error, DBAPIError):
        return isinstance(error, PoolTimeout)
    if isinstance(error.orig, sqlite3.Error):
        return getattr(error.orig, "sqlite_errorcode", 0) & 0xFF in _SQLITE_OUTAGES
    past_a_limit = (getattr(error.orig, "sqlstate", None) or "").startswith("54")
    return error.connection_invalidated or (isinstance(error, OperationalError) and not past_a_limit)


def upsert(db: Session, table: type[Base]) -> postgresql.Insert | sqlite.Insert:
    """An insert that offers `on_conflict_do_nothing` and `on_conflict_do_update` on either database."""
    return sqlite.insert(table) if db.get_bind().dialect.name == "sqlite" else postgresql.insert(table)


def add_to_rows(db: Session, table: type[Base], amounts: Mapping[Any, Mapping[str, float]]) -> None:
    """Add to columns of the rows with these primary keys, and make the rows that are missing."""
    if amounts:
        key, insert = [column.name for column in table.__table__.primary_key], upsert(db, table)
        sums = {name: getattr(table, name) + insert.excluded[name] for name in next(iter(amounts.values()))}
        rows = [dict(zip(key, row, strict=True), **amounts[row]) for row in sorted(amounts)]
        db.connection().execute(insert.on_conflict_do_update(index_elements=key, set_=sums), rows)


def insert_rows(db: Session, table: type[Base], rows: Sequence[dict[str, Any]]) -> None:
    """Insert many rows with the same keys and no bytes, without making objects of them."""
    if not rows:
        return
    db.flush()
    connection = db.connection()
    if connection.dialect.name == "sqlite":
        connection.execute(insert(table), rows)
        return
    statement, as_text = _insert_from_json(table, tuple(rows[0]))
    for batch in in_batches(rows):
        plain = [
            row | {name: None if row[name] is None else text(row[name]) for name, text in as_text} for row in batch
        ]
        connection.execute(statement, {"rows": _json_text(plain)})


@cache
def _insert_from_json(table: type[Base], names: tuple[str, ...]) -> tuple[Insert, list[tuple[str, Callable[..., str]]]]:
    """One statement for all the rows, which PostgreSQL takes several times faster than one for each.

    Also the columns that travel as text, with what makes it.
    """
    types = {name: table.__table__.c[name].type for name in names}
    as_text: dict[str, Callable[..., str]] = {name: _json_text for name in names if isinstance(types[name], JSON)}
    as_text |= {name: statement_key for name in names if isinstance(types[name], StatementText)}
    declared = (column(name, Text if name in as_text else types[name]) for name in names)
    source = func.json_to_recordset(cast(bindparam("rows", type_=Text), JSON)).table_valued(*declared)
    source = source.render_derived(with_types=True)
    values = select(*(cast(source.c[name], types[name]) for name in names))
    return insert(table).from_select(names, values), list(as_text.items())


def in_batches(ids: Sequence[T]) -> Iterator[Sequence[T]]:
    """Slices short enough for an IN list."""
    return (ids[start : start + _IDS_PER_QUERY] for start in range(0, len(ids), _IDS_PER_QUERY))
