"""Harder markets in the sizes of `make_market`: `python -m benchmarks.markets SIZE [SEED] > market.json`.

Lots have random attributes and are no leaves of a tree, so they overlap in far more ways and many more choices tie.
"""

import json
import sys
from typing import Any

import numpy as np

from benchmarks.make_market import SIZES, make_market, size_and_seed

VALUE_COUNTS = {
    "device": 3, "country": 10, "format": 4, "gender": 2, "age": 5, "topic": 14,
    "daypart": 4, "income": 3, "browser": 5, "fold": 2, "language": 6,
}  # fmt: skip
MEAN_CPM = 2.5


def benchmark_market(size: str, seed: int = 1, overlapping: bool = False) -> tuple[dict[str, Any], str]:
    """A market file, and the module that prints the same one."""
    if overlapping:
        return overlapping_market(size, seed), "benchmarks.markets"
    return make_market(*SIZES[size], seed=seed), "benchmarks.make_market"


def overlapping_market(size: str, seed: int = 1) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    buyer_count, good_count, publishers, lots_per_publisher = SIZES[size]
    goods: dict[str, dict[str, str]] = {}
    while len(goods) < good_count:
        for good in _statements(rng, good_count, terms=2.0):
            if good and len(goods) < good_count:
                goods[str(good)] = good
    card = sorted(goods.values(), key=len)

    lots: list[dict[str, Any]] = []
    for publisher in range(publishers):
        sizes = rng.lognormal(11 + rng.normal(), 1.2, lots_per_publisher).round().tolist()
        floors = (rng.uniform(0.3, 2.2) * rng.choice([1, 1.1, 1.25, 1.5], len(sizes))).round(2).tolist()
        lots += [
            {"publisher": f"publisher-{publisher}", "attributes": known, "impressions": amount, "floor_cpm": floor}
            for known, amount, floor in zip(_statements(rng, len(sizes), terms=4.0), sizes, floors, strict=True)
        ]

    budgets = rng.pareto(1.8, buyer_count) + 0.05
    budgets *= MEAN_CPM * sum(lot["impressions"] for lot in lots) / 1000 / budgets.sum()
    buyers = []
    for number, budget in enumerate(budgets.round(2).tolist()):
        wanted = [card[g] for g in np.unique((good_count * rng.random(rng.integers(1, 9)) ** 3).astype(int))]
        items = [
            # One line in ten is broader than its good, and often off the card.
            {"targeting": dict(list(good.items())[int(rng.random() < 0.1) :]), "weight": round(rng.uniform(0.3, 1), 3)}
            for good in wanted
        ]
        rho = round(rng.uniform(0.1, 0.9), 2)
        buyers.append({"id": f"buyer-{number}", "budget": budget, "rho": rho, "items": items})
    return {"goods": card, "lots": lots, "buyers": buyers}


def _statements(rng: np.random.Generator, count: int, terms: float) -> list[dict[str, str]]:
    """Statements of about `terms` attributes. Early attributes and early values are the common ones."""
    chance = 1 / np.sqrt(np.arange(1, len(VALUE_COUNTS) + 1))
    stated = (rng.random((count, len(chance))) < terms * chance / chance.sum()).tolist()
    values = (rng.random((count, len(chance))) ** 1.6 * list(VALUE_COUNTS.values())).astype(int).tolist()
    return [
        {name: str(value) for name, value, known in zip(VALUE_COUNTS, row, is_known, strict=True) if known}
        for row, is_known in zip(values, stated, strict=True)
    ]


if __name__ == "__main__":
    json.dump(overlapping_market(*size_and_seed("Print a market file whose lots overlap at random.")), sys.stdout)
