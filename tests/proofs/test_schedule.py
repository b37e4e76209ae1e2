from contextlib import closing
from datetime import timedelta

from sqlalchemy import select, update

from exchange.infra.clock import now
from exchange.infra.database import Database
from exchange.market.clearings.service import start_scheduled_clearings
from exchange.market.periods.tables import Period
from tests.support.processes import Deployment

NEVER_SOON = "0 0 29 2 *"
PERIODS = 5


def make_due(database):
    database.write(lambda db: db.execute(update(Period).values(next_clearing_at=now() - timedelta(days=3))))


def any_due(database):
    return database.peek(select(Period.id).where(Period.next_clearing_at <= now()))


def check_schedules_constantly():
    """In each process: look a hundred times as often, so that processes really do collide."""
    from exchange.app import CHORES

    CHORES.append((start_scheduled_clearings, 0.01))


def test_a_schedule_fires_once_however_many_processes_run(database_url, tmp_path):
    with Deployment(database_url, tmp_path) as deployment, closing(Database(database_url)) as database:
        servers = [deployment.serve("--no-jobs", prepare=check_schedules_constantly) for _ in range(2)]
        deployment.start("worker", prepare=check_schedules_constantly).printed("Running jobs")
        market, _ = [server.market() for server in servers]
        periods = [market.period(schedule=NEVER_SOON) for _ in range(PERIODS)]
        for firing in (1, 2, 3):
            make_due(database)
            market.until(lambda: not any_due(database))
            for job in market.admin.list("/jobs", kind="clear_market"):
                market.admin.wait(job)
            assert [len(market.admin.list(f"/periods/{period}/clearings")) for period in periods] == [firing] * PERIODS
        assert len(market.admin.list("/jobs", kind="clear_market")) == 3 * PERIODS


def test_scheduled_clearings_do_not_pile_up_while_no_worker_runs(market):
    market.period(schedule=NEVER_SOON)
    for _ in range(3):
        make_due(market.exchange.database)
        start_scheduled_clearings(market.exchange)
    assert len(market.admin.list("/jobs", kind="clear_market")) == 1
