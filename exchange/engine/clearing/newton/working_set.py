"""The edges that the solver carries. The others wait, and join if prices come to favour them.

When many goods share one price, each lot is indifferent between hundreds of them. Any well-spread sample of those
edges can carry the same money, and so gives the same prices.
"""

from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats, Mask
from exchange.engine.clearing.newton.conditions import Point
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.segments import TINY
from exchange.engine.groups import maxima, sums
from exchange.engine.noise import best_of_each

_LEAST_SAMPLED = 10_000
"""So few edges cost little, and are all carried."""
_EDGES_PER_LOT = 3
_EDGES_PER_ITEM = 6
_LEAD_IN_BARRIERS = 0.3
_LEAST_LEAD = 1e-9
"""An edge that leads by less is tied."""


class WorkingSet:
    def __init__(self, whole: Network, appeal: Floats | None = None) -> None:
        """A lot is expected to split itself in proportion to `exp(appeal)` of its edges. With none, all are carried."""
        self._whole, self._carried = whole, np.ones(len(whole.trader), bool)
        if appeal is not None and whole.selling.sum() >= _LEAST_SAMPLED:
            self._carried[whole.selling] = _sample(whole, appeal[whole.selling])
        if whole.rationed:  # Their gaps depend on their flows, so prices alone cannot call them in.
            self._carried |= whole.idle
        self.network = self._carried_network()
        self._waiting = np.flatnonzero(~self._carried)
        self._trader, self._end = whole.trader[self._waiting], whole.end[self._waiting]
        self._offset = whole.offset[self._waiting]

    def widened(self, point: Point, barrier: float) -> Point:
        """The point on `network`, which each item's and each lot's best waiting edge has joined if it leads."""
        whole, network, leads = self._whole, self.network, self._leads(point)
        ahead = np.flatnonzero(leads > max(_LEAD_IN_BARRIERS * barrier, _LEAST_LEAD))
        if not len(ahead):
            return point
        money = whole.trader_money(point.log_price, point.log_worth)
        lead, trader, end = leads[ahead], self._trader[ahead], self._end[ahead]
        picked = np.union1d(best_of_each(end, lead * money[trader]), best_of_each(trader, lead))
        usual = network.by_end(point.flow * network.selling) / np.maximum(network.selling_degree, 1)
        usual[whole.ground] = np.inf
        flow, slack = np.zeros((2, len(self._carried)))
        flow[self._carried], slack[self._carried] = point.flow, point.slack
        joining = self._waiting[ahead[picked]]
        flow[joining] = np.minimum((money / (network.trader_degree + 1))[trader[picked]], usual[end[picked]])
        slack[joining] = np.maximum(lead[picked], barrier)
        self._carried[joining], self._offset[ahead[picked]] = True, -np.inf
        self.network = self._carried_network()
        return replace(point, flow=flow[self._carried], slack=slack[self._carried])

    def on_all_edges(self, point: Point) -> Point:
        """For a point of the present `network`."""
        flow, slack = np.zeros((2, len(self._carried)))
        slack[self._waiting] = -self._leads(point)
        flow[self._carried], slack[self._carried] = point.flow, point.slack
        return replace(point, flow=flow, slack=slack)

    def _leads(self, point: Point) -> Floats:
        """By how much each waiting edge bids more than its lot is worth."""
        ends = np.zeros(self._whole.ground + 1)
        ends[: self._whole.items] = point.log_price
        leads: Floats = ends.take(self._end) + self._offset - point.log_worth.take(self._trader)
        return leads

    def _carried_network(self) -> Network:
        whole, carried = self._whole, np.flatnonzero(self._carried)
        return replace(whole, trader=whole.trader[carried], end=whole.end[carried], offset=whole.offset[carried])


def _sample(whole: Network, appeal: Floats) -> Mask:
    """Sellers' edges, drawn by their shares of their lot's money and of their item's. None is left without one."""
    trader, end = whole.trader[whole.selling], whole.end[whole.selling]
    pull = np.exp(appeal - maxima(trader, appeal, whole.sellers, -np.inf)[trader])
    of_lot = pull / sums(trader, pull, 0)[trader]
    amount = of_lot * whole.size[trader] + TINY
    of_item = amount / sums(end, amount, 0)[end]
    luck = np.random.default_rng(0).random(len(trader))
    drawn: Mask = luck < _EDGES_PER_LOT * of_lot + _EDGES_PER_ITEM * of_item * (end < whole.items)
    drawn[best_of_each(trader, of_lot * (2 - luck))] = drawn[best_of_each(end, of_item)] = True
    return drawn
