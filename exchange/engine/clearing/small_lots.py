"""Lets small lots follow prices and not hold them up.

Among a hundred thousand lots, some small one always changes its mind within a step, and would cut the step short for
all. The step may overrun such a lot, which then makes its choice afresh at the new prices.
"""

from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.conditions import Conditions, Point
from exchange.engine.clearing.network import Network
from exchange.engine.groups import maxima, sums

_SMALL_SHARE = 0.2
_LONGEST_OVERRUN = 30
_NEWTON_ROUNDS = 8


def heed_for_edges(at: Conditions) -> Floats:
    """How much each edge counts against the length of a step: less, the smaller its lot is beside its items."""
    network = at.network
    demand = np.full(network.ground + 1, np.inf)
    demand[: network.items] = at.demand
    share = at.hub_money[network.hub] / demand[network.end]
    share = np.maximum(share, (network.by_hub(share * at.point.flow) / at.passed)[network.hub])
    return np.where(network.selling, np.clip(share / _SMALL_SHARE, 1 / _LONGEST_OVERRUN, 1), 1)


def choose_afresh(network: Network, point: Point, product: Floats) -> Point:
    """Put each lot that was overrun at the level where its edges, each with its `product`, carry all its money."""
    overrun = network.by_hub((point.flow <= 0) | (point.slack <= 0)) > 0
    edges = np.flatnonzero(overrun[network.hub] & network.selling)
    hubs, hub = np.unique(network.hub[edges], return_inverse=True)
    bids = np.append(point.item_level, 0)[np.minimum(network.end[edges], network.items)] + network.offset[edges]
    best = maxima(hub, bids, len(hubs), -np.inf)
    behind, money, product = best[hub] - bids, network.size[hubs] * np.exp(best), product[edges]
    margin = sums(hub, product * (behind == 0), len(hubs)) / money
    for _ in range(_NEWTON_ROUNDS):
        slacks = behind + margin[hub]
        carried = sums(hub, product / slacks, len(hubs))
        margin += carried * (carried / money - 1) / sums(hub, product / slacks**2, len(hubs))
    hub_level, flow, slack = point.hub_level.copy(), point.flow.copy(), point.slack.copy()
    hub_level[hubs], slack[edges] = best + margin, behind + margin[hub]
    flow[edges] = product / slack[edges]
    return replace(point, hub_level=hub_level, flow=flow, slack=slack)
