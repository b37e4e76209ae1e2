"""Repairs to the point between two steps. They change the path, and never the conditions that it must end at."""

from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.newton.conditions import Conditions, Point
from exchange.engine.clearing.newton.network import Network
from exchange.engine.groups import maxima, minima, sums

_LEAST_PRODUCT_SHARE = 0.3
_DEEPEST_SINKING = 0.5
_SMALL_SHARE = 0.2
"""A lot is small if it has less than this share of its items' money."""
_LONGEST_OVERRUN = 30
_RECENTRING_ROUNDS = 8


def balanced(network: Network, point: Point) -> Point:
    """Scale each trader's flows so that (2) holds. A step moves them at the old prices, and this revalues them."""
    scale = network.trader_money(point.log_price, point.log_worth) / network.by_trader(point.flow)
    return replace(point, flow=point.flow * scale[network.trader])


def off_the_boundary(point: Point, before: Point, target: Floats) -> Point:
    """Move the few edges that a step left too near zero, where each would block the next step for all.

    Flow and slack rise together, in the ratio that they had before the step, until their product is large enough.
    """
    least_product = _LEAST_PRODUCT_SHARE * np.minimum(before.product, target)
    near = np.flatnonzero(point.product < least_product)
    flow, slack, product = point.flow.copy(), point.slack.copy(), least_product[near]
    ratio = before.flow[near] / before.slack[near]
    # The root of x (x - lead) = ratio × product, in the form that does not cancel.
    lead = flow[near] - ratio * slack[near]
    larger = (np.abs(lead) + np.hypot(lead, 2 * np.sqrt(ratio * product))) / 2
    flow[near] = np.where(lead > 0, larger, ratio * product / larger)
    slack[near] = product / flow[near]
    return replace(point, flow=flow, slack=slack)


def lift_sunken_items(network: Network, point: Point) -> Point:
    """Lift prices that are far below all their lots' worths: a complement or a quantity draws less as it sinks."""
    if not (network.tranches or (network.smooth.rho < 0).any()):
        return point
    nearest = minima(network.end[network.selling], point.slack[network.selling], network.ground + 1)
    lift = np.maximum(nearest[: network.items] - _DEEPEST_SINKING, 0)
    slack = point.slack - network.sign * network.at_ends(lift, 0.0, 0.0)
    return replace(point, log_price=point.log_price + lift, slack=slack)


def blocking_shares(at: Conditions) -> Floats:
    """How much each edge counts in the ratio test: less, the smaller its lot is beside its items.

    Among a hundred thousand lots, some small one always changes its best choice within a step, and would cut the
    step short for all. So the step may overrun such a lot, and `recentre_overrun_lots` then repairs it.
    """
    network = at.network
    share = at.trader_money[network.trader] / network.at_ends(at.demand, np.inf, np.inf)
    share = np.maximum(share, (network.by_trader(share * at.point.flow) / at.trader_money)[network.trader])
    return np.where(network.selling, np.clip(share / _SMALL_SHARE, 1 / _LONGEST_OVERRUN, 1), 1)


def recentre_overrun_lots(network: Network, point: Point, target: Floats) -> Point:
    """With prices held, solve (2), (3) and x z = `target` for each lot that has a flow or a slack below zero.

    That leaves one unknown for each, its margin m above its best bid: Σ target / (m + distance behind the best) = M.
    """
    overrun = network.by_trader((point.flow <= 0) | (point.slack <= 0)) > 0
    edges = np.flatnonzero(overrun[network.trader] & network.selling)
    lots, lot = np.unique(network.trader[edges], return_inverse=True)
    bids = network.bids(point.log_price, np.nan, edges)  # No seller has a basket.
    best = maxima(lot, bids, len(lots), -np.inf)
    behind, money, target = best[lot] - bids, network.trader_money(point.log_price, best, lots), target[edges]
    margin = sums(lot, target * (behind == 0), len(lots)) / money
    # Newton's method on the reciprocal, which is nearly linear in m.
    for _ in range(_RECENTRING_ROUNDS):
        slacks = behind + margin[lot]
        placed = sums(lot, target / slacks, len(lots))
        margin += placed * (placed / money - 1) / sums(lot, target / slacks**2, len(lots))
    log_worth, flow, slack = point.log_worth.copy(), point.flow.copy(), point.slack.copy()
    log_worth[lots], slack[edges] = best + margin, behind + margin[lot]
    flow[edges] = target / slack[edges]
    return replace(point, log_worth=log_worth, flow=flow, slack=slack)
