"""What jobs do so that requests and locks need not, and what is cleared away."""

from contextlib import closing
from datetime import date, timedelta

import pytest
from sqlalchemy import func, select

from exchange.app import create_exchange, job_handlers
from exchange.engine.supply.forecast.traffic import Forecaster
from exchange.infra.jobs.running import run_unfinished
from exchange.market.housekeeping.pruning import prune
from exchange.market.inventory import learning
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.tables import Publisher, StoredInventory
from exchange.market.periods.tables import Period
from tests.support.market import NEXT_MONTH

MICHIGAN = {"state": "mi"}


def log(days_ago, size=10_000):
    rows = [f"{date.today() - timedelta(ago)},{state},{size + ago}" for ago in days_ago for state in ("mi", "oh")]
    return "\n".join(["date,state,impressions", *rows]).encode()


def run_in_another_process(market, kinds=None):
    with closing(create_exchange(market.exchange.settings)) as worker:
        handlers = job_handlers(worker)
        if kinds:
            handlers = {k: h if k in kinds else lambda job: job.finish(lambda db: {}) for k, h in handlers.items()}
        run_unfinished(worker.database, handlers)


@pytest.fixture
def forecasts(monkeypatch):
    made, forecast = [], Forecaster.forecast
    monkeypatch.setattr(Forecaster, "forecast", lambda *arguments: made.append(1) or forecast(*arguments))
    return made


def test_no_quote_forecasts_after_a_new_period_a_new_log_or_a_new_floor(market, forecasts):
    publisher, buyer = market.publisher(), market.advertiser()
    publisher.upload(log(range(2, 30)))
    period = market.period()
    run_in_another_process(market)
    before, forecasts[:] = len(forecasts), []
    first = buyer.quote(period, MICHIGAN)
    assert (before, forecasts) == (1, [])

    publisher.post("/logs", content=log([1], size=11_000), status=202)
    run_in_another_process(market, {"count_log"})
    forecasts.clear()
    assert buyer.quote(period, MICHIGAN)["available"] != first["available"]
    publisher.put("/floors", {"default_cpm": 3})
    assert (buyer.quote(period, MICHIGAN)["cpm"], forecasts) == ("3.00", [])


def test_logs_added_one_by_one_give_the_inventory_of_all_at_once(market):
    period, daily, whole = market.period(), market.publisher(), market.publisher()
    for days in range(10, 20), [3], range(4, 10):
        daily.upload(log(days))
    daily.delete(f"/logs/{daily.upload(log([1, 2], size=10**6))['log_id']}")
    whole.upload(log(range(3, 20)))
    assert daily.get(f"/periods/{period}/inventory")["data"] == whole.get(f"/periods/{period}/inventory")["data"]


def test_a_transaction_lets_go_of_its_locks_while_a_tree_is_learned(market, monkeypatch):
    publisher, exchange, learn_tree = market.publisher(), market.exchange, learning.learn_tree
    publisher.upload(log(range(1, 15)))
    periods, transactions, open_meanwhile = [market.period(NEXT_MONTH + timedelta(10 * k)) for k in range(3)], [], []

    def watched(*arguments):
        open_meanwhile.append(transactions[-1].in_transaction())
        return learn_tree(*arguments)

    def work(db):
        transactions.append(db)
        owner = db.get_one(Publisher, publisher.id)
        return [exchange.shared(Inventories).current(db.get_one(Period, period), owner).source for period in periods]

    monkeypatch.setattr(learning, "learn_tree", watched)
    assert exchange.database.write(work) == ["logs"] * 3
    assert open_meanwhile == [False] * 3


def test_old_jobs_dry_runs_and_settled_forecasts_go_and_trade_stays(market, set_time):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    publisher.upload(log(range(1, 15)))
    buyer.demand(period, (MICHIGAN, 5_000))
    market.clear(period, dry_run=True)
    market.clear(period)
    buyer.accept()
    market.settle(period, early=True)
    market.run_jobs()
    trade = [market.admin.list(path) for path in ("/offers", "/contracts", "/bookings", "/ledger")]

    def left_after(days):
        set_time(date.today(), days=days)
        prune(market.exchange)
        with market.exchange.database.read() as db:
            inventories = db.scalar(select(func.count()).select_from(StoredInventory))
        return len(publisher.list("/jobs")), len(market.admin.list(f"/periods/{period}/clearings")), inventories

    assert (left_after(20), left_after(20)) == ((1, 2, 1), (0, 1, 0))
    assert [market.admin.list(path) for path in ("/offers", "/contracts", "/bookings", "/ledger")] == trade
