"""Time rounding, and quotes on the stock that is left, after clearing a market of 10,000 buyers and 50,000 lots."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from benchmarks.markets import benchmark_market
from benchmarks.timing import timed
from exchange.cli.output import print_line, print_table
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.rounding import Rounded, round_equilibrium
from exchange.engine.clearing.solve import clear_market
from exchange.engine.stock.model import Claim, Supply
from exchange.engine.stock.period import PeriodStock
from exchange.engine.stock.stock import Stock
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable

T = TypeVar("T")
SLOTS = 30 * 96
TICK_MICROS = 10_000
ANY_FLOOR_MICROS = 10**9


def latency(ask: Callable[[T], object], questions: Iterable[T]) -> str:
    milliseconds = [1000 * timed(ask, question)[0] for question in questions]
    return f"{np.mean(milliseconds):.1f} ms ({np.quantile(milliseconds, 0.99):.1f})"


def publishers(market: Market, rounded: Rounded, accepted_share: float) -> list[tuple[Supply, list[Claim]]]:
    """Each publisher's lots, with one claim for every item of an accepting buyer that it serves."""
    accepts = np.random.default_rng(0).random(len(market.buyers)) < accepted_share
    sales, booked = rounded.sales, Counter[tuple[str, int, int, int]]()
    for row in np.flatnonzero(accepts[sales.buyer]):
        price = int(rounded.price_micros[sales.good[row]])
        booked[market.lots[sales.lot[row]].publisher, sales.buyer[row], sales.item[row], price] += sales.impressions[
            row
        ]
    claims, lots = defaultdict(list), defaultdict(list)
    for (publisher, buyer, item, price), impressions in booked.items():
        claims[publisher].append(Claim(market.buyers[buyer].items[item].targeting, int(impressions), price, 1, SLOTS))
    for lot in market.lots:
        lots[lot.publisher].append(lot)
    supplies = {}
    for publisher, own in lots.items():
        impressions, floors = np.array([(lot.impressions, round(lot.floor_cpm * 1e6)) for lot in own], np.int64).T
        profiles = StatementTable.of(lot.attributes for lot in own)
        supplies[publisher] = Supply(profiles, impressions, floors, 1, np.ones(SLOTS))
    return [(supply, claims[publisher]) for publisher, supply in supplies.items()]


def measure(market: Market, rounded: Rounded, accepted_share: float) -> dict[str, str]:
    inputs, goods = publishers(market, rounded, accepted_share), market.goods
    building, period = timed(lambda: PeriodStock([Stock(*each) for each in inputs]))
    stocks = period.stocks
    broad = [good for good in goods if len(good.attributes) <= 1]
    purchases = [[(good, 100_000, ANY_FLOOR_MICROS) for good in goods[first : first + 3]] for first in range(30)]
    extra = [Claim(goods[0], 1_000, ANY_FLOOR_MICROS, 1, SLOTS)]
    leftovers = timed(lambda: [stock.leftover(stock.supply.floor_micros / 1e6) for stock in stocks])[0]
    return {
        "Claims": f"{sum(len(stock.claims) for stock in stocks):,}",
        "Impressions short": f"{sum(stock.shortfalls().sum() for stock in stocks):,}",
        "Build every publisher's stock": f"{building:.1f} s",
        "Rebuild after one changes": latency(lambda one: PeriodStock([Stock(*one), *stocks[1:]]), inputs[:1] * 10),
        "Availability of a good": latency(period.availability, goods[::10]),
        "Availability of a one-attribute good": latency(period.availability, broad),
        "Contenders": latency(period.contenders, goods[:200]),
        "Allot three lines": latency(period.allot, purchases),
        "Check a claim at one publisher": latency(lambda stock: stock.fits(extra), stocks),
        "Every publisher's leftover": f"{leftovers:.1f} s",
    }


def one_detailed_publisher(claim_count: int) -> list[str]:
    """The worst case: 200,000 profiles that independent attributes keep from merging into pools."""
    rng = np.random.default_rng(0)

    def statement(attributes: Iterable[int], values: list[int]) -> Statement:
        return Statement.of({f"a{attribute}": str(values[attribute]) for attribute in attributes})

    def target() -> Statement:
        return statement(sorted(rng.choice(10, rng.integers(1, 4), replace=False)), rng.integers(6, size=10).tolist())

    profiles = StatementTable.of(statement(range(10), row) for row in rng.integers(6, size=(200_000, 10)).tolist())
    supply = Supply(profiles, rng.integers(1, 2_000, 200_000), np.zeros(200_000, np.int64), 1, np.ones(SLOTS))
    claims = [Claim(target(), int(rng.integers(600_000)), 0, 1, SLOTS) for _ in range(claim_count)]
    building, period = timed(lambda: PeriodStock([Stock(supply, claims)]))
    return [str(claim_count), f"{building:.1f} s", latency(period.availability, [target() for _ in range(20)])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overlapping", action="store_true", help="give lots random attributes")
    document, origin = benchmark_market("large", overlapping=parser.parse_args().overlapping)
    market = parse_market(document)
    equilibrium = clear_market(market)
    seconds, rounded = timed(round_equilibrium, market, equilibrium, TICK_MICROS)
    kept = rounded.sales.impressions.sum() / equilibrium.sold.impressions.sum()
    items = len(set(zip(rounded.sales.buyer.tolist(), rounded.sales.item.tolist(), strict=True)))
    print_line(f"Market: large, from {origin}")
    print_line(f"Rounding: {seconds:.2f} s, {items:,} items filled, {kept:.2%} of impressions kept\n")
    sold_out, declined = measure(market, rounded, 1.0), measure(market, rounded, 0.8)
    rows = [[key, sold_out[key], declined[key]] for key in sold_out]
    print_table("CPU time: mean (99th percentile)", ["", "All offers held>", "A fifth declined>"], rows)
    rows = [one_detailed_publisher(count) for count in (20, 300)]
    print_table("One publisher with 200,000 profiles", ["Claims>", "Build>", "Availability>"], rows)


if __name__ == "__main__":
    main()
