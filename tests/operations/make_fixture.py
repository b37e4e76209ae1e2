"""Make the database that every later version must open whole: `python -m tests.operations.make_fixture`."""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL

from exchange.infra.migrate import head_revision
from tests.console.visiting import Visitor
from tests.support.processes import Deployment
from tests.support.world import World

FIXTURES = Path(__file__).parent / "fixtures"
# What the admin is answered whatever the date.
LASTING = ["/campaigns", "/contracts", "/bookings", "/ledger", "/admin-actions", "/contingent-contracts"]


def fill(deployment):
    """Leave a row in every table and a job in the queue. Returns the answers that must last."""
    server = deployment.serve()
    world = World(server.market())
    Visitor(world.market, world.advertiser)
    assert server.stop() == 0
    deployment.start("worker").printed("Running jobs")
    deployment.processes[-1].kill()  # Which leaves its heartbeat.

    server = deployment.serve("--no-jobs")
    world.market.http.base_url = server.url
    job = world.admin.post(f"/periods/{world.period}/clearings", {"dry_run": True})
    paths = [*LASTING, f"/periods/{world.period}/rate-card", f"/campaigns/{world.campaign}/utility"]
    paths += [f"/clearings/{world.ids['clearing_id']}/{part}" for part in ("market", "result", "goods")]
    answers = {path: world.admin.get(path) for path in paths}
    assert server.stop() == 0
    return {"answers": answers, "queued_job_id": job["id"], "publisher_id": world.publisher.id}


def empty_tables(path):
    import exchange.app  # noqa: F401  Declares every table.
    from exchange.infra.tables import Base

    with closing(sqlite3.connect(path)) as database:
        return [name for name in Base.metadata.tables if not database.execute(f"SELECT 1 FROM {name}").fetchone()]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Deployment(URL.create("sqlite", database=str(folder / "live.db")), folder, fee="0.1") as deployment:
            expected = fill(deployment)
        assert not (empty := empty_tables(folder / "live.db")), f"extend tests/support/world.py to fill {empty}"
        with closing(sqlite3.connect(folder / "live.db")) as database:
            database.execute("VACUUM INTO ?", [str(folder / "packed.db")])
        FIXTURES.mkdir(exist_ok=True)
        fixture = FIXTURES / f"{head_revision()}.db.gz"
        fixture.write_bytes(gzip.compress((folder / "packed.db").read_bytes(), mtime=0))
        fixture.with_suffix("").with_suffix(".json").write_text(json.dumps(expected) + "\n")
    print(f"Made {fixture}")


if __name__ == "__main__":
    main()
