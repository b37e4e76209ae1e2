"""A primal-dual interior-point method that moves all prices and flows of a network at once.

Every edge keeps a positive flow and a positive slack, and their product is led to zero. Each edge is weighted
by the smaller of its two ends, so that a tiny buyer is solved as exactly as a huge one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.conditions import Conditions, Point
from exchange.engine.clearing.linear_system import Factorizer
from exchange.engine.clearing.linearisation import Linearisation
from exchange.engine.clearing.network import Network
from exchange.engine.clearing.segments import TINY
from exchange.engine.clearing.small_lots import choose_afresh, heed_for_edges
from exchange.engine.groups import maxima, minima, sums

_LONGEST_PRICE_MOVE = 1.5
_LONGEST_RATION_MOVE = 100.0
_CORRECTORS = 2
_DEEPEST_SINKING = 0.5
_GREAT_CAUTION = 0.5
_MANY_LOTS = 3_000
_LAST_OVERRUN_BARRIER = 2e-6
_MOST_SETBACKS = 3


def follow_path(network: Network, item_level: Floats, spread: float, caution: float = 0.0) -> Iterator[Conditions]:
    """Ever better points, from levels that are wrong by about `spread`. `caution`, up to 0.5, shortens the steps."""
    point = _first_point(network, item_level, spread)
    # Rationing has nearly singular directions, which conjugate gradients resolve too slowly.
    factorize = Factorizer(dense=network.rationed or caution >= _GREAT_CAUTION)
    longest_move = _LONGEST_RATION_MOVE if network.rationed else _LONGEST_PRICE_MOVE
    barrier = spread
    overrun = network.sellers >= _MANY_LOTS and not network.rationed and not caution
    setbacks = 0
    while True:
        at = Conditions(network, point)
        yield at
        weights = _edge_weights(at, np.minimum(at.hub_money, at.passed), barrier)
        product = point.flow * point.slack
        barrier, previous = float(np.mean(product / weights)) + TINY, barrier
        # Overrunning shakes the point a little, so it ends near the solution, or as soon as it stops paying.
        setbacks += barrier > previous
        overrun = overrun and barrier > _LAST_OVERRUN_BARRIER and setbacks <= _MOST_SETBACKS
        heed = heed_for_edges(at) if overrun else 1.0
        step, shrink = _direction(Linearisation(at, factorize), weights, heed, caution)
        move = max(np.abs(step.item_level).max(), np.abs(step.hub_level).max(), TINY)
        length = min(1.0, max(0.9, 1 - shrink) * (1 - caution / 2) * point.room(step, heed), longest_move / move)
        aim = (1 - length + length * shrink) * barrier * weights
        moved = point.moved(step, length)
        if overrun:
            moved = choose_afresh(network, moved, aim)
        point = _off_the_boundary(moved, point, 0.3 * np.minimum(product, aim))
        point = _near_their_lots(network, _balanced(network, point))


def _direction(newton: Linearisation, weights: Floats, heed: Floats | float, caution: float) -> tuple[Point, float]:
    """A step, and the factor by which it means to shrink the products of flow and slack."""
    point = newton.at.point
    product = point.flow * point.slack
    barrier = np.mean(product / weights)
    # Mehrotra's rule: try for equilibrium outright, and aim as low as that attempt got.
    trial = newton.step(-product)
    length = min(1.0, point.room(trial, heed))
    reached = point.moved(trial, length)
    shrink = min(max((np.mean(reached.flow * reached.slack / weights) / barrier) ** 3, caution, 1e-3), 1.0)
    level = np.minimum(barrier, 1) * weights
    change = shrink * level - product - length**2 * trial.flow * trial.slack
    step = newton.step(change)
    room = point.room(step, heed)
    if room < length / 2 or caution >= _GREAT_CAUTION:
        change = max(shrink, 0.3) * level - product
        step = newton.step(change)
        room = point.room(step, heed)
    # Gondzio's correctors: look a little further, and steer the edges that would block the way.
    for _ in range(_CORRECTORS):
        if room > 0.9:
            break
        reached = point.moved(step, min(1.0, 1.5 * room + 0.2))
        ahead = reached.flow * reached.slack
        centre = weights * np.mean(np.abs(ahead) / weights)
        change = change + np.maximum(np.clip(ahead, centre / 10, 10 * centre) - ahead, -10 * centre)
        other = newton.step(change)
        if (other_room := point.room(other, heed)) < 1.02 * room:
            break
        step, room = other, other_room
    return step, float(shrink)


def _edge_weights(at: Conditions, hub_money: Floats, barrier: float) -> Floats:
    network, smooth = at.network, at.network.smooth
    selling, items = network.selling, network.items
    per_hub = (hub_money / network.hub_degree)[network.hub]
    reach = network.by_end(selling * hub_money[network.hub])
    reach[items:-1] = 1 / smooth.total(at.shares / reach[smooth.item])
    reach[-1] = np.inf
    weights = np.minimum(per_hub, (reach / np.maximum(network.buying_degree, 1))[network.end])
    # An item counts what its buyers might spend, or the weights of priced-out ones would vanish with their flows.
    latent = network.by_end(~selling * np.maximum(weights - at.point.flow, 0))
    demand = np.full(network.ground + 1, np.inf)
    latent = latent[:items] + sums(smooth.item, at.shares * latent[items:-1][smooth.owner], items)
    demand[:items] = at.demand + np.minimum(latent, at.demand * _DEEPEST_SINKING / 5 / barrier)
    return np.where(selling, np.minimum(per_hub, (demand / network.selling_degree)[network.end]), weights)


def _first_point(network: Network, item_level: Floats, spread: float) -> Point:
    """Each hub a little beyond its best edge, with flows that fall as slack grows."""
    levels = np.concatenate([item_level, network.smooth.choose(item_level)[1], [0.0]])
    bids = network.sign * (levels[network.end] + network.offset)
    best = maxima(network.hub, bids, network.hubs, -np.inf)
    slack = best[network.hub] + spread - bids
    point = Point(item_level, network.hub_sign * (best + spread), network.size[network.hub] * spread / slack, slack)
    for _ in range(2):
        at = Conditions(network, _balanced(network, point))
        point = replace(point, flow=_edge_weights(at, at.hub_money, spread) * spread / slack)
    return _balanced(network, point)


def _balanced(network: Network, point: Point) -> Point:
    """Flows scaled so that each hub of a fixed size passes exactly that."""
    scale = np.where(network.elasticity > 0, 1, network.size / network.by_hub(point.flow))
    return replace(point, flow=point.flow * scale[network.hub])


def _off_the_boundary(point: Point, before: Point, least_product: Floats) -> Point:
    """Move the few edges that a step left too near zero, where each would block the next step for all."""
    near = np.flatnonzero(point.flow * point.slack < least_product)
    flow, slack, product = point.flow.copy(), point.slack.copy(), least_product[near]
    exchange_rate = before.flow[near] / before.slack[near]
    lead = flow[near] - exchange_rate * slack[near]
    larger = (np.abs(lead) + np.hypot(lead, 2 * np.sqrt(exchange_rate * product))) / 2
    flow[near] = np.where(lead > 0, larger, exchange_rate * product / larger)
    slack[near] = product / flow[near]
    return replace(point, flow=flow, slack=slack)


def _near_their_lots(network: Network, point: Point) -> Point:
    """Lift items that have sunk far below all their lots: a complement draws less money the further it sinks."""
    if not (network.smooth.rho < 0).any():
        return point
    nearest = minima(network.end[network.selling], point.slack[network.selling], network.ground + 1)
    lift = np.maximum(nearest - _DEEPEST_SINKING, 0)
    lift[network.items :] = 0
    slack = point.slack - network.sign * lift[network.end]
    return replace(point, item_level=point.item_level + lift[: network.items], slack=slack)
