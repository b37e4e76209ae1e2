"""Markets on the real report's supply: `python -m benchmarks.real_market BUYERS [SEED] > market.json`.

Each line has its own lists of values, as people write them, so nearly every line is a good and most goods overlap.
"""

import json
import sys
from typing import Any

import duckdb
import numpy as np

from benchmarks.real_data import REPORT

LONGEST_LISTS = {"site_id": 5, "geo_id": 12, "ad_unit_id": 40, "device_category_id": 2, "os_id": 3}
NAMED = 0.4, 0.8, 0.4, 0.5, 0.3
"""How often a line names each attribute."""
MEAN_CPM = 2.2


def real_market(buyer_count: int, seed: int = 1) -> dict[str, Any]:
    rng, names = np.random.default_rng(seed), ", ".join(LONGEST_LISTS)
    weekly = f"select {names}, sum(total_impressions) // 3 as size from read_csv(?) group by all having size > 0"
    table = np.array(duckdb.execute(f"{weekly} order by all", [str(REPORT)]).fetchall(), np.int64)
    profiles, sizes = table[:, :-1], table[:, -1]
    site_floors = rng.uniform(0.5, 2, profiles[:, 0].max() + 1).round(2)
    lots = [
        {
            "publisher": str(row[0]),
            "attributes": dict(zip(LONGEST_LISTS, map(str, row), strict=True)),
            "impressions": size,
            "floor_cpm": float(site_floors[row[0]]),
        }
        for row, size in zip(profiles.tolist(), sizes.tolist(), strict=True)
    ]
    appeal = [np.sqrt(np.bincount(column, sizes)) for column in profiles.T]
    by_size = sizes.cumsum()

    def targeting() -> dict[str, list[str]]:
        """Some impression satisfies it."""
        seen, lists = profiles[by_size.searchsorted(rng.integers(by_size[-1]), "right")], {}
        for k in np.flatnonzero(rng.random(len(NAMED)) < NAMED):
            name, longest = list(LONGEST_LISTS.items())[k]
            more = rng.choice(len(appeal[k]), rng.integers(longest), replace=False, p=appeal[k] / appeal[k].sum())
            lists[name] = sorted({str(value) for value in [seen[k], *more]})
        return lists

    shares, buyers = rng.lognormal(0, 1.3, buyer_count), []
    for position, budget in enumerate(shares / shares.sum() * sizes.sum() * MEAN_CPM / 1000):
        lines = _distinct([targeting() for _ in range(rng.integers(1, 5))])
        buyers.append(
            {
                "id": str(position),
                "budget": max(round(float(budget), 2), 0.01),
                "rho": float(rng.choice([0, 0.5, 0.8, 1], p=[0.2, 0.4, 0.2, 0.2])),
                "max_cpm": round(rng.uniform(1.5, 8), 2) if position % 2 else None,
                "items": [{"targeting": line, "weight": round(rng.gamma(3) + 0.01, 2)} for line in lines],
            }
        )
    goods = _distinct([item["targeting"] for buyer in buyers for item in buyer["items"]])
    return {"goods": goods, "lots": lots, "buyers": buyers}


def _distinct(statements: list[Any]) -> list[Any]:
    return list({str(statement): statement for statement in statements}.values())


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3 or not all(map(str.isdecimal, sys.argv[1:])):
        sys.exit("usage: python -m benchmarks.real_market BUYERS [SEED]")
    json.dump(real_market(*map(int, sys.argv[1:])), sys.stdout)
