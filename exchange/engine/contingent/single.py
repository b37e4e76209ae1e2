"""One category: who drops out at which price, and how each floor of supply is shared."""

from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.sims.standardised import share_out


class SingleCategory:
    """The contingent contracts for one category of a problem, as if there were no other.

    Arrays have an entry for each of `agents`, which are those that want the category, highest dropout price first.
    """

    def __init__(self, problem: Problem, category: int = 0) -> None:
        self._curves = problem.curves
        agents, coefficients = problem.arcs.of_category(category)
        log_dropout = self._curves.log_dropout[agents] + np.log(coefficients)
        order = np.argsort(-log_dropout.round(12), kind="stable")  # Equal prices keep the agents' order.
        self.agents: Ints = agents[order]
        self.coefficients: Floats = coefficients[order]
        self._log_dropout: Floats = np.minimum.accumulate(log_dropout[order])

    @property
    def dropout_prices(self) -> Floats:
        """What each agent would pay for its first impression."""
        return np.exp(self._log_dropout)

    @property
    def is_exponential(self) -> bool:
        return not (self._curves.stepped[self.agents].any() or self._curves.growth[self.agents].any())

    @cached_property
    def floor_starts(self) -> Floats:
        """The supply above which each agent gets something. It is infinite behind an agent with a linear value."""
        if self.is_exponential:
            sizes = -np.diff(self._log_dropout) * self.floor_tolerances[:-1]
            return np.append(0.0, sizes.cumsum())[: len(self.agents)]
        log_marginal, starts = np.zeros(len(self._curves)), []
        for log_price in self._log_dropout:
            # A hair above the price, so that rounding does not count a step that is worth exactly this much.
            log_marginal[self.agents] = log_price + 1e-14 * (1 + abs(log_price)) - np.log(self.coefficients)
            starts.append((self._curves.units_above(log_marginal)[self.agents] / self.coefficients).sum())
        return np.array(starts)

    @property
    def floor_tolerances(self) -> Floats:
        """With exponential values an agent's share of its own floor, and of later ones, is 1/coefficient ÷ this."""
        return (1 / self.coefficients).cumsum()

    def impressions(self, supply: float) -> Floats:
        """Each agent's part of a realised supply."""
        if not supply or not len(self.agents):
            return np.zeros(len(self.agents))
        if self.is_exponential:
            floors = np.clip(supply - self.floor_starts, 0, np.diff(self.floor_starts, append=np.inf))
            shares: Floats = (floors / self.floor_tolerances)[::-1].cumsum()[::-1] / self.coefficients
            return shares
        curves = self._curves.with_tail(self._tail_log_value(supply))
        units = share_out(curves, self.agents, -np.log(self.coefficients), supply, np.zeros(len(curves)))[1]
        return np.minimum(units, self._curves.most_units[self.agents]) / self.coefficients

    def _tail_log_value(self, supply: float) -> float:
        reach = np.zeros(len(self._curves))
        reach[self.agents] = self.coefficients * supply
        return self._curves.tail_log_value(reach)
