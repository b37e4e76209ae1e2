"""The equilibrium conditions as a network in which money flows between items and hubs.

A hub is a group of lots or a buyer. Each hub and each item has a *level*, which is a log price. An edge
carries money only when it has no slack. For a seller the slack is `hub - (end + offset)`: a lot's worth is
at least every price that it can earn. For a buyer it is the reverse.

An edge ends at an item, at the price index of a smooth buyer, or at the ground, whose level is 0. Money on
an edge to the ground is idle: stock unsold at its floor, or budget unspent at `max_cpm`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.groups import starts_of, sums


@dataclass(frozen=True)
class Network:
    fixed_demand: Floats
    """Money spent on each item at any price."""
    smooth: Buyers
    """Buyers whose shares are computed from prices. One with a cap also has a hub, which decides its spending."""
    sellers: int
    """Sellers are the first hubs."""
    size: Floats
    elasticity: Floats
    """A hub passes `size * exp(elasticity * level)` in money. Buyers have no elasticity."""
    taste: Floats
    """Per hub, 1 / (σ - 1) for a CES buyer that is too nearly linear to be smooth, and otherwise 0."""
    hub: Ints
    end: Ints
    offset: Floats
    least_slack: float
    """No edge is stiffer than one with this slack, or rounding would drown the rest of the Newton matrix."""
    rationed: bool = False
    """Whether an idle edge gains slack as its hub trades less: minus the log of the share that it trades."""

    @property
    def items(self) -> int:
        return len(self.fixed_demand)

    @property
    def hubs(self) -> int:
        return len(self.size)

    @property
    def ground(self) -> int:
        """Ends are numbered items first, then smooth buyers, then the ground."""
        return self.items + len(self.smooth)

    @cached_property
    def hub_sign(self) -> Floats:
        return np.where(np.arange(self.hubs) < self.sellers, 1.0, -1.0)

    @cached_property
    def sign(self) -> Floats:
        return self.hub_sign[self.hub]

    @cached_property
    def selling(self) -> Mask:
        return self.hub < self.sellers

    @cached_property
    def idle(self) -> Mask:
        return np.asarray(self.end == self.ground)

    @cached_property
    def item_edges(self) -> tuple[Ints, Ints]:
        """The edges that end at items, which are in the order of their hubs, and where each hub's edges start."""
        edges = np.flatnonzero(self.end < self.items)
        return edges, starts_of(self.hub[edges], self.hubs)

    @cached_property
    def hub_degree(self) -> Floats:
        return self.by_hub(np.ones(len(self.hub)))

    @cached_property
    def selling_degree(self) -> Floats:
        return self.by_end(self.selling)

    @cached_property
    def buying_degree(self) -> Floats:
        return self.by_end(~self.selling)

    def by_hub(self, values: NDArray[Any]) -> Floats:
        return sums(self.hub, values, self.hubs)

    def by_end(self, values: NDArray[Any]) -> Floats:
        return sums(self.end, values, self.ground + 1)
