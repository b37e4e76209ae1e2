"""Behaviour of the storage layer that the market relies on."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime, timedelta, timezone

import pytest
from sqlalchemy import select, text
from sqlalchemy.exc import DBAPIError

from exchange.infra.database import Database, insert_rows, is_outage
from exchange.infra.jobs.tables import Job


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def test_rows_inserted_in_bulk_come_back_as_they_were_with_their_defaults(database):
    words = "'\"\\ \\u0000 :rows %s ü \U0001f6b2\n"
    moment = datetime(2027, 3, 1, 23, 59, 59, 999_999, timezone(timedelta(hours=-3)))
    row = {"kind": words, "arguments": {words: ["\0", 2**62 + 1]}, "result": None, "attempts": 2**62 + 1}
    rows = [row | {"id": f"{number:05}", "finished_at": moment} for number in range(5_001)]
    database.write(lambda db: insert_rows(db, Job, rows))
    with database.read() as db:
        jobs = db.scalars(select(Job).where(Job.result.is_(None), Job.state == "queued").order_by(Job.id)).all()
    assert [{name: getattr(job, name) for name in rows[0]} for job in jobs] == rows


def test_more_readers_than_connections_can_each_read_within_a_read(database):
    all_reading = threading.Barrier(12)

    def read_twice(_):
        with database.read() as outer:
            outer.scalar(select(1))
            all_reading.wait(60)
            with database.read() as inner:
                return inner.scalar(select(2))

    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(read_twice, range(12))) == [2] * 12


def test_a_faulty_query_is_not_taken_for_an_outage(database):
    with pytest.raises(DBAPIError) as raised, database.read() as db:
        db.execute(text("SELECT * FROM no_such_table"))
    assert not is_outage(raised.value)
