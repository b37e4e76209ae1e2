"""Connections and transactions. Services never commit: `Database.write` does, in one place."""

import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import orjson
from sqlalchemy import URL, Connection, Engine, create_engine, event, insert
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.orm import Session

from exchange.infra.tables import Base

T = TypeVar("T")

_BUSY_SECONDS = 60
_ATTEMPTS = 5
_LOST_RACE = ("40001", "40P01")  # PostgreSQL's serialisation failure and deadlock.
_IDS_PER_QUERY = 5_000


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        # Readers have a pool of their own, so a writer that reads can never wait for its own connection.
        if self.is_sqlite:
            self.reader = _begin_with(connect(url), "BEGIN")
            self.writer = _begin_with(connect(url), "BEGIN IMMEDIATE")
        else:
            self.reader = connect(url, isolation_level="REPEATABLE READ")
            self.writer = connect(url)
        # SQLite's writers poll for their turn. A lock hands it over at once within one process.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self.is_sqlite else nullcontext()

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent snapshot. Rows stay readable after it ends."""
        with Session(self.reader, autoflush=False) as db:
            yield db

    def write(self, work: Callable[[Session], T]) -> T:
        """Run `work` in one transaction, and again from its start if it loses a deadlock."""
        attempt = 1
        while True:
            try:
                with self._turn, Session(self.writer, expire_on_commit=False) as db, db.begin():
                    return work(db)
            except DBAPIError as error:
                if attempt == _ATTEMPTS or getattr(error.orig, "sqlstate", None) not in _LOST_RACE:
                    raise
            time.sleep(random.uniform(0, 0.02 * attempt))
            attempt += 1

    def close(self) -> None:
        self.reader.dispose()
        self.writer.dispose()


def connect(url: URL, **options: Any) -> Engine:
    options |= {"json_serializer": _json_text, "json_deserializer": orjson.loads, "hide_parameters": True}
    if url.get_backend_name() != "sqlite":
        return create_engine(
            url, pool_size=8, max_overflow=4, pool_pre_ping=True, connect_args={"connect_timeout": 10}, **options
        )
    engine = create_engine(url, pool_size=8, max_overflow=-1, connect_args={"timeout": _BUSY_SECONDS}, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")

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
    lost = isinstance(error, DBAPIError) and error.connection_invalidated
    return lost or isinstance(error, OperationalError | PoolTimeout)


def upsert(db: Session, table: type[Base]) -> postgresql.Insert | sqlite.Insert:
    """An insert that offers `on_conflict_do_nothing` and `on_conflict_do_update` on either database."""
    return sqlite.insert(table) if db.get_bind().dialect.name == "sqlite" else postgresql.insert(table)


def insert_rows(db: Session, table: type[Base], rows: Sequence[dict[str, Any]]) -> None:
    """Insert many rows with the same keys, without making objects of them."""
    if rows:
        db.flush()
        db.connection().execute(insert(table), rows)


def in_batches(ids: Sequence[T]) -> Iterator[Sequence[T]]:
    """Slices short enough for an IN list."""
    return (ids[start : start + _IDS_PER_QUERY] for start in range(0, len(ids), _IDS_PER_QUERY))
