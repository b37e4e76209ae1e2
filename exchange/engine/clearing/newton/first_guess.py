"""Rough prices at little cost, to start Newton's method and to tell it which edges matter.

This is plain tâtonnement with momentum, in a market where every choice is softened by a temperature.
A softened lot splits itself in proportion to `price ** (1 / temperature)`, so a round costs two sparse products.
"""

from dataclasses import dataclass, replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.segments import TINY
from exchange.engine.control import Deadline
from exchange.engine.groups import sums
from exchange.engine.noise import dot

_WARMING_UP = ((1.0, 4), (0.3, 6), (0.1, 8), (0.03, 15), (0.012, 20))
_LAST_STAGE = (0.005, 35)
"""Stages are a temperature and a number of rounds."""
_MOST_WARM_IMBALANCE = 0.005
_LARGEST_EXPONENT = 600.0
"""exp(600) is 4e260, which leaves a float room for sums and products."""
_MARGIN_PER_DEGREE = 11
"""A choice this many temperatures behind the best gets exp(-11), or 2e-5, of a softened lot."""
_FRICTION = 1.7
"""Momentum loses this multiple of the root of the temperature in each round."""
_LEVEL_STEP = 0.5
"""Of Newton's step for the level of all prices."""
_CAP_SLOPE = 30
"""A buyer counts as fully sensitive to its cap once the odds that it stays out are one in this many."""


@dataclass(frozen=True)
class Guess:
    prices: Floats
    margin: float
    """How far in logs two of them may be out of line."""
    soft_log_price: Floats
    temperature: float

    def appeal(self, network: Network) -> Floats:
        """By edge, the log of its part in its softened lot. Unlike `prices`, these balance supply and demand."""
        return network.bids(self.soft_log_price, np.nan) / self.temperature


def first_guess(graph: Graph, start: Floats | None, deadline: Deadline) -> Guess:
    """`start` may have NaNs."""
    market = _SoftMarket(graph, deadline)
    if start is not None and np.isfinite(start).any():
        known = np.where(np.isfinite(start), start, 0)
        market.log_price = np.log(np.maximum(graph.canonical(known), TINY))
        market.adjust(*_LAST_STAGE)
    if not market.imbalance < _MOST_WARM_IMBALANCE:
        market.log_price = np.log(_money_per_stock(graph))
        for stage in (*_WARMING_UP, _LAST_STAGE):
            market.adjust(*stage)
    prices = graph.canonical(np.exp(market.log_price))
    return Guess(prices, _MARGIN_PER_DEGREE * market.temperature, market.log_price, market.temperature)


def _money_per_stock(graph: Graph) -> Floats:
    buyers = graph.buyers
    floors = graph.canonical(np.zeros(graph.items))[buyers.item[buyers.starts[:-1]]]
    money = sums(buyers.item, (buyers.spendable(np.log(floors)) / np.diff(buyers.starts))[buyers.owner], graph.items)
    offers = graph.kind_items @ (money / (graph.item_kinds @ graph.kind_stock))
    return graph.cheapest(graph.item_kinds, offers)


class _SoftMarket:
    def __init__(self, graph: Graph, deadline: Deadline) -> None:
        self._graph, self._deadline = graph, deadline
        self._item_kinds = graph.item_kinds.astype(float)
        self.log_price = np.zeros(graph.items)
        self.temperature = self.imbalance = np.inf

    def adjust(self, coolest: float, rounds: int) -> None:
        graph, buyers, log_price = self._graph, self._graph.buyers, self.log_price
        # Powers of prices must stay within the range of a float.
        temperature = max(coolest, float(np.ptp(log_price)) / (1.9 * _LARGEST_EXPONENT))
        middle = (log_price.max() + log_price.min()) / 2

        def powers(logs: Floats) -> Floats:
            return np.exp(np.clip(logs / temperature, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

        soft = replace(buyers, rho=np.minimum(buyers.rho, 1 / (1 + temperature)))
        kind_items, floor_pull = self._item_kinds.T, powers(np.log(graph.lot_floor + TINY) - middle)
        capped = np.isfinite(soft.log_cap).any()
        floor_money = graph.lot_stock * graph.lot_floor
        slope, velocity = soft.sigma, np.zeros(graph.items)
        for _ in range(rounds):
            self._deadline.check()
            pull = powers(log_price - middle)
            lot_pull = (kind_items @ pull)[graph.lot_kind] + floor_pull
            stock = pull * (self._item_kinds @ sums(graph.lot_kind, graph.lot_stock / lot_pull, graph.kinds))
            unsold = floor_pull / lot_pull
            wavering = dot(floor_money, unsold * (1 - unsold))
            shares, log_index = soft.choose(log_price)
            spending = soft.spendable(log_index)
            if capped:
                odds_against = powers(log_index - soft.log_cap)
                spending = spending / (1 + odds_against)
                wavering += dot(spending, odds_against / (1 + odds_against))
                slope = soft.sigma + np.minimum(_CAP_SLOPE * odds_against, 1) / temperature
            line_money = shares * spending[soft.owner]
            demand, supply = sums(soft.item, line_money, graph.items) + TINY, stock * np.exp(log_price) + TINY
            elasticity = sums(soft.item, line_money * slope[soft.owner], graph.items) / demand
            velocity *= max(0.0, 1 - _FRICTION * temperature**0.5)
            velocity += (np.log(demand) - np.log(supply)) / (1 / temperature + elasticity)
            # Where many items share stock, their common level would creep. It answers only to floors and caps.
            level = np.log(demand.sum() / supply.sum()) / (1 + wavering / (temperature * supply.sum()))
            log_price = np.clip(log_price + velocity + _LEVEL_STEP * level, -100, 100)
        self.log_price, self.temperature = log_price, temperature
        self.imbalance = np.abs(demand - supply).sum() / (demand + supply).sum()
