"""The arcs that are worth pricing at every step, so that a pass over all of them is rare."""

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.sims.arcs import ArcList, Arcs
from exchange.engine.contingent.sims.indicator import IndicatorMatrix

_ARCS_PER_AGENT = 16


class Shortlist:
    _log_coefficient: Floats
    _keys: set[int]

    def __init__(self, arcs: ArcList) -> None:
        self._hold(arcs)

    def log_premiums(self, matrix: IndicatorMatrix, log_marginal: Floats) -> Floats:
        """By how much each arc's agent outbids its category's holders: the papers' unbalance, in logs."""
        bids: Floats = log_marginal[self.arcs.agent] + self._log_coefficient
        return bids - _beyond_rounding(matrix.log_prices(log_marginal, self.arcs.category))

    def include(self, category: int, agent: int, coefficient: float) -> None:
        if (key := category << 32 | agent) not in self._keys:
            self._keys.add(key)
            self.arcs += ArcList(np.array([category]), np.array([agent]), np.array([coefficient]))
            self._log_coefficient = np.append(self._log_coefficient, np.log(coefficient))

    def renew(self, arcs: Arcs, matrix: IndicatorMatrix, log_marginal: Floats) -> None:
        """Price every arc, and list those with the highest premiums, and each agent's best, however low."""
        size = _ARCS_PER_AGENT * matrix.agents + 64
        log_prices = _beyond_rounding(matrix.log_prices(log_marginal, slice(None)))
        positions, premiums, bar = np.zeros(0, np.int64), np.zeros(0), np.full(matrix.agents, -np.inf)
        for block, bids in arcs.log_bids(log_marginal):
            bids -= log_prices[block.categories].repeat(block.counts)
            agents = arcs.agent[block.arcs]
            found = (bids > bar.take(agents, mode="clip")).nonzero()[0]
            categories = block.categories[np.searchsorted(block.starts, found, side="right") - 1]
            found = found[agents[found] != matrix.holder[categories]]
            positions, premiums = np.append(positions, found + block.arcs.start), np.append(premiums, bids[found])
            if len(positions) > 2 * size or block is arcs.blocks[-1]:
                agents, bar = arcs.agent[positions], np.full(matrix.agents, -np.inf)
                np.maximum.at(bar, agents, premiums)
                own_best = np.full(matrix.agents, -1)
                at_best = (premiums == bar[agents]).nonzero()[0]
                own_best[agents[at_best]] = at_best
                highest = _highest(premiums, size)
                bar = np.minimum(bar, premiums[highest].min() if len(highest) == size else -np.inf)
                kept = np.union1d(highest, own_best[own_best >= 0])
                positions, premiums = positions[kept], premiums[kept]
        listed = arcs.listed(positions)
        if premiums.max(initial=0) > 0:
            # One agent's premiums can crowd out all others, so the best of the old list stays until none is left.
            listed += self.arcs[_highest(self.log_premiums(matrix, log_marginal), size)]
            listed = listed[np.unique(listed.keys, return_index=True)[1]]
        self._hold(listed)

    def _hold(self, arcs: ArcList) -> None:
        self.arcs = arcs
        self._log_coefficient = np.log(arcs.coefficient)
        self._keys = set(arcs.keys.tolist())


def _highest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, count)[:count] if len(values) > count else np.arange(len(values))


def _beyond_rounding(log_prices: Floats) -> Floats:
    """What a bid must exceed to count as higher."""
    return log_prices + (1e-10 + 1e-14 * np.abs(log_prices))
