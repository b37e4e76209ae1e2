"""Buyers of a quantity, as traders that each decide how much of a fixed number of impressions to buy.

Such a buyer would pay its cap for as many as its budget buys at that price. For the rest it would pay its budget over
all that it has bought. So it is a flat tranche and then a falling one, either of which may be empty.
"""

from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.graph import Graph

_LEAST_SHARE = 1e-12
"""A budget that covers the quantity at the cap leaves a falling tranche of rounding error."""


@dataclass(frozen=True)
class Tranches:
    """Quantities are in thousands."""

    item: Ints
    size: Floats
    falling: Mask
    before: Floats
    """What its buyer has bought when this tranche begins."""
    pivot: Floats
    """A quantity near the one that the buyer will take."""
    log_bid: Floats
    """What the buyer would pay at the `pivot`."""

    def __len__(self) -> int:
        return len(self.item)


NO_TRANCHES = Tranches(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool), np.zeros(0), np.zeros(0), np.zeros(0))


def tranches_of(graph: Graph, guess: Floats) -> Tranches:
    if not graph.buyers.limited.any():
        return NO_TRANCHES
    buyers = graph.buyers.select(graph.buyers.limited)
    # Nobody gets more than there is, so this moves no price. A vast idle flow would swamp the one that matters.
    quantity = np.minimum(buyers.quantity, 2 * (graph.item_kinds @ graph.kind_stock)[buyers.item])
    at_cap = np.minimum(buyers.budget * np.exp(-buyers.log_cap), quantity)
    pivot = np.clip(buyers.budget / guess[buyers.item], at_cap, quantity)
    kept = np.append(at_cap > 0, quantity - at_cap > _LEAST_SHARE * quantity)
    return Tranches(
        item=np.tile(buyers.item, 2)[kept],
        size=np.append(at_cap, quantity - at_cap)[kept],
        falling=np.repeat([False, True], len(buyers))[kept],
        before=np.append(0 * at_cap, at_cap)[kept],
        pivot=np.tile(pivot, 2)[kept],
        log_bid=np.append(buyers.log_cap, np.log(buyers.budget / pivot))[kept],
    )
