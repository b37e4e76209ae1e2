"""Where several prices clear, the lowest.

Buyers of quantities leave prices open when they take some stock exactly. An allocation that is an equilibrium at some
prices is one at all that clear, so prices can fall for as long as nobody would change its part in it.
"""

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.ties import TIE, Ties
from exchange.engine.groups import maxima
from exchange.engine.noise import RELATIVE_NOISE


def lowest_prices(graph: Graph, ties: Ties, option_money: Floats) -> Floats:
    """For each item. They differ from those of `ties` only where a price was open."""
    buyers, prices = graph.buyers, ties.prices
    if not buyers.limited.any():
        return prices
    spent = buyers.total(ties.line_money + ties.option_lines.T @ option_money)
    log_index = buyers.choose(np.log(prices))[1]
    full_cost = buyers.quantity * np.exp(log_index)
    # Any buyer but one that has its quantity would want more at a lower price, once that is below its cap.
    wanting = spent < full_cost * (1 - RELATIVE_NOISE)
    priced_out = wanting & ~buyers.linear & (log_index > buyers.log_cap + TIE)
    indifferent_at = np.where(
        buyers.linear[buyers.owner],
        np.exp(np.minimum(log_index, buyers.log_cap)[buyers.owner] + buyers.relative_log_weight),
        prices[buyers.item],
    )
    least = maxima(buyers.item, indifferent_at * (wanting & ~priced_out)[buyers.owner], graph.items, 0)
    sellers = _Sellers(graph, ties, option_money)
    unchecked, waiting = sellers.lowest(least), buyers.select(priced_out)
    # A buyer that is priced out stops its items together. Some of them stop sooner, which frees the rest to fall on.
    for _ in range(graph.items):
        falling = unchecked < prices * (1 - TIE)
        stops = maxima(waiting.item, _tempting_prices(waiting, prices, falling), graph.items, 0)
        lower = sellers.lowest(np.maximum(least, stops))
        if not (fell := lower < prices * (1 - 2 * TIE)).any():
            break
        prices = np.where(fell, lower, prices)
    return prices


def _tempting_prices(buyers: Buyers, prices: Floats, falling: Mask) -> Floats:
    """By line, the price at which its buyer's index reaches its cap, if all that are `falling` fall in proportion."""
    shares, log_index = buyers.choose(np.log(prices))
    share, excess = buyers.total(shares * falling[buyers.item]), np.maximum(log_index - buyers.log_cap, 0)
    power = np.where(buyers.rho == 0, 1e-100, -buyers.rho * buyers.sigma)
    log_factor = np.log1p(np.maximum(np.expm1(-power * excess) / share, -1)) / power
    return prices[buyers.item] * np.exp(np.where(falling[buyers.item], log_factor[buyers.owner], 0))


class _Sellers:
    def __init__(self, graph: Graph, ties: Ties, option_money: Floats) -> None:
        self._graph, self._groups = graph, ties.sellers
        used = np.flatnonzero(ties.selling & (option_money > 0))
        self._group: Ints = ties.option_trader[used]
        self._item = ties.option_items.indices[ties.option_items.indptr[used]]
        self._lots = np.flatnonzero(ties.lot_trader >= 0)
        self._lot_group = ties.lot_trader[self._lots]

    def lowest(self, least: Floats) -> Floats:
        """The lowest prices from `least` up at which each lot still sells to its best use."""
        graph, prices = self._graph, least
        while True:
            offers = graph.best_offers(prices)
            worth = np.maximum(offers[graph.lot_kind], graph.lot_floor)[self._lots]
            group_worth = maxima(self._lot_group, worth, self._groups, 0)
            raised = np.maximum(prices, maxima(self._item, group_worth[self._group], graph.items, 0))
            if (raised == prices).all():
                return graph.canonical(prices)
            prices = raised
