"""Equilibrium prices by Newton tâtonnement, on the part of the market that rough prices leave in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from exchange.engine.arrays import Floats, Mask
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.interior import follow_path, P, DEBUG
from exchange.engine.clearing.network import Network
from exchange.engine.clearing.rough import rough_prices
from exchange.engine.clearing.segments import entries_reaching, group_by, owners_of, reduce_rows, row_labels, totals
from exchange.engine.clearing.watch import Watch

_SMOOTHEST_EDGE_RHO = P("RHO", 0.9)
_MOST_ITERATIONS = 200
_GOALS = (1e-10, 1e-13)


def newton_prices(graph: Graph, start: Floats | None, watch: Watch) -> Iterator[Floats]:
    """Candidates for the price of each item. Later ones cost more work, and are for when the first is refused."""
    prices = rough_prices(graph, start, watch.deadline)
    for margin, spread, caution in (
        (P("MG", 0.15), P("SP", 0.03), 0.0),
        (0.5, 0.1, 0.0),
        (np.inf, 1.0, 0.3),
        (np.inf, 1.0, 0.6),
    ):
        shortlist = Shortlist(graph, prices, margin)
        if DEBUG:
            print("attempt", margin, shortlist.network.hubs, len(shortlist.network.hub))
            rough = prices
        goals = list(_GOALS)
        for at in islice(follow_path(shortlist.network, np.log(prices), spread, caution), _MOST_ITERATIONS):
            error = at.error()
            if not np.isfinite(error):
                break
            watch.iterated(at.imbalance())
            if error < goals[0]:
                found = np.exp(at.point.item_level)
                if DEBUG:
                    print("rough err", np.quantile(np.log(found / rough), [0, 0.01, 0.1, 0.5, 0.9, 0.99, 1]))
                if not shortlist.holds(found):
                    prices = graph.cheapest(graph.item_kinds, graph.best_offers(found))
                    break
                yield _settled(graph, found, 10 * goals.pop(0))
                if not goals:
                    break


class Shortlist:
    """The network of those choices that are within `margin` of a lot's best, in log price."""

    def __init__(self, graph: Graph, prices: Floats, margin: float) -> None:
        self.graph = graph
        near = np.exp(-margin)
        offers = graph.best_offers(prices)
        self.kind_items = entries_reaching(graph.kind_items, prices, offers * near)
        offer = offers[graph.lot_kind]
        self.in_play = (offer > 0) & (graph.lot_floor * near <= offer)
        self.floor_in_play = graph.lot_floor >= offer * near
        kind, floor = graph.lot_kind[self.in_play], graph.lot_floor[self.in_play]
        member, group = group_by(row_labels(self.kind_items)[kind], floor * self.floor_in_play[self.in_play])
        lowest_floor = np.full(len(member), np.inf)
        np.minimum.at(lowest_floor, group, floor)
        arcs = self.kind_items[kind[member]]
        stock = totals(group, graph.lot_stock[self.in_play], len(member))

        buyers, sellers = graph.buyers, len(member)
        sharp, capped = buyers.rho > _SMOOTHEST_EDGE_RHO, np.isfinite(buyers.log_cap)
        smooth, has_hub = buyers.select(~sharp), sharp | capped
        hub_of = sellers + has_hub.cumsum() - 1
        ground = graph.items + len(smooth)
        taste = np.divide(1 - buyers.rho, buyers.rho, out=np.zeros(len(buyers)), where=sharp)
        appeal = np.where(buyers.linear[buyers.owner], buyers.relative_log_weight, taste[buyers.owner] * buyers.log_mix)
        lines = sharp[buyers.owner]
        edges = [
            (owners_of(arcs.indptr), arcs.indices, 0.0),
            (np.arange(sellers), ground, np.log(lowest_floor)),
            (hub_of[buyers.owner[lines]], buyers.item[lines], -appeal[lines]),
            (hub_of[capped & ~sharp], graph.items + np.flatnonzero(capped[~sharp]), 0.0),
            (hub_of[capped], ground, buyers.log_cap[capped]),
        ]
        hub, end, offset = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in edges), strict=True))
        self.network = Network(
            fixed_demand=np.zeros(graph.items),
            smooth=smooth,
            sellers=sellers,
            size=np.concatenate([stock, buyers.budget[has_hub]]),
            elasticity=1.0,
            taste=np.concatenate([np.zeros(sellers), taste[has_hub]]),
            hub=hub,
            end=end,
            offset=offset,
            resistance=np.zeros(len(hub)),
        )

    def holds(self, prices: Floats) -> bool:
        """Whether, at these prices, no lot would rather make a choice that was left out."""
        graph = self.graph
        listed = reduce_rows(np.maximum, self.kind_items, prices, 0.0)[graph.lot_kind] * self.in_play
        listed = np.maximum(listed, graph.lot_floor * self.floor_in_play)
        worth = np.maximum(graph.best_offers(prices)[graph.lot_kind], graph.lot_floor)
        return bool((worth <= listed * (1 + 1e-9)).all())


def _settled(graph: Graph, prices: Floats, tolerance: float) -> Floats:
    """Canonical prices in which values that differ only by the solver's error are exactly equal."""
    prices = graph.cheapest(graph.item_kinds, graph.best_offers(prices))
    floors = np.unique(graph.lot_floor)
    values, position = np.unique(np.concatenate([prices, floors]), return_inverse=True)
    run = np.concatenate([[0], np.cumsum(values[1:] > values[:-1] * (1 + tolerance))])
    common = totals(run, values, 0) / np.bincount(run)
    common[run[position[len(prices) :]]] = floors
    return graph.cheapest(graph.item_kinds, graph.best_offers(common[run[position[: len(prices)]]]))
