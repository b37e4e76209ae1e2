"""The result that `exchange solve contingent` prints."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.contingent.arrivals import dispatch_arrivals
from exchange.engine.contingent.problem import PUBLISHER
from exchange.engine.contingent.problem_file import ProblemFile
from exchange.engine.contingent.single import SingleCategory
from exchange.engine.contingent.solution import Solution
from exchange.engine.control import NO_DEADLINE, Deadline

_SCHEDULE_POINTS = 21


def result_document(
    file: ProblemFile, solution: Solution, payments: Floats | None = None, deadline: Deadline = NO_DEADLINE
) -> dict[str, Any]:
    problem, categories = solution.problem, file.category_ids
    held = solution.allocation.tocoo()
    allocation, kept = [], {}
    for agent, category, impressions in zip(held.row.tolist(), held.col.tolist(), held.data.tolist(), strict=True):
        if problem.owner[agent] == PUBLISHER:
            kept[categories[category]] = impressions
        else:
            allocation.append({**_named(file, agent), "category": categories[category], "impressions": impressions})
    document = {
        "surplus": solution.surplus,
        "shadow_prices": _by_id(categories, solution.shadow_prices),
        "log_shadow_prices": _by_id(categories, solution.log_prices),
        "allocation": allocation,
        "kept": kept,
        "values": _by_id(file.agent_ids, problem.by_buyer(solution.values)),
        "components": [
            {
                "agents": [file.agent_ids[owner] for owner in np.unique(problem.owner[agents]) if owner != PUBLISHER],
                "exchange_rates": _by_id([categories[member] for member in members], solution.exchange_rates(members)),
            }
            for members, agents in solution.components
        ],
        "certificate": asdict(solution.certificate),
    }
    if payments is not None:
        document["payments"] = _by_id(file.agent_ids, payments)
    if len(categories) == 1:
        document["rule"] = _rule(file)
    if file.arrivals is not None:
        buyers = dispatch_arrivals(solution, file.arrivals, deadline)
        document["dispatch"] = [None if buyer == PUBLISHER else file.agent_ids[buyer] for buyer in buyers]
    return document


def _rule(file: ProblemFile) -> dict[str, Any]:
    rule = SingleCategory(file.problem)
    supplies = np.linspace(0, 2 * file.problem.supply[0], _SCHEDULE_POINTS).tolist()
    schedule = np.array([rule.impressions(supply) for supply in supplies]).T.tolist()
    prices, starts, tolerances = (
        rule.dropout_prices.tolist(),
        rule.floor_starts.tolist(),
        rule.floor_tolerances.tolist(),
    )
    is_exponential = rule.is_exponential
    return {
        "supplies": supplies,
        "floors": [
            {
                **_named(file, agent),
                "dropout_price": prices[floor],
                "starts_at": _finite(starts[floor]),
                "share": 1 / float(rule.coefficients[floor]) / tolerances[floor] if is_exponential else None,
                "impressions": schedule[floor],
            }
            for floor, agent in enumerate(rule.agents.tolist())
        ],
    }


def _named(file: ProblemFile, agent: int) -> dict[str, Any]:
    owner = file.problem.owner[agent]
    if owner == PUBLISHER:
        return {"agent": None}
    position = file.set_positions[agent]
    return {"agent": file.agent_ids[owner]} | ({} if position is None else {"set": position})


def _by_id(ids: list[str], numbers: Floats) -> dict[str, float | None]:
    return dict(zip(ids, map(_finite, numbers.tolist()), strict=True))


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
