"""Generated market files in four sizes. `python -m benchmarks.markets SIZE [SEED]` prints one."""

import runpy
import sys
from typing import Any, NamedTuple

import numpy as np

from benchmarks.real_data import SHARED
from exchange.cli.output import print_json


class Size(NamedTuple):
    buyers: int
    goods: int
    publishers: int
    lots_per_publisher: int


SIZES = {
    "small": Size(50, 30, 5, 30),
    "medium": Size(1_000, 300, 30, 100),
    "large": Size(10_000, 2_000, 200, 250),
    "huge": Size(100_000, 4_000, 1_000, 500),
}
REFERENCE_GENERATOR = SHARED / "tools/make_market.py"
VALUE_COUNTS = {
    "device": 3, "country": 10, "format": 4, "gender": 2, "age": 5, "topic": 14,
    "daypart": 4, "income": 3, "browser": 5, "fold": 2, "language": 6,
}  # fmt: skip
MEAN_CPM = 2.5


def benchmark_market(size: str, seed: int = 1) -> tuple[dict[str, Any], str]:
    """A market file and the name of its generator: the reference one if it is beside the checkout, else ours."""
    if REFERENCE_GENERATOR.exists():
        make_market = runpy.run_path(str(REFERENCE_GENERATOR))["make_market"]
        return make_market(*SIZES[size], seed=seed), REFERENCE_GENERATOR.name
    return generated_market(size, seed), "benchmarks.markets"


def generated_market(size: str, seed: int = 1) -> dict[str, Any]:
    rng, counts = np.random.default_rng(seed), SIZES[size]
    goods: dict[str, dict[str, str]] = {}
    while len(goods) < counts.goods:
        for good in _statements(rng, counts.goods, terms=2.0):
            if good and len(goods) < counts.goods:
                goods[str(good)] = good
    card = sorted(goods.values(), key=len)

    lots: list[dict[str, Any]] = []
    for publisher in range(counts.publishers):
        sizes = rng.lognormal(11 + rng.normal(), 1.2, counts.lots_per_publisher).round().tolist()
        floors = (rng.uniform(0.3, 2.2) * rng.choice([1, 1.1, 1.25, 1.5], len(sizes))).round(2).tolist()
        lots += [
            {"publisher": f"publisher-{publisher}", "attributes": known, "impressions": amount, "floor_cpm": floor}
            for known, amount, floor in zip(_statements(rng, len(sizes), terms=4.0), sizes, floors, strict=True)
        ]

    budgets = rng.pareto(1.8, counts.buyers) + 0.05
    budgets *= MEAN_CPM * sum(lot["impressions"] for lot in lots) / 1000 / budgets.sum()
    buyers = []
    for number, budget in enumerate(budgets.round(2).tolist()):
        wanted = [card[g] for g in np.unique((counts.goods * rng.random(rng.integers(1, 9)) ** 3).astype(int))]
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
    if not 2 <= len(sys.argv) <= 3 or sys.argv[1] not in SIZES:
        sys.exit(f"usage: python -m benchmarks.markets {'|'.join(SIZES)} [SEED]")
    print_json(generated_market(sys.argv[1], *map(int, sys.argv[2:])))
