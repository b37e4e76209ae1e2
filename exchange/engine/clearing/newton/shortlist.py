"""The part of a market that guessed prices leave in doubt, as a network."""

import numpy as np
from numpy.typing import ArrayLike

from exchange.engine.arrays import Floats
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.newton.tranches import tranches_of
from exchange.engine.clearing.segments import entries_reaching, group_by, reduce_rows, row_labels
from exchange.engine.groups import minima, owners_of, sums

_MOST_SMOOTH_RHO = 0.9
"""Beyond this, demand turns too sharply with price to be a function in Newton's method. Each line is an edge."""
_REGULARISATION = 1e-8
"""About the root of a float's precision: entries of 1 / δ then leave half the digits to those near 1."""


class Shortlist:
    """The network of those choices that, at any of the guessed prices, are within `margin` of a lot's best."""

    def __init__(self, graph: Graph, guesses: list[Floats], margin: float) -> None:
        self.graph = graph
        near = np.exp(-margin)
        offers = np.array([graph.best_offers(prices) for prices in guesses])
        lists = [entries_reaching(graph.kind_items, *pair) for pair in zip(guesses, offers * near, strict=True)]
        self.kind_items = sum(lists[1:], lists[0])
        highest = offers.max(axis=0)[graph.lot_kind]
        self.in_play = (highest > 0) & (graph.lot_floor * near <= highest)
        self.floor_in_play = graph.lot_floor >= offers.min(axis=0)[graph.lot_kind] * near
        self.network = self._network(guesses[-1])

    def _network(self, guess: Floats) -> Network:
        """Lots with the same choices merge. Where their floors are out of play, they keep the lowest."""
        graph = self.graph
        kind, floor = graph.lot_kind[self.in_play], graph.lot_floor[self.in_play]
        member, group = group_by(row_labels(self.kind_items)[kind], floor * self.floor_in_play[self.in_play])
        lowest_floor = minima(group, floor, len(member))
        arcs = self.kind_items[kind[member]]
        stock = sums(group, graph.lot_stock[self.in_play], len(member))

        buyers, tranches, sellers = graph.buyers.select(~graph.buyers.limited), tranches_of(graph, guess), len(member)
        sharp, capped = buyers.rho > _MOST_SMOOTH_RHO, np.isfinite(buyers.log_cap)
        smooth, has_trader = buyers.select(~sharp), sharp | capped
        trader_of = sellers + has_trader.cumsum() - 1
        tranche_trader = sellers + has_trader.sum() + np.arange(len(tranches))
        ground = graph.items + len(smooth)
        entropy = np.divide(1 - buyers.rho, buyers.rho, out=np.zeros(len(buyers)), where=sharp)
        appeal = np.where(
            buyers.linear[buyers.owner], buyers.relative_log_weight, entropy[buyers.owner] * buyers.log_mix
        )
        lines = sharp[buyers.owner]
        # Each row is a kind of edge, as trader, end and offset: a lot to an item, a lot to its floor, a nearly linear
        # buyer to an item, a smooth buyer with a cap to its basket, any buyer to its cap, and a tranche to its bid
        # and to its item.
        edges: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
            (owners_of(arcs.indptr), arcs.indices, 0.0),
            (np.arange(sellers), ground, np.log(lowest_floor)),
            (trader_of[buyers.owner[lines]], buyers.item[lines], -appeal[lines]),
            (trader_of[capped & ~sharp], graph.items + np.flatnonzero(capped[~sharp]), 0.0),
            (trader_of[capped], ground, buyers.log_cap[capped]),
            (tranche_trader, ground, tranches.log_bid),
            (tranche_trader, tranches.item, 0.0),
        ]
        trader, end, offset = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in edges), strict=True))
        return Network(
            fixed_demand=np.zeros(graph.items),
            smooth=smooth,
            sellers=sellers,
            size=np.concatenate([stock, buyers.budget[has_trader], tranches.size]),
            elasticity=np.concatenate([np.ones(sellers), np.zeros(has_trader.sum() + len(tranches))]),
            entropy=np.concatenate([np.zeros(sellers), entropy[has_trader], np.zeros(len(tranches))]),
            trader=trader,
            end=end,
            offset=offset,
            regularisation=_REGULARISATION,
            tranches=tranches,
        )

    def holds(self, prices: Floats) -> bool:
        """Whether, at these prices, no lot would rather make a choice that was left out."""
        graph = self.graph
        listed = reduce_rows(np.maximum, self.kind_items, prices, 0.0)[graph.lot_kind] * self.in_play
        listed = np.maximum(listed, graph.lot_floor * self.floor_in_play)
        worth = np.maximum(graph.best_offers(prices)[graph.lot_kind], graph.lot_floor)
        return bool((worth <= listed * (1 + 2 * _REGULARISATION)).all())
