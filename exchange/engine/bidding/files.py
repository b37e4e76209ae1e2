"""The files of `exchange solve bidding`."""

from typing import Any

import numpy as np

from exchange.engine.bidding.landscape import MAX_SIGMA, Landscape
from exchange.engine.bidding.solver import BiddingProblem, BiddingSolution
from exchange.engine.documents import (
    read_id,
    read_impressions,
    read_list,
    read_number,
    read_object,
    require_distinct,
    shown,
)
from exchange.engine.representative.objectives import read_objective
from exchange.errors import InvalidInput
from exchange.limits import MAX_FILE_CPM, MAX_FILE_NUMBER

MAX_BIDDERS = 200
MAX_PRICES = 1_000_000
MAX_SHARES = 2_000_000
"""Distinct prices times contracts."""


def read_bidding(document: object) -> tuple[BiddingProblem, list[str]]:
    """The problem, and the ids of its contracts."""
    fields = read_object(document, "", ("supply", "landscape", "contracts"), ("objective",))
    objective = read_objective(fields.get("objective", "l2"))
    supply = read_impressions(fields["supply"], "supply")
    landscape = _read_landscape(fields["landscape"])
    ids, goals, targets = [], [], []
    for position, entry in enumerate(read_list(fields["contracts"], "contracts", MAX_BIDDERS)):
        where = f"contracts[{position}]"
        contract = read_object(entry, where, ("id", "impressions", "target_cpm"), ())
        ids.append(read_id(contract["id"], f"{where}.id"))
        goals.append(read_impressions(contract["impressions"], f"{where}.impressions"))
        targets.append(read_number(contract["target_cpm"], f"{where}.target_cpm"))
    require_distinct(ids, "contracts")
    if len(ids) * len(landscape.cpm) > MAX_SHARES:
        raise InvalidInput(f"prices times contracts may be at most {MAX_SHARES:,}; use wider bins", "landscape")
    return BiddingProblem(objective, supply, landscape, np.array(goals), np.array(targets)), ids


def _read_landscape(value: object) -> Landscape:
    if "lognormal" in read_object(value, "landscape"):
        where = "landscape.lognormal"
        shape = read_object(read_object(value, "landscape", ["lognormal"], ())["lognormal"], where, ("mu", "sigma"), ())
        mu = read_number(shape["mu"], f"{where}.mu", -20, 20)
        return Landscape.lognormal(mu, read_number(shape["sigma"], f"{where}.sigma", most=MAX_SIGMA))
    fields = read_object(value, "landscape", ("prices", "counts"), ("fit",))
    prices = read_list(fields["prices"], "landscape.prices", MAX_PRICES)
    counts = read_list(fields["counts"], "landscape.counts", MAX_PRICES)
    if len(counts) != len(prices):
        raise InvalidInput(f"has {len(counts):,} entries for {len(prices):,} prices", "landscape.counts")
    histogram = Landscape.histogram(
        np.array([read_number(price, f"landscape.prices[{i}]", most=MAX_FILE_CPM) for i, price in enumerate(prices)]),
        np.array(
            [read_number(count, f"landscape.counts[{i}]", most=MAX_FILE_NUMBER) for i, count in enumerate(counts)]
        ),
    )
    if "fit" not in fields:
        return histogram
    if fields["fit"] != "lognormal":
        raise InvalidInput(f'must be "lognormal", not {shown(fields["fit"])}', "landscape.fit")
    return Landscape.lognormal(*histogram.fit_lognormal())


def bidding_json(problem: BiddingProblem, solution: BiddingSolution, ids: list[str], optimum: bool) -> dict[str, Any]:
    landscape = problem.landscape
    won, spent = landscape.weight @ solution.shares, (landscape.weight * landscape.cpm) @ solution.shares
    document: dict[str, Any] = {
        "target_scale": solution.target_scale,
        "contracts": [
            {
                "id": name,
                "impressions": float(won[j] * problem.supply),
                "mean_cpm": float(spent[j] / won[j]) if won[j] > 0 else None,
                "bid_cdf": solution.bid_cdfs[j].tolist(),
            }
            for j, name in enumerate(ids)
        ],
    }
    if optimum:
        shares = None if solution.optimum is None else dict(zip(ids, solution.optimum.T.tolist(), strict=True))
        document["optimum"] = None if shares is None else {"prices": landscape.cpm.tolist(), "shares": shares}
    return document
