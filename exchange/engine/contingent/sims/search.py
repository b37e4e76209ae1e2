"""SIMS: standardise each component of a regular indicator matrix, and change the matrix until it is optimal."""

from collections.abc import Iterator

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.curves import Curves
from exchange.engine.contingent.sims.arcs import ArcList, Arcs
from exchange.engine.contingent.sims.forest import sums_between
from exchange.engine.contingent.sims.indicator import IndicatorMatrix
from exchange.engine.contingent.sims.shortlist import Shortlist
from exchange.engine.contingent.sims.standardised import share_out
from exchange.engine.groups import sums
from exchange.engine.noise import first_max

_ROUNDING = 1e-14
_TIED_RATIO = 1e-12
"""Arcs that run dry this nearly together tie. It is far within the certificate's limit on supply."""
_LOWEST_LOG_PSEUDO_PRICE = -500.0
_MAX_RETURNS = 2_000
_BRIDGES_PER_AGENT = 10


class Search:
    """The allocation stays feasible and its surplus never falls, as in the primal simplex method."""

    def __init__(self, arcs: Arcs, curves: Curves, matrix: IndicatorMatrix, shortlist: ArcList) -> None:
        self._arcs, self._curves, self.matrix = arcs, curves, matrix
        self.shortlist = Shortlist(shortlist)
        self.log_marginal = curves.log_dropout.copy()
        held, flows = matrix.allocation()
        self.units = sums(held.agent, held.coefficient * flows, len(curves))
        self._generator = np.random.default_rng(0)
        self._is_cycling = False
        self._bridges_left = 0

    def steps(self, *, only_shortlist: bool = False) -> Iterator[None]:
        """Run to the optimum among all arcs, or among the shortlisted ones, pausing after each change to the matrix."""
        matrix = self.matrix
        alone = np.bincount(matrix.forest.tree)[matrix.forest.tree[: matrix.agents]] == 1
        self.log_marginal[alone] = self._curves.log_marginal(self.units)[alone]
        joined = np.flatnonzero(~alone)
        unsolved = joined[np.unique(matrix.forest.tree[joined], return_index=True)[1]].tolist()
        self._bridges_left = _BRIDGES_PER_AGENT * matrix.agents if only_shortlist else 0
        seen: set[int] = set()
        returns = 0
        while returns < _MAX_RETURNS:
            while unsolved:
                if halves := self._solve_component(unsolved.pop()):
                    unsolved += halves
                    yield
            # Surplus cannot have risen since a matrix was last seen. Random choices lead out of such a cycle.
            self._is_cycling = matrix.fingerprint in seen
            returns += self._is_cycling
            seen.add(matrix.fingerprint)
            if (entering := self._entering(only_shortlist)) is None:
                return
            unsolved.append(self._enter(entering))
            yield

    def _solve_component(self, agent: int) -> list[int]:
        """Move towards the optimum of an agent's component. If an arc runs dry, clear it and name what is unsolved."""
        matrix, forest = self.matrix, self.matrix.forest
        tour = forest.tour(agent)
        if not len(tour):
            self.log_marginal[agent], self.units[agent] = self._alone(agent)
            return []
        nodes, at = forest.visits(tour)
        log_pseudo_price = matrix.rise[tour].cumsum()
        log_pseudo_price = np.maximum(log_pseudo_price - log_pseudo_price.max(), _LOWEST_LOG_PSEUDO_PRICE)
        pseudo_price = np.exp(log_pseudo_price)
        # Everything is now counted in the standard good, at one position of the tour for each node.
        excess = np.zeros(len(tour))
        excess[at] = pseudo_price[at] * matrix.stock[nodes]
        is_agent = nodes < matrix.agents
        agents, at = nodes[is_agent], at[is_agent]
        log_cost = log_pseudo_price[at]
        log_price, units = share_out(self._curves, agents, log_cost, excess.sum(), self.units)

        turnover, taken = excess.copy(), pseudo_price[at] * units
        excess[at] -= taken
        turnover[at] += taken
        edges, to_agent, to_category = forest.edges(tour)
        target = sums_between(excess, to_category, to_agent, int(turnover.argmax()))
        passed = turnover.cumsum() - turnover
        side = np.abs(passed[to_agent] - passed[to_category])
        target[np.abs(target) <= _ROUNDING * np.minimum(side, passed[-1] + turnover[-1] - side)] = 0
        target /= pseudo_price[to_category]

        short = (target < 0).nonzero()[0]
        self.log_marginal[agents] = log_price + log_cost
        if not len(short):
            matrix.flow[edges], self.units[agents] = target, units
            return []
        flow = matrix.flow[edges]
        reach = flow[short] / (flow[short] - target[short])
        first = self._least(reach)
        matrix.flow[edges] = np.maximum(flow + reach[first] * (target - flow), 0)
        self.units[agents] += reach[first] * (units - self.units[agents])
        category, loser = self._clear(int(edges[short[first]]))
        matrix.fold(category)
        keeper = int(matrix.holder[category])
        return [keeper] if reach[first] > 0 and self._bridge(keeper, loser) else [keeper, loser]

    def _bridge(self, buyer: int, seller: int) -> bool:
        """Join two sides that have just parted by the arc along which the buyer's side would next outbid the other.

        Solving each side alone would usually lead to this same arc, at three times the cost. If it is the wrong one it
        runs dry at once. The number of bridges is limited, so that the search still ends.
        """
        if not self._bridges_left:
            return False
        tree, arcs = self.matrix.forest.tree, self.shortlist.arcs
        across = (tree[arcs.agent] == tree[buyer]) & (tree[self.matrix.holder[arcs.category]] == tree[seller])
        premiums = np.where(across, self.shortlist.log_premiums(self.matrix, self.log_marginal), -np.inf)
        if premiums[best := first_max(premiums)] == -np.inf:
            return False
        self._bridges_left -= 1
        self._enter(best)
        return True

    def _alone(self, agent: int) -> tuple[float, float]:
        stock = self.matrix.stock[agent]
        if self._curves.all_exponential:
            return self._curves.log_dropout[agent] - stock, stock
        return share_out(self._curves, np.array([agent]), np.zeros(1), stock, self.units)[0], stock

    def _entering(self, only_shortlist: bool) -> int | None:
        """The shortlisted arc with the highest premium, or None if none has any."""
        premiums = self.shortlist.log_premiums(self.matrix, self.log_marginal)
        if not (premiums.max(initial=0) > 0 or only_shortlist):
            self.shortlist.renew(self._arcs, self.matrix, self.log_marginal)
            premiums = self.shortlist.log_premiums(self.matrix, self.log_marginal)
        if not premiums.max(initial=0) > 0:
            return None
        entering = np.flatnonzero(premiums > 0)
        return int(self._generator.choice(entering) if self._is_cycling else entering[first_max(premiums[entering])])

    def _enter(self, position: int) -> int:
        matrix, arcs = self.matrix, self.shortlist.arcs
        category, agent, coefficient = (
            int(arcs.category[position]),
            int(arcs.agent[position]),
            arcs.coefficient[position],
        )
        node = matrix.unfold(category)
        if matrix.forest.tree[node] != matrix.forest.tree[agent]:
            matrix.add(category, agent, coefficient, 0.0)
            return agent
        # The arc closes a profitable trading cycle. Trade round it until an arc runs dry, which keeps the matrix
        # regular. At pseudo prices, every agent but the entering one gives exactly what it gets.
        path = matrix.forest.path(node, agent)
        edges, gives = path >> 1, path & 1 == 0
        log_price = self.log_marginal[matrix.forest.head[2 * edges]] + matrix.rise[2 * edges + 1]
        rate = np.exp(np.clip(log_price[0] - log_price, _LOWEST_LOG_PSEUDO_PRICE, -_LOWEST_LOG_PSEUDO_PRICE))
        room = matrix.flow[edges[gives]] / rate[gives]
        first = self._least(room)
        matrix.flow[edges] = np.maximum(matrix.flow[edges] + np.where(gives, -rate, rate) * room[first], 0)
        self.units[agent] += room[first] * (coefficient - rate[-1] * matrix.coefficient[edges[-1]])
        emptied, _ = self._clear(int(edges[gives][first]))
        matrix.add(category, agent, coefficient, room[first])
        matrix.fold(emptied)
        return agent

    def _clear(self, edge: int) -> tuple[int, int]:
        category, agent = self.matrix.ends(edge)
        self.shortlist.include(category, agent, self.matrix.coefficient[edge])
        self.matrix.remove(edge)
        return category, agent

    def _least(self, ratios: Floats) -> int:
        tied: Ints = np.flatnonzero(ratios <= ratios.min() * (1 + _TIED_RATIO))
        return int(self._generator.choice(tied) if self._is_cycling else tied[0])
