"""Backups, and the databases of released versions."""

import gzip
import json
import shutil
import stat
from contextlib import closing
from datetime import date
from zipfile import ZipFile

import pytest
from sqlalchemy import URL, MetaData, func, select
from sqlalchemy.exc import DBAPIError

from exchange.errors import Refusal
from exchange.infra.backup import back_up, restore
from exchange.infra.database import Database
from exchange.infra.migrate import head_revision, migrate
from exchange.infra.settings import Settings
from exchange.infra.tables import Base
from exchange.market.inventory.tables import Publisher
from tests.operations.make_fixture import FIXTURES, empty_tables
from tests.operations.schemas import described
from tests.support.databases import new_database
from tests.support.market import Actor
from tests.support.processes import Deployment

REVISIONS = sorted(path.stem for path in FIXTURES.glob("*.json"))


def unpacked(revision, folder):
    (path := folder / f"{revision}.db").write_bytes(gzip.decompress((FIXTURES / f"{revision}.db.gz").read_bytes()))
    return URL.create("sqlite", database=str(path))


def settings(url, folder):
    return Settings(database_url=url.render_as_string(hide_password=False), data_dir=folder / "data")


def rows(url):
    """Every row, through the types that the code declares and not those that a backup uses."""
    with closing(Database(url)) as database, database.reader.connect() as connection:
        return {
            name: sorted(map(repr, connection.execute(select(table))))
            for name, table in Base.metadata.tables.items()
            if name != "heartbeats"
        }


def row_counts(url):
    with closing(Database(url)) as database, database.reader.connect() as connection:
        (found := MetaData()).reflect(connection)
        kept = found.tables.keys() & Base.metadata.tables.keys() - {"heartbeats"}
        return {name: connection.scalar(select(func.count()).select_from(found.tables[name])) for name in kept}


def within(old, new):
    """Whether an answer still says all that it did. It may have gained fields."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(name in new and within(old[name], new[name]) for name in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(within, old, new))
    return old == new


def test_this_schema_has_a_fixture_with_a_row_in_every_table(tmp_path):
    assert head_revision() in REVISIONS, "run python -m tests.operations.make_fixture"
    assert empty_tables(unpacked(head_revision(), tmp_path).database) == []


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_database_of_any_released_version_opens_whole(backend, revision, template_database, tmp_path):
    expected, old = json.loads((FIXTURES / f"{revision}.json").read_text()), unpacked(revision, tmp_path)
    counts = row_counts(old)
    with new_database(backend, tmp_path) as url, Deployment(url, tmp_path) as deployment:
        if backend == "sqlite":
            shutil.copy(old.database, url.database)
            with closing(Database(url)) as database:
                migrate(database)
        else:
            back_up(settings(old, tmp_path), tmp_path / "old.zip")
            restore(settings(url, tmp_path), tmp_path / "old.zip")
        assert counts.items() <= row_counts(url).items()
        assert described(url) == described(template_database(backend)), "a migration changed after its fixture was made"

        market = deployment.serve(worker_timeout_seconds=1).market()
        assert [path for path, old in expected["answers"].items() if not within(old, market.admin.get(path))] == []
        job = market.until(
            lambda: (job := market.admin.get(f"/jobs/{expected['queued_job_id']}"))["finished_at"] and job
        )
        assert job["state"] == "succeeded" or job["error"]["code"] == "period_closed"

        if revision < "0005":  # Its contracts keep their terms: a buyer cannot cancel, and owes no share.
            terms = [contract["cancellation"] for contract in market.admin.list("/contracts")]
            assert terms and all(each == {"free_until": None, "share": None} for each in terms)

        # What it had forecast is made and checked again.
        with closing(Database(url)) as database:
            unreviewed = select(Publisher.id).where(Publisher.reviewed_version < Publisher.supply_version)
            market.until(lambda: database.peek(unreviewed) is None)

        # It still trades, on the counts that it stored.
        publisher = Actor(market, market.admin.post(f"/accounts/{expected['publisher_id']}/keys")["api_key"])
        period, buyer = market.period(date(2024, 2, 1)), market.advertiser()
        buyer.demand(period, ({"state": "mi"}, 1_000))
        market.clear(period)
        contract = buyer.accept()
        assert publisher.events("booking_made")[-1]["details"]["contract_id"] == contract["id"]
        deployment.run("audit")


def test_a_backup_restores_every_row_into_either_database_and_back(backend, tmp_path):
    first = unpacked(head_revision(), tmp_path)
    with new_database(backend, tmp_path / "second") as second, new_database("sqlite", tmp_path / "third") as third:
        for step, (source, target) in enumerate([(first, second), (second, third)]):
            back_up(settings(source, tmp_path), tmp_path / f"{step}.zip")
            restore(settings(target, tmp_path), tmp_path / f"{step}.zip")
            assert rows(target) == rows(first)
        with closing(Database(second)) as database:
            for table in ("ledger_entries", "ledger_transactions", "admin_actions"):
                for change in (f"DELETE FROM {table}", f"UPDATE {table} SET id = id"):
                    with pytest.raises(DBAPIError, match="append-only"), database.writer.begin() as connection:
                        connection.exec_driver_sql(change)


def test_an_upload_that_waits_in_a_running_exchange_is_counted_after_a_restore(backend, market, database_url, tmp_path):
    publisher, file = market.publisher(), tmp_path / "backup.zip"
    job = publisher.post("/logs", content=b"state,impressions\nmi,5\n")
    with Deployment(database_url, tmp_path / "old", data_dir=tmp_path) as old:
        assert json.loads(old.run("backup", file, "--json").stdout)["rows"]["accounts"] == 2
        assert "never overwrites" in old.run("backup", file, status=1).stderr
        assert "already an exchange" in old.run("restore", file, status=1).stderr
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    with new_database(backend, tmp_path / "new") as url, Deployment(url, tmp_path / "new") as new:
        new.run("restore", file)
        restored = Actor(new.serve(worker_timeout_seconds=1).market(), publisher.api_key)
        assert restored.wait(job)["impressions"] == 5


def test_a_damaged_backup_restores_nothing(backend, tmp_path):
    back_up(settings(unpacked(head_revision(), tmp_path), tmp_path), good := tmp_path / "good.zip")

    def altered(member, change):
        with ZipFile(good) as source, ZipFile(tmp_path / "bad.zip", "w") as target:
            for name in source.namelist():
                target.writestr(name, change(source.read(name)) if name == member else source.read(name))
        return (tmp_path / "bad.zip").read_bytes()

    whole = good.read_bytes()
    flipped = bytearray(whole)
    flipped[ZipFile(good).getinfo("tables/offers.jsonl").header_offset + 200] ^= 1
    cases = [
        (whole[: len(whole) // 2], "is damaged"),
        (flipped, "is damaged"),
        (altered("tables/ledger_entries.jsonl", lambda data: data.split(b"\n", 1)[1]), "ledger_entries has"),
        (altered("tables/bookings.jsonl", lambda data: data.replace(b"off_", b"off_0")), "missing|foreign key"),
        (altered("manifest.json", lambda data: data.replace(b'revision": "', b'revision": "9')), "newer than"),
    ]
    with new_database(backend, tmp_path / "target") as url:
        for content, reason in cases:
            (tmp_path / "bad.zip").write_bytes(content)
            with pytest.raises(Refusal, match=reason):
                restore(settings(url, tmp_path), tmp_path / "bad.zip")
        assert row_counts(url) == {}
