"""The files of `exchange solve delivery`."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.delivery.measures import planned_impressions, pool_bids, representativeness
from exchange.engine.delivery.problem import MAX_CONTRACTS, MAX_PAIRS, MAX_POOLS, DeliveryProblem, DeliverySolution
from exchange.engine.documents import (
    read_id,
    read_impressions,
    read_list,
    read_number,
    read_object,
    require_distinct,
    shown,
)
from exchange.engine.noise import NOISE
from exchange.engine.representative.objectives import Objective, read_objective
from exchange.errors import InvalidInput
from exchange.limits import MAX_FILE_CPM

_LEAST_RATE = 1e-6
_LEAST_PRICE = 1e-9


def read_delivery(document: object) -> tuple[DeliveryProblem, list[str], list[str]]:
    """The problem, with the ids of its pools and of its contracts."""
    fields = read_object(document, "", ("pools", "contracts"), ("objective", "supply_uncertainty"))
    objective = read_objective(fields.get("objective", "l2"))
    uncertainty = read_number(fields.get("supply_uncertainty", 0), "supply_uncertainty", most=0.9)
    pool_ids, supply, floors = [], [], []
    for position, entry in enumerate(read_list(fields["pools"], "pools", MAX_POOLS)):
        where = f"pools[{position}]"
        pool = read_object(entry, where, ("id", "impressions"), ("floor_cpm",))
        pool_ids.append(read_id(pool["id"], f"{where}.id"))
        supply.append(read_impressions(pool["impressions"], f"{where}.impressions"))
        floors.append(read_number(pool.get("floor_cpm", 0), f"{where}.floor_cpm", most=MAX_FILE_CPM))
    require_distinct(pool_ids, "pools")
    row_of = {name: row for row, name in enumerate(pool_ids)}
    contract_ids, goals, priorities, penalties, column_starts = [], [], [], [], [0]
    rows, rates = [np.zeros(0, np.int64)], [np.zeros(0)]
    for position, entry in enumerate(read_list(fields["contracts"], "contracts", MAX_CONTRACTS)):
        where = f"contracts[{position}]"
        contract = read_object(entry, where, ("id", "impressions", "eligible"), ("priority", "penalty_cpm"))
        contract_ids.append(read_id(contract["id"], f"{where}.id"))
        goals.append(read_impressions(contract["impressions"], f"{where}.impressions"))
        priorities.append(_read_price(contract.get("priority", 1), f"{where}.priority"))
        penalty = contract.get("penalty_cpm")
        penalties.append(math.inf if penalty is None else _read_price(penalty, f"{where}.penalty_cpm"))
        own_rows, own_rates = _read_eligible(contract["eligible"], f"{where}.eligible", row_of)
        rows.append(own_rows)
        rates.append(own_rates)
        column_starts.append(column_starts[-1] + len(own_rows))
        if column_starts[-1] > MAX_PAIRS:
            raise InvalidInput(f"takes the pairs of a contract and a pool past the limit of {MAX_PAIRS:,}", where)
    require_distinct(contract_ids, "contracts")
    entries = np.concatenate(rates), np.concatenate(rows), column_starts
    matrix = sparse.csc_array(entries, (len(pool_ids), len(goals))).tocsr()
    problem = DeliveryProblem(
        objective,
        np.array(supply),
        np.array(floors),
        np.array(goals),
        np.array(priorities),
        matrix,
        np.array(penalties),
        np.full(len(goals), uncertainty),
    )
    return problem, pool_ids, contract_ids


def _read_price(value: object, where: str) -> float:
    return read_number(value, where, _LEAST_PRICE, MAX_FILE_CPM, positive=True)


def _read_eligible(value: object, where: str, row_of: dict[str, int]) -> tuple[Ints, Floats]:
    """The pools that count for a contract, and their rates. There may be millions, so only faults are looped over."""
    eligible = read_object(value, where)
    try:
        rows = np.fromiter(map(row_of.__getitem__, eligible), np.int64, len(eligible))
    except KeyError as error:
        raise InvalidInput(f"names {shown(error.args[0])}, which is not the id of a pool", where) from None
    written = list(eligible.values())
    numbers = set(map(type, written)) <= {int, float}
    if not (numbers and all(_LEAST_RATE <= rate <= 1 for rate in set(written))):
        for name, rate in eligible.items():
            if 0 < read_number(rate, f"{where}.{name}", most=1) < _LEAST_RATE:
                raise InvalidInput(f"must be 0 or at least {_LEAST_RATE:g}, not {rate:g}", f"{where}.{name}")
    rates = np.array(written, np.float64)
    return rows[rates > 0], rates[rates > 0]


def delivery_json(
    problem: DeliveryProblem, solution: DeliverySolution, pool_ids: list[str], contract_ids: list[str]
) -> dict[str, Any]:
    impressions = planned_impressions(problem, solution)
    pairs = solution.shares.tocsc().tocoo()
    amounts = pairs.data * problem.supply[pairs.row]
    uniform = problem.objective is Objective.L2
    # Under L2 a share falls to 0 at a price that round goals often hit exactly, and rounding may leave a trace of it.
    listed = (amounts > 0) & (pairs.data > (NOISE * problem.even_share[pairs.col] if uniform else 0))
    columns = (part[listed].tolist() for part in (pairs.col, pairs.row, amounts, pairs.data))
    likeness = representativeness(problem.supply, problem.rates, impressions)
    bids = pool_bids(problem, solution)
    return {
        "pool_prices": dict(zip(pool_ids, solution.pool_cpm.tolist(), strict=True)),
        "allocation": [
            {"contract": contract_ids[contract], "pool": pool_ids[pool], "impressions": amount, "share": share}
            for contract, pool, amount, share in zip(*columns, strict=True)
        ],
        "shortfall": dict(zip(contract_ids, solution.shortfall.tolist(), strict=True)),
        "contracts": [
            {
                "id": name,
                "value_cpm": float(solution.value_cpm[j]),
                "impressions": float(solution.delivered[j]),
                "representativeness": None if np.isnan(likeness[j]) else float(likeness[j]),
                "bid": {
                    "probability": float(bids.probability[j]),
                    "low_cpm": float(bids.low_cpm[j]),
                    "high_cpm" if uniform else "mean_cpm": float(bids.low_cpm[j] + bids.spread_cpm[j]),
                },
            }
            for j, name in enumerate(contract_ids)
        ],
    }
