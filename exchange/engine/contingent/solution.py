"""An optimal allocation, the prices that support it, and the check that they do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.sims.arcs import ArcList
from exchange.engine.groups import sums
from exchange.errors import NotCertified

LOG_GAP_LIMIT = 1e-8
SUPPLY_ERROR_LIMIT = 1e-9


@dataclass(frozen=True)
class Certificate:
    """The optimality conditions, measured on the allocation against every arc."""

    log_gap: float
    """The most by which a holder's marginal value is below the best in its category, in logs."""
    supply_error: float
    """The largest share of a category that is allocated twice, or left over though it has a price."""


@dataclass(frozen=True)
class Solution:
    problem: Problem
    matrix: ArcList
    """The regular indicator matrix. A few of its arcs may carry nothing."""
    impressions: Floats
    """Per arc of `matrix`."""
    log_marginal: Floats
    """Per agent, the value of a unit. At a corner of a table it lies between the slopes on either side."""
    shortlist: ArcList
    """The arcs nearest to entering, for a restart."""
    steps: int
    """How many arcs the search set or cleared."""

    @cached_property
    def units(self) -> Floats:
        return self._per_agent(self.matrix.coefficient * self.impressions)

    @cached_property
    def quantities(self) -> Floats:
        """Each agent's impressions."""
        return self._per_agent(self.impressions)

    @cached_property
    def values(self) -> Floats:
        return self.problem.curves.value(self.units)

    @property
    def surplus(self) -> float:
        return float(self.values.sum())

    @cached_property
    def log_prices(self) -> Floats:
        """Per category, the most that an agent would pay for one more impression."""
        return self.problem.arcs.best_log_bids(self._supported_log_marginal)

    @property
    def shadow_prices(self) -> Floats:
        return np.exp(self.log_prices)

    @cached_property
    def allocation(self) -> sparse.csr_array:
        """Impressions, with a row per agent and a column per category."""
        held = self.impressions > 0
        places = self.matrix.agent[held], self.matrix.category[held]
        return sparse.csr_array((self.impressions[held], places), shape=self.problem.arcs.matrix.shape[::-1])

    @cached_property
    def components(self) -> list[tuple[Ints, Ints]]:
        """The categories that are allocated together, with the agents that hold them."""
        agents = self.allocation.shape[0]
        graph = sparse.block_array([[None, self.allocation], [self.allocation.T, None]])
        label = csgraph.connected_components(graph, directed=False)[1]
        order = np.argsort(label, kind="stable")
        groups = [nodes for nodes in np.split(order, np.flatnonzero(np.diff(label[order])) + 1) if len(nodes) > 1]
        return [(nodes[nodes >= agents] - agents, nodes[nodes < agents]) for nodes in groups]

    def exchange_rates(self, categories: Ints) -> Floats:
        """A component's pseudo prices: how many impressions of its first category one of each is worth."""
        if np.isneginf(self.log_prices[categories]).any():
            return np.ones(len(categories))
        rates: Floats = np.exp(np.minimum(self.log_prices[categories] - self.log_prices[categories[0]], 700))
        return rates

    @cached_property
    def certificate(self) -> Certificate:
        supply = self.problem.supply
        left = supply - np.bincount(self.matrix.category, self.impressions, len(supply))
        error = np.where(np.isfinite(self.log_prices), np.abs(left), -left)[supply > 0] / supply[supply > 0]
        return Certificate(float(self._log_gaps[0].max(initial=0)), float(error.max(initial=0)))

    @property
    def is_certified(self) -> bool:
        gaps, log_prices = self._log_gaps
        # Beyond 100,000 a logarithm's own rounding exceeds the limit.
        within = (gaps <= np.maximum(LOG_GAP_LIMIT, 1e-13 * np.abs(log_prices))).all()
        return bool(within and self.certificate.supply_error <= SUPPLY_ERROR_LIMIT and (self.impressions >= 0).all())

    def certified(self) -> "Solution":
        if self.problem.must_certify and not self.is_certified:
            raise NotCertified(
                f"the allocation misses its optimality conditions ({self.certificate}); "
                "bring the coefficients and supplies closer in size"
            )
        return self

    @cached_property
    def _supported_log_marginal(self) -> Floats:
        """Marginal values recomputed from the allocation. The search's own only choose within a table's corner."""
        curves = self.problem.curves
        spread = np.where(curves.stepped, SUPPLY_ERROR_LIMIT, 0)
        lowest, highest = curves.log_marginal(self.units * (1 + spread)), curves.log_marginal(self.units * (1 - spread))
        return np.clip(self.log_marginal, lowest, highest)

    @cached_property
    def _log_gaps(self) -> tuple[Floats, Floats]:
        held = self.matrix[(self.impressions > 0) & np.isfinite(self.log_prices[self.matrix.category])]
        log_prices = self.log_prices[held.category]
        return log_prices - (self._supported_log_marginal[held.agent] + np.log(held.coefficient)), log_prices

    def _per_agent(self, amounts: Floats) -> Floats:
        return sums(self.matrix.agent, amounts, len(self.problem.curves))
