"""A large market through API processes and a worker on PostgreSQL: its clearing, then reads, quotes and accepts.

EXCHANGE_TEST_POSTGRES_URL names a server on which a database can be made and dropped.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from benchmarks.load import Answers, http, load
from benchmarks.make_market import SIZES
from benchmarks.markets import benchmark_market
from exchange.app import create_exchange
from exchange.cli.output import print_line, print_table
from exchange.engine.targeting.statements import parse_statement
from exchange.infra.ids import new_id
from exchange.infra.settings import Settings
from exchange.market.accounts.keys import issue_key
from exchange.market.accounts.tables import Account
from exchange.market.campaigns.lines import stored_lines
from exchange.market.campaigns.schemas import StatedUtility
from exchange.market.campaigns.tables import Campaign, Demand
from exchange.market.campaigns.utility import state_utility
from exchange.market.campaigns.what_if import would_buy
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.tables import Offer
from exchange.market.stock.avails import AvailsCache
from tests.support.databases import new_database
from tests.support.market import Market
from tests.support.processes import Deployment

CONNECTIONS = 16
READS, QUOTES, ACCEPTS = 5_000, 3_000, 2_000


@dataclass
class Loaded:
    period: str
    api_keys: dict[str, str]
    """By advertiser."""
    statements: list[dict[str, str]]
    """Distinct: the goods, and as many others that some stock satisfies."""


def load_market(market: Market, exchange: Exchange, document: dict[str, Any]) -> Loaded:
    """Lots are declared over HTTP. Buyers are written in one transaction, each with a stated utility and a budget."""
    period, lots = market.period(days=30, max_goods=len(document["goods"])), defaultdict(list)
    for lot in document["lots"]:
        lots[lot["publisher"]].append((lot["attributes"], int(lot["impressions"]), lot["floor_cpm"]))
    for name, declared in lots.items():
        market.publisher(name).declare(period, *declared)
    price_of = cache(exchange.shared(AvailsCache).current(period).prices.cpm_micros)

    def add_buyer(db: Session, buyer: dict[str, Any]) -> tuple[str, str]:
        db.add(account := Account(id=new_id("acc"), name=buyer["id"], role="advertiser"))
        db.flush()
        db.add(campaign := Campaign(id=new_id("cmp"), advertiser_id=account.id, name=buyer["id"]))
        items = {parse_statement(item["targeting"]): item for item in buyer["items"]}
        state_utility(db, campaign, StatedUtility(rho=buyer["rho"], items=list(items.values())))
        budget_micros = round(buyer["budget"] * 10**6)
        lines = would_buy(campaign, price_of, budget_micros, None)
        if any(line.impressions for line in lines):
            terms = {
                "lines": stored_lines(lines),
                "stated_items": campaign.stated_items,
                "budget_micros": budget_micros,
            }
            owners = {"campaign_id": campaign.id, "advertiser_id": account.id, "period_id": period}
            db.add(Demand(id=new_id("dem"), state="open", rate_card_version=0, **owners, **terms))
        return account.id, issue_key(db, account.id).api_key

    api_keys = exchange.database.write(lambda db: dict(add_buyer(db, buyer) for buyer in document["buyers"]))
    market.until(lambda: market.admin.get("/jobs", newest_first=True, limit=1)["data"][0]["finished_at"])
    return Loaded(period, api_keys, distinct_statements(document))


def distinct_statements(document: dict[str, Any]) -> list[dict[str, str]]:
    choose = random.Random(0)
    terms = (list(lot["attributes"].items()) for lot in document["lots"])
    others = [dict(choose.sample(stated, min(len(stated), choose.randint(1, 4)))) for stated in terms]
    known = {term for lot in document["lots"] for term in lot["attributes"].items()}
    goods = [good for good in document["goods"] if known.issuperset(good.items())]
    distinct = {parse_statement(statement): statement for statement in [*goods, *others]}
    chosen = list(islice(distinct.values(), 2 * len(goods)))
    return choose.sample(chosen, len(chosen))


def quotes(loaded: Loaded) -> Iterator[bytes]:
    for statement, key in zip(loaded.statements, cycle(loaded.api_keys.values())):
        yield http("POST", f"/v1/periods/{loaded.period}/quotes", key, {"targeting": statement})


def clear_while_asking(market: Market, loaded: Loaded) -> tuple[float, dict[str, Any], Answers]:
    """From the trigger until the job has ended and the API has quoted on the new card. Meanwhile it is asked on."""
    meanwhile, statements = Answers(), cycle(loaded.statements)

    def ask() -> int:
        sent_at = time.perf_counter()
        version = market.admin.quote(loaded.period, next(statements))["rate_card_version"]
        meanwhile.latencies.append(time.perf_counter() - sent_at)
        return version

    market.admin.get(f"/periods/{loaded.period}/rate-card")
    market.admin.quote(loaded.period, {})
    started_at = time.perf_counter()
    job = market.admin.post(f"/periods/{loaded.period}/clearings")
    while not market.admin.get(f"/jobs/{job['id']}")["finished_at"]:
        ask()
        time.sleep(0.1)
    result = market.admin.wait(job)
    assert ask() == result["rate_card_version"]
    meanwhile.seconds = time.perf_counter() - started_at
    return meanwhile.seconds, result, meanwhile


def measure(markets: list[Market], exchange: Exchange, loaded: Loaded) -> list[list[object]]:
    seconds, result, meanwhile = clear_while_asking(markets[0], loaded)
    for market in markets[1:]:
        market.admin.quote(loaded.period, {})
    sizes = ", ".join(f"{result[name]:,} {name}" for name in ("buyers", "goods", "lots", "offers"))
    print_line(f"Trigger to offers: {seconds:.1f} s, for {sizes}.")

    with exchange.database.read() as db:
        offers = db.execute(select(Offer.id, Offer.advertiser_id).where(Offer.state == "open").order_by(Offer.id)).all()
    accepts = [http("POST", f"/v1/offers/{offer}/accept", loaded.api_keys[owner]) for offer, owner in offers]
    keys = islice(cycle(loaded.api_keys.values()), READS)
    reads = [http("GET", f"/v1/periods/{loaded.period}/rate-card", key) for key in keys]
    mixed = zip(reads, cycle(quotes(loaded)), accepts[ACCEPTS : ACCEPTS + ACCEPTS // 2])
    ports = [int(market.url.rpartition(":")[2]) for market in markets]
    runs = [
        ("quotes during the clearing", meanwhile),
        ("rate-card reads", load(ports, reads, CONNECTIONS)),
        ("quotes, each of another statement", load(ports, islice(quotes(loaded), QUOTES), CONNECTIONS)),
        ("accepts", load(ports, accepts[:ACCEPTS], CONNECTIONS)),
        ("the three in turn", load(ports, (request for three in mixed for request in three), CONNECTIONS)),
    ]
    return [
        [name, len(run.latencies), round(run.per_second), *map(run.milliseconds, (50, 99, 100))]
        for name, run in runs
        if run.latencies
    ]


def report(servers: int, rows: list[list[object]]) -> None:
    columns = ["Requests", "Sent>", "A second>", "p50 ms>", "p99 ms>", "Longest ms>"]
    print_table(f"API processes: {servers}. Workers: 1. Connections: {CONNECTIONS}", columns, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", nargs="?", choices=SIZES, default="large")
    parser.add_argument("--servers", type=int, default=2)
    options = parser.parse_args()
    if not os.environ.get("EXCHANGE_TEST_POSTGRES_URL"):
        sys.exit("Set EXCHANGE_TEST_POSTGRES_URL, for example to postgresql://me@127.0.0.1/postgres.")
    document, generator = benchmark_market(options.size)
    print_line(f"Loading the {options.size} market of {generator}.")
    with (
        tempfile.TemporaryDirectory() as folder,
        new_database("postgresql", Path(folder)) as url,
        Deployment(url, Path(folder)) as deployment,
        closing(create_exchange(Settings(database_url=url.render_as_string(hide_password=False)))) as exchange,
    ):
        markets = [deployment.serve("--no-jobs").market() for _ in range(options.servers)]
        deployment.start("worker")
        report(options.servers, measure(markets, exchange, load_market(markets[0], exchange, document)))
        deployment.run("audit")
        print_line("The audit passes.")


if __name__ == "__main__":
    main()
