"""The computing in a sale: closing it, choosing per impression, and billing."""

import argparse
import time
from collections import Counter
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from exchange.cli.output import print_table
from exchange.engine.control import NO_DEADLINE, no_progress
from exchange.engine.floors import Floors
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.market.contingent.bids import Bids, Category
from exchange.market.contingent.dispatch import ClosedSale, SaleDispatcher
from exchange.market.contingent.outlook import SaleOutlook
from exchange.market.contingent.realised import RealisedSale
from exchange.market.contingent.supply import LeftOver
from exchange.market.contingent.tables import ContingentContract

ATTRIBUTES = {"state": 50, "device": 4, "section": 10}
IMPRESSIONS = 100_000


def random_targeting(generator: np.random.Generator) -> dict[str, list[int]]:
    names = generator.choice(list(ATTRIBUTES), generator.integers(1, 3), replace=False)
    return {name: generator.choice(ATTRIBUTES[name], ATTRIBUTES[name] // 3).tolist() for name in names}


def random_set(generator: np.random.Generator, buyers: int, weights: list[float]) -> dict[str, object]:
    return {
        "items": [{"targeting": random_targeting(generator), "weight": weight} for weight in weights],
        "kind": generator.choice(["exponential", "logarithmic"]),
        "first_cpm": round(generator.uniform(2, 10), 2),
        "halved_at": round(generator.lognormal(0, 0.7) * IMPRESSIONS / (2 * buyers)),
    }


def measure(buyers: int, seed: int, weights: list[float]) -> list[str]:
    generator = np.random.default_rng(seed)
    profiles = [
        parse_statement(dict(zip(ATTRIBUTES, v, strict=True))) for v in product(*map(range, ATTRIBUTES.values()))
    ]
    mix = generator.dirichlet(np.ones(len(profiles)))
    scenarios = {"low": 0.5 * IMPRESSIONS * mix, "expected": IMPRESSIONS * mix, "high": 1.5 * IMPRESSIONS * mix}
    floors = Floors(10**6)
    supply = LeftOver(StatementTable.of(profiles), np.full(len(profiles), 10**6), scenarios, floors)
    bids = Bids([[random_set(generator, buyers, weights) for _ in range(2)] for _ in range(buyers)])

    started = time.process_time()
    outlook = SaleOutlook(bids, supply)
    outlook.curves(NO_DEADLINE, no_progress)
    contracts = {b: ContingentContract(id=str(b), max_total_micros=outlook.max_total_micros(b)) for b in range(buyers)}
    closing = time.process_time() - started

    forecast = dict(zip(outlook.categories, outlook.scenarios["expected"], strict=True))
    sale = ClosedSale(bids, [""] * buyers, floors, 0, forecast)
    rivals = {buyer: contract.max_total_micros for buyer, contract in contracts.items()}
    realised, choosing = RealisedSale(bids, contracts, Counter(), Counter(), rivals, True, Counter()), 0.0
    seen: list[Category] = []
    for done, batch in enumerate(np.split(generator.choice(len(profiles), IMPRESSIONS, p=mix), 20)):
        seen.clear()
        dispatcher = SaleDispatcher(sale, realised, 1, done / 20, lambda category, _: seen.append(category))
        started = time.process_time()
        choices = [dispatcher.pick(profiles[profile], lambda _: True) for profile in batch]
        choosing += time.process_time() - started
        realised.supply.update(seen)
        for choice, category in zip(choices, seen, strict=True):
            if choice:
                realised.delivered[bids.first_agent[int(choice.contract_id)] + int(choice.detail[0]), category] += 1

    started = time.process_time()
    realised.bills(realised.active)
    billing = time.process_time() - started
    return [buyers, len(forecast), f"{closing:.1f} s", f"{choosing / IMPRESSIONS * 1e6:.0f} µs", f"{billing:.1f} s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("buyers", nargs="*", type=int, default=[10, 40])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--weights", nargs="+", type=float, default=[1.0], help="one for each item of a set")
    options = parser.parse_args()
    with threadpool_limits(1):
        rows = [measure(buyers, options.seed, options.weights) for buyers in options.buyers]
    columns = ["Buyers>", "Categories>", "Closing>", "Per impression>", "Billing>"]
    print_table("A generated sale of 2,000 profiles, two sets per buyer, in processor time on one core", columns, rows)
