"""Give out impressions one by one as they come, towards an optimum that is revised as supply shows itself."""

import random
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.solution import Solution
from exchange.engine.contingent.solve import solve
from exchange.engine.control import NO_DEADLINE, Deadline
from exchange.engine.noise import first_max

Preference = Callable[[int], float]
"""How well an agent's ad suits the impression at hand."""

# The forecast counts for as much as this share of the period's own traffic, and this many impressions of a category.
_FORECAST_WEIGHT = 0.02
_FORECAST_IMPRESSIONS = 30.0
_EARLY = 0.05
_ROUNDING = 1e-6


class Dispatcher:
    """An agent is eligible for a category until it has had its planned part of it."""

    def __init__(
        self, problem: Problem, held: Floats | None = None, start: Solution | None = None, seed: int | None = 0
    ) -> None:
        """The supply of `problem` is what is still to come, and `held` the units that agents have had already."""
        self.problem = problem
        self.units = np.zeros(len(problem.curves)) if held is None else held.copy()
        """What each agent has been given."""
        self._random = random.Random(seed)
        self._follow(solve(problem.after(self.units), start))

    def replan(self, supply_to_come: Floats, deadline: Deadline = NO_DEADLINE) -> None:
        """Optimise again from the last matrix. What has been served stays served."""
        self._follow(solve(self.problem.after(self.units).with_supply(supply_to_come), self.plan, deadline))

    def dispatch(self, category: int, preference: Preference | None = None) -> int | None:
        """The agent that gets an impression, or None if it is worth nothing to any."""
        due = self._due.get(category)
        if not due:
            return self.dispatch_unplanned(*self.problem.arcs.of_category(category))
        if len(due) == 1:
            agent = next(iter(due))
        elif preference:
            # Of equal scores the one that is due most wins. Rounding must not say which that is.
            agent = max(due, key=lambda agent: (preference(agent), round(due[agent], 6), -agent))
        else:
            # In proportion to what is due, so that all advance together and a short supply falls on all alike.
            agent = self._random.choices(list(due), list(due.values()))[0]
        self.record(category, agent, self._coefficient[category, agent])
        return agent

    def record(self, category: int | None, agent: int, coefficient: float) -> None:
        """Count an impression against the plan. Call this only for one that was given out elsewhere."""
        self.units[agent] += coefficient
        due = {} if category is None else self._due.get(category, {})
        if agent not in due:
            self._planned_units[agent] += coefficient
        elif due[agent] <= 1 + _ROUNDING:
            del due[agent]
        else:
            due[agent] -= 1

    def dispatch_unplanned(self, agents: Ints, coefficients: Floats) -> int | None:
        """Give an impression beyond the plan to whichever of `agents` values it most on top of all that is planned."""
        # A hair more, or rounding could leave an agent that is planned to a table's corner just short of it.
        bids = self.problem.curves.log_marginal(self._planned_units * (1 + 1e-12))[agents] + np.log(coefficients)
        if bids.max(initial=-np.inf) == -np.inf:
            return None
        best = first_max(bids)
        self.record(None, agents[best], coefficients[best])
        return int(agents[best])

    def _follow(self, plan: Solution) -> None:
        self.plan, self._planned_units = plan, self.units + plan.units
        is_due = plan.impressions > _ROUNDING
        arcs = plan.matrix[is_due]
        pairs = list(zip(arcs.category.tolist(), arcs.agent.tolist(), strict=True))
        self._coefficient = dict(zip(pairs, arcs.coefficient.tolist(), strict=True))
        self._due: dict[int, dict[int, float]] = defaultdict(dict)
        for (category, agent), impressions in zip(pairs, plan.impressions[is_due].tolist(), strict=True):
            self._due[category][agent] = impressions


def supply_to_come(forecast: Floats, seen: Floats, elapsed: float) -> Floats:
    """The rest of the forecast, scaled by how traffic has run against it in the `elapsed` share of the period.

    A category with little traffic so far follows the total, and one with much follows itself.
    """
    come = seen.sum() / max(forecast.sum(), 1)
    if elapsed < _EARLY and come > 2 * elapsed + _FORECAST_WEIGHT:
        # An early burst may not last. Counting on too much loses impressions for good, and counting on too little
        # only serves buyers early, so take the burst as the forecast's traffic come sooner.
        elapsed = max(elapsed, min(come, 1 - _FORECAST_WEIGHT))
    pace = (come + _FORECAST_WEIGHT) / (elapsed + _FORECAST_WEIGHT)
    size = np.maximum(forecast, seen / (elapsed + _FORECAST_WEIGHT))
    weight = _FORECAST_WEIGHT + _FORECAST_IMPRESSIONS / np.maximum(size, _FORECAST_IMPRESSIONS)
    to_come: Floats = (seen + weight * pace * forecast) / (elapsed + weight) * (1 - elapsed)
    return to_come
