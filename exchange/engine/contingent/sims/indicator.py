"""A regular indicator matrix, with a feasible allocation on it."""

from collections import defaultdict

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.sims.arcs import ArcList
from exchange.engine.contingent.sims.forest import Forest, acyclic


def regular_part(arcs: ArcList, agents: int) -> Ints:
    """The positions of the arcs that close no cycle with earlier ones."""
    contested = np.bincount(arcs.category)[arcs.category] > 1
    among = np.flatnonzero(contested)
    return np.append(np.flatnonzero(~contested), among[acyclic(arcs.agent[among], agents + arcs.category[among])])


class IndicatorMatrix:
    """A matrix is regular exactly when its arcs form a forest, whose trees are the components.

    Most categories have one holder. They stay out of `forest` and count in their holder's `stock`, so that a step
    costs in proportion to the number of agents. Agents are the forest's first nodes, and categories follow.
    """

    def __init__(self, supply: Floats, agents: int, arcs: ArcList, weights: Floats) -> None:
        """Divide each category among its `arcs` by weight. They must be regular."""
        self.supply, self.agents = supply, agents
        weights = weights + 1e-300
        is_shared = np.bincount(arcs.category, minlength=len(supply))[arcs.category] > 1
        flows = supply[arcs.category] * (weights / np.bincount(arcs.category, weights)[arcs.category])
        shared, whole = arcs[is_shared], arcs[~is_shared]

        # Any one holder fixes a category's price. Without one the price is infinite, and no arc asks to enter.
        self.holder, self.holder_coefficient = np.zeros(len(supply), np.int64), np.full(len(supply), np.inf)
        self.holder[arcs.category], self.holder_coefficient[arcs.category] = arcs.agent, arcs.coefficient
        self.holder_log_coefficient = np.log(self.holder_coefficient)
        self._whole_units = np.zeros(len(supply))
        self._whole_units[whole.category] = whole.coefficient * supply[whole.category]
        self.stock = np.concatenate([np.bincount(self.holder, self._whole_units, agents), supply])
        """Per node: an agent's units from the categories that it holds alone, or a category's supply."""

        capacity = 2 * agents + 2
        self.forest = Forest(agents + len(supply), capacity, shared.agent, agents + shared.category)
        self.coefficient, self.flow = np.ones(capacity), np.zeros(capacity)
        self.coefficient[: len(shared)], self.flow[: len(shared)] = shared.coefficient, flows[is_shared]
        self.rise = np.log(self.coefficient).repeat(2) * np.tile([-1, 1], capacity)
        """Per half edge: how the log pseudo price changes along it."""
        self._edges: dict[int, list[int]] = defaultdict(list)
        for edge, category in enumerate(shared.category.tolist()):
            self._edges[category].append(edge)
        self.fingerprint = 0
        """Equal whenever the same arcs are set."""
        self.changes = 0

    def ends(self, edge: int) -> tuple[int, int]:
        """An edge's category and agent."""
        return int(self.forest.head[2 * edge + 1]) - self.agents, int(self.forest.head[2 * edge])

    def log_prices(self, log_marginal: Floats, categories: Ints | slice) -> Floats:
        prices: Floats = log_marginal[self.holder[categories]] + self.holder_log_coefficient[categories]
        return prices

    def unfold(self, category: int) -> int:
        """Bring a category into the forest, and return its node."""
        if category not in self._edges:
            holder = int(self.holder[category])
            self._link(category, holder, self.holder_coefficient[category], self.supply[category])
            self._whole_units[category] = 0
            self._restock(holder)
        return self.agents + category

    def add(self, category: int, agent: int, coefficient: float, flow: float) -> None:
        """Set an arc between two components. The category must be unfolded."""
        self._link(category, agent, coefficient, flow)
        self.fingerprint ^= hash((category, agent))
        self.changes += 1

    def remove(self, edge: int) -> None:
        """Clear an arc. Its category needs `fold` before the next component is solved."""
        category, agent = self.ends(edge)
        self.forest.cut(edge)
        self._edges[category].remove(edge)
        self.fingerprint ^= hash((category, agent))
        self.changes += 1

    def fold(self, category: int) -> None:
        """Note who holds a category now, and take it out of the forest if that is one agent."""
        edge, *others = self._edges[category]
        holder = self.holder[category] = self.ends(edge)[1]
        self.holder_coefficient[category] = self.coefficient[edge]
        self.holder_log_coefficient[category] = self.rise[2 * edge + 1]
        if not others:
            self.forest.cut(edge)
            del self._edges[category]
            self._whole_units[category] = self.coefficient[edge] * self.supply[category]
            self._restock(holder)

    def allocation(self) -> tuple[ArcList, Floats]:
        """The arcs that are set, and the impressions on each."""
        alone = np.isfinite(self.holder_coefficient)
        alone[list(self._edges)] = False
        whole = np.flatnonzero(alone)
        edges = np.array([edge for edges in self._edges.values() for edge in edges], np.int64)
        head = self.forest.head
        shared = ArcList(head[2 * edges + 1] - self.agents, head[2 * edges], self.coefficient[edges])
        arcs = ArcList(whole, self.holder[whole], self.holder_coefficient[whole]) + shared
        return arcs, np.concatenate([self.supply[whole], self.flow[edges]])

    def _link(self, category: int, agent: int, coefficient: float, flow: float) -> None:
        edge = self.forest.link(agent, self.agents + category)
        self._edges[category].append(edge)
        self.coefficient[edge], self.flow[edge] = coefficient, flow
        self.rise[2 * edge + 1] = np.log(coefficient)
        self.rise[2 * edge] = -self.rise[2 * edge + 1]

    def _restock(self, agent: int) -> None:
        # Summed afresh: subtracting a large category would leave its rounding behind.
        self.stock[agent] = self._whole_units[self.holder == agent].sum()
