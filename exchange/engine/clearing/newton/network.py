"""A market as a network, in which money flows along edges between traders and items.

A trader is a group of lots, a buyer, or a tranche of a buyer's quantity. An edge is one of its choices, and
ends at one of three things:

    an item      the lot sells as that item, or the buyer buys it
    a basket     a smooth buyer with `max_cpm` buys its items, in the shares that their prices call for
    the ground   the money is idle: stock unsold at its floor, or budget unspent at `max_cpm`
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.newton.tranches import NO_TRANCHES, Tranches
from exchange.engine.groups import starts_of, sums


@dataclass(frozen=True)
class Network:
    fixed_demand: Floats
    """Money spent on each item at any price."""
    smooth: Buyers
    """Buyers whose shares are a function of prices, each with a basket. One with a cap is also a trader."""
    sellers: int
    """Sellers are the first traders."""
    size: Floats
    """Q, per trader: thousands of impressions, or a budget. A tranche's are valued at its item's price."""
    elasticity: Floats
    """ε, per trader: 1 where `size` is valued at the trader's own worth, and otherwise 0."""
    entropy: Floats
    """τ, per trader: 1 / (σ - 1) for a CES buyer that is too nearly linear to be smooth, and otherwise 0."""
    trader: Ints
    end: Ints
    offset: Floats
    """o, per edge: what is added to the log price of its end. On an edge to the ground, the log of a floor or cap."""
    regularisation: float
    """δ: added to each slack in the Newton matrix, or a tight edge's entry would round the others away."""
    rationed: bool = False
    """Whether this is the fair rule's network, where a trader that trades less of its size is keener to trade."""
    tranches: Tranches = NO_TRANCHES
    """They are the last traders. Each has an edge to its item, and these are the last edges."""

    @property
    def items(self) -> int:
        return len(self.fixed_demand)

    @property
    def traders(self) -> int:
        return len(self.size)

    @property
    def baskets(self) -> slice:
        """Ends are numbered items first, then baskets, then the ground."""
        return slice(self.items, self.ground)

    @property
    def ground(self) -> int:
        return self.items + len(self.smooth)

    @property
    def tranche_edges(self) -> slice:
        return slice(len(self.trader) - len(self.tranches), None)

    @cached_property
    def trader_sign(self) -> Floats:
        """s: 1 for a seller, which looks for the highest price, and -1 for a buyer."""
        return np.where(np.arange(self.traders) < self.sellers, 1.0, -1.0)

    @cached_property
    def sign(self) -> Floats:
        return self.trader_sign[self.trader]

    @cached_property
    def selling(self) -> Mask:
        return self.trader < self.sellers

    @cached_property
    def idle(self) -> Mask:
        return np.asarray(self.end == self.ground)

    @cached_property
    def item_edges(self) -> tuple[Ints, Ints]:
        """The edges that end at items, which are in the order of their traders, and where each trader's start."""
        edges = np.flatnonzero(self.end < self.items)
        return edges, starts_of(self.trader[edges], self.traders)

    @cached_property
    def trader_degree(self) -> Floats:
        return self.by_trader(np.ones(len(self.trader)))

    @cached_property
    def selling_degree(self) -> Floats:
        return self.by_end(self.selling)

    @cached_property
    def buying_degree(self) -> Floats:
        return self.by_end(~self.selling)

    def by_trader(self, values: NDArray[Any]) -> Floats:
        return sums(self.trader, values, self.traders)

    def by_end(self, values: NDArray[Any]) -> Floats:
        return sums(self.end, values, self.ground + 1)

    def at_ends(
        self, items: Floats, baskets: Floats | float, ground: float, edges: Ints | slice = slice(None)
    ) -> Floats:
        """For each of `edges`, the value that its end has."""
        values = np.full(self.ground + 1, ground, float)
        values[: self.items], values[self.baskets] = items, baskets
        return values[self.end[edges]]

    def bids(self, log_price: Floats, log_index: Floats | float, edges: Ints | slice = slice(None)) -> Floats:
        """s (L + o): how much each of `edges` appeals to its trader. L is the log price of the edge's end."""
        return self.sign[edges] * (self.at_ends(log_price, log_index, 0.0, edges) + self.offset[edges])

    def size_at(self, log_price: Floats) -> Floats:
        """Q, with each tranche's in money."""
        if not self.tranches:
            return self.size
        return np.append(self.size[: -len(self.tranches)], self.tranches.size * np.exp(log_price[self.tranches.item]))

    def trader_money(self, log_price: Floats, log_worth: Floats, traders: Ints | slice = slice(None)) -> Floats:
        """M = Q exp(ε v): the money that each of `traders` has to place on its edges."""
        return self.size_at(log_price)[traders] * np.exp(self.elasticity[traders] * log_worth)
