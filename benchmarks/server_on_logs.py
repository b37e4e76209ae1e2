"""The server on one publisher's uploaded logs, with campaigns that each list their own states and sites.

Figures are processor time, over HTTP on SQLite. Jobs run in the same process, but share no cache with the server.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import date, timedelta
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import peak_gb, timed
from exchange.app import create_exchange, job_handlers, prepare_database
from exchange.cli.output import print_table
from exchange.cli.process import collect_garbage_rarely
from exchange.engine.targeting.statements import MAX_VALUES
from exchange.infra.jobs.running import run_unfinished
from exchange.infra.settings import Settings
from exchange.market.core.schemas import MAX_LINES
from tests.support.market import NEXT_MONTH, days
from tests.support.servers import LocalMarket, local_market

DEVICES = ["phone", "desktop"]
Row = tuple[str, list[float]]


class Trade:
    def __init__(self, market: LocalMarket, profiles: int, seed: int, states: int) -> None:
        self.market, self.publisher, self.rng = market, market.publisher(), np.random.default_rng(seed)
        self.states = [f"s{k}" for k in range(states)]
        self.sites = [f"site{k}" for k in range(profiles // states // len(DEVICES))]
        shares = [self.rng.lognormal(0, 1, len(values)) for values in (self.states, self.sites, DEVICES)]
        self.daily = 250 * profiles * np.einsum("i,j,k", *(share / share.sum() for share in shares)).ravel()
        self.publisher.put("/floors", {"default_cpm": 1})

    def log(self, days_ago: range) -> bytes:
        names = [",".join(profile) for profile in product(self.states, self.sites, DEVICES)]
        rows = [
            f"{date.today() - timedelta(ago)},{name},{count}"
            for ago in days_ago
            for name, count in zip(names, self.rng.poisson(self.daily).tolist(), strict=True)
        ]
        return "\n".join(["date,state,site,device,impressions", *rows]).encode()

    def targeting(self) -> dict[str, list[str]]:
        lists = {"state": (self.states, min(8, len(self.states))), "site": (self.sites, min(60, len(self.sites)))}
        return {
            name: self.rng.choice(values, self.rng.integers(1, most + 1), replace=False).tolist()
            for name, (values, most) in lists.items()
        }

    def flight(self) -> dict[str, str]:
        """Any run of days in a week."""
        return days(*sorted(self.rng.integers(1, 8, 2).tolist()))

    def campaigns(
        self, period: str, count: int, share_of_stock: float, dates: Callable[[], dict[str, str]]
    ) -> list[Any]:
        """Their budgets add up to this share of a week's traffic at its floor."""
        sizes, buyers = self.rng.lognormal(0, 1, count), [self.market.advertiser() for _ in range(count)]
        for buyer, size in zip(buyers, sizes / sizes.sum() * share_of_stock * 7 * self.daily.sum(), strict=True):
            lines = {str(targeting): targeting for targeting in (self.targeting() for _ in range(3))}
            buyer.demand(period, *((targeting, int(size / 3) + 1) for targeting in lines.values()), **dates())
        return buyers


def seconds(work: Callable[[], object], times: int = 1) -> list[float]:
    return [timed(work)[0] for _ in range(times)]


def busy_period(trade: Trade, options: argparse.Namespace, *, flights: bool = False) -> Iterator[Row]:
    market, publisher, dates = trade.market, trade.publisher, trade.flight if flights else dict
    publisher.upload(trade.log(range(1, 29)))
    period = market.period(days=7, max_goods=4_000)
    market.run_jobs()
    buyers = trade.campaigns(period, options.campaigns, options.demand, dates)
    yield "A clearing", seconds(lambda: market.clear(period))
    yield "The first quote after it", seconds(lambda: buyers[0].quote(period, trade.targeting(), **dates()))
    yield "A quote", seconds(lambda: buyers[0].quote(period, trade.targeting(), **dates()), 40)
    offers = [(buyer, offer["id"]) for buyer in buyers if (offer := buyer.last_offer())["state"] == "open"]

    def decline_and_quote() -> None:
        buyer, offer = offers.pop()
        buyer.post(f"/offers/{offer}/decline")
        buyer.quote(period, trade.targeting(), **dates())

    yield "A decline and the next quote", seconds(decline_and_quote, 10)
    for buyer, offer in offers:
        buyer.post(f"/offers/{offer}/accept")
    market.run_jobs()
    yield "A delivery plan", seconds(lambda: publisher.wait(publisher.post("/delivery-plan")), 2)


def many_periods(trade: Trade, options: argparse.Namespace) -> Iterator[Row]:
    market, buyer, periods = trade.market, trade.market.advertiser(), list[str]()
    trade.publisher.upload(trade.log(range(1, 29)))
    for count in 16, 17, 104:
        periods += [market.period(NEXT_MONTH + timedelta(7 * week), days=7) for week in range(len(periods), count)]
        market.run_jobs()
        for _ in range(2):
            taken = [timed(buyer.quote, period, trade.targeting())[0] for period in periods]
        yield f"A quote in each of {count} open periods", taken
    trade.publisher.put("/floors", {"default_cpm": 2})
    yield "The first quote after a floor changes", seconds(lambda: buyer.quote(periods[0], trade.targeting()))
    yield "Its job, for all of those periods", seconds(market.run_jobs)


def daily_logs(trade: Trade, options: argparse.Namespace) -> Iterator[Row]:
    market, buyer = trade.market, trade.market.advertiser()
    period, ages = market.period(days=7), iter(range(290, 0, -1))

    def upload(log: bytes) -> None:
        trade.publisher.post("/logs", content=log, status=202)

    for stored, count in (0, 28), (31, 280):
        trade.publisher.declare(period)  # Or each of these logs would be forecast.
        for _ in range(stored, count):
            upload(trade.log(range(ago := next(ages), ago + 1)))
        market.run_jobs()
        trade.publisher.delete(f"/periods/{period}/inventory")
        market.run_jobs()
        jobs, quotes = [], []
        for _ in range(3):
            upload(trade.log(range(ago := next(ages), ago + 1)))
            jobs += seconds(market.run_jobs)
            quotes += seconds(lambda: buyer.quote(period, trade.targeting()))
        yield f"One more daily log after {count} days", jobs
        yield "The next quote", quotes


def large_purchase(trade: Trade, options: argparse.Namespace) -> Iterator[Row]:
    """Its lines share stock at five floors. Times are by the clock, since the question is who waits."""
    market, rng = trade.market, trade.rng
    rules = [{"targeting": {"state": state}, "cpm": 1 + k} for k, state in enumerate(trade.states)]
    trade.publisher.put("/floors", {"default_cpm": 1, "rules": rules})
    trade.publisher.upload(trade.log(range(1, 29)))
    period, buyer, other = market.period(days=7, mode="continuous"), market.advertiser(), market.advertiser()
    market.run_jobs()
    for _ in range(options.campaigns // 10):
        other.purchase(period, (trade.targeting(), 100))
    lists = [rng.choice(trade.sites, min(MAX_VALUES, len(trade.sites) // 2), replace=False) for _ in range(MAX_LINES)]
    each = round(options.demand * 7 * trade.daily.sum() / MAX_LINES)
    lines = [{"targeting": {"site": sites.tolist()}, "impressions": each, "cpm": 9} for sites in lists]
    order = {"period_id": period, "rate_card_version": 0, "lines": lines}

    def clocked(work: Callable[..., object], *arguments: object) -> float:
        started = time.perf_counter()
        work(*arguments)
        return time.perf_counter() - started

    yield "A quote before a large purchase", [clocked(other.quote, period, trade.targeting()) for _ in range(40)]
    with ThreadPoolExecutor(1) as pool:
        bought, quotes = pool.submit(clocked, buyer.post, f"/campaigns/{buyer.campaign()}/purchases", order), []
        writes, purchases = [], []
        while not bought.done():
            quotes.append(clocked(other.quote, period, trade.targeting()))
            writes.append(clocked(other.campaign))
            purchases.append(clocked(other.purchase, period, ({"state": trade.states[0]}, 100)))
    yield "The purchase", [bought.result()]
    yield "A quote during it", quotes
    yield "Another account's write during it", writes
    yield "A small purchase during it", purchases
    yield "A quote after it", [clocked(other.quote, period, trade.targeting()) for _ in range(40)]
    yield "A small purchase after it", [clocked(other.purchase, period, (trade.targeting(), 100)) for _ in range(5)]


PARTS = {
    "busy": busy_period,
    "flights": partial(busy_period, flights=True),
    "periods": many_periods,
    "days": daily_logs,
    "purchase": large_purchase,
}


@contextmanager
def market_with_worker() -> Iterator[LocalMarket]:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings.model_construct(data_dir=Path(folder))
        with closing(create_exchange(settings)) as worker:
            prepare_database(worker)
            with local_market(settings.database, Path(folder), requests_per_second=10**6) as market:
                market.run_jobs = lambda: run_unfinished(worker.database, job_handlers(worker))
                collect_garbage_rarely()
                yield market


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.server_on_logs", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(PARTS)}. By default all.")
    parser.add_argument("--profiles", type=int, default=20_000)
    parser.add_argument("--campaigns", type=int, default=1_000)
    parser.add_argument("--demand", type=float, default=0.7, help="As a share of the traffic, at its floor.")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not set(options.parts) <= set(PARTS):
        parser.error("unknown part")
    rows = []
    for part in options.parts or PARTS:
        with market_with_worker() as market, threadpool_limits(1):
            trade = Trade(market, options.profiles, options.seed, states=5 if part == "purchase" else 50)
            for name, taken in PARTS[part](trade, options):
                rows.append([name, f"{median(taken):.3f}", f"{max(taken):.3f}", f"{peak_gb():.1f}"])
    print_table("The server on logs", ["Work", "Median s>", "Worst s>", "Peak GB so far>"], rows)


if __name__ == "__main__":
    main()
