"""A primal-dual interior-point method that moves all prices and flows of a network at once.

Flows and slacks stay positive. Condition (4) is relaxed to x z = μ ω, and the barrier μ is led to zero. An edge's
weight ω is the money of the smaller of its two ends, so that a tiny buyer is solved as exactly as a huge one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.newton import safeguards
from exchange.engine.clearing.newton.conditions import Conditions, Point
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.newton.newton_system import NewtonSystem
from exchange.engine.clearing.newton.working_set import WorkingSet
from exchange.engine.clearing.segments import TINY
from exchange.engine.groups import maxima

FULL_DAMPING = 0.5
"""The last resort: plain steps, dense factors, and a barrier that is held until the point has settled on its path."""
_FIRST_HELD_SHARE = 0.1
_SETTLED_MOVE = 0.3
_HELD_FALL = 0.3

_LONGEST_PRICE_MOVE = 1.5
_LONGEST_RATION_MOVE = 100.0
"""In logs. The fair rule's unknowns are logs of shares, which may be minute."""
_LEAST_STEP_SHARE = 0.9
"""A step goes at least this share of the way to the boundary, and further as the centering falls."""
_LEAST_CENTERING = 1e-3
_PLAIN_CENTERING = 0.3
_CORRECTORS = 2
_GOOD_LENGTH = 0.9
_LOOK_AHEAD = 1.5, 0.2
"""A corrector looks at a step of this multiple of the present length, plus this much."""
_PRODUCT_RANGE = 10
_LEAST_GAIN = 1.02
_LATENT_DEMAND = 0.1
"""Over the barrier, the most that latent demand may weigh beside real demand."""
_MANY_LOTS = 3_000
_LAST_OVERRUN_BARRIER = 2e-6
_MOST_SETBACKS = 3


def follow_path(edges: WorkingSet, log_price: Floats, price_error: float, damping: float = 0.0) -> Iterator[Conditions]:
    """Ever better points, from log prices that are wrong by about `price_error`. `damping` shortens the steps."""
    network = edges.network
    point = _first_point(network, log_price, price_error)
    longest_move = _LONGEST_RATION_MOVE if network.rationed else _LONGEST_PRICE_MOVE
    barrier = price_error
    overrun = network.sellers >= _MANY_LOTS and not network.rationed and not damping
    setbacks, held = 0, price_error * _FIRST_HELD_SHARE
    while True:
        point = edges.widened(point, barrier)
        if edges.network is not network:
            network, point = edges.network, safeguards.balanced(edges.network, point)
        at = Conditions(network, point)
        yield at
        weights = _edge_weights(at, barrier)
        barrier, previous = _barrier(point, weights) + TINY, barrier
        # Overrunning shakes the point a little, so it ends near the solution, or as soon as it stops paying.
        setbacks += barrier > previous
        overrun = overrun and barrier > _LAST_OVERRUN_BARRIER and setbacks <= _MOST_SETBACKS
        blocking = safeguards.blocking_shares(at) if overrun else 1.0

        newton = NewtonSystem(at, exact=damping >= FULL_DAMPING)
        if damping >= FULL_DAMPING:
            step, centering, barrier = newton.step(held * weights - point.product), 1.0, held
        else:
            step, centering = _direction(newton, weights, blocking, damping)
        move = max(np.abs(step.log_price).max(), np.abs(step.log_worth).max(), TINY)
        share = max(_LEAST_STEP_SHARE, 1 - centering) * (1 - damping / 2)
        length = min(1.0, share * _to_boundary(point, step, blocking), longest_move / move)
        moved = point.moved(step, length)
        if length == 1 and move < _SETTLED_MOVE:
            held *= _HELD_FALL

        target = (1 - length + length * centering) * barrier * weights
        if overrun:
            moved = safeguards.recentre_overrun_lots(network, moved, target)
        moved = safeguards.off_the_boundary(moved, point, target)
        point = safeguards.balanced(network, safeguards.lift_sunken_items(network, moved))


def _barrier(point: Point, weights: Floats) -> float:
    """μ: the mean of x z / ω."""
    return float(np.mean(point.product / weights))


def _to_boundary(point: Point, step: Point, blocking: Floats | float) -> float:
    """The ratio test: the length at which a flow or a slack reaches zero. An edge that blocks less may go further."""
    return 1 / max(-float((np.minimum(step.flow / point.flow, step.slack / point.slack) * blocking).min()), TINY)


def _direction(newton: NewtonSystem, weights: Floats, blocking: Floats | float, damping: float) -> tuple[Point, float]:
    """A step, and its centering: the factor by which it means to shrink the barrier."""
    point = newton.at.point
    barrier = _barrier(point, weights)

    def attempt(product_change: Floats) -> tuple[Point, float]:
        step = newton.step(product_change)
        return step, _to_boundary(point, step, blocking)

    # Mehrotra's predictor: try for μ = 0 outright, and center by the cube of the share of μ that would be left.
    predictor, length = attempt(-point.product)
    length = min(1.0, length)
    left = min(_barrier(point.moved(predictor, length), weights) / barrier, 1.0)
    centering = max(left**3, damping, _LEAST_CENTERING)
    # His corrector also cancels the predictor's dx dz, here at the length that the predictor could go.
    central = min(barrier, 1) * weights
    change = centering * central - point.product - length**2 * predictor.flow * predictor.slack
    step, room = attempt(change)
    if room < length / 2:
        # The second-order term did harm, so take a plain step towards the central path.
        change = max(centering, _PLAIN_CENTERING) * central - point.product
        step, room = attempt(change)

    # Gondzio's correctors: look a little further, and steer products that would leave a range about the mean into it.
    for _ in range(_CORRECTORS):
        if room > _GOOD_LENGTH:
            break
        ahead = point.moved(step, min(1.0, _LOOK_AHEAD[0] * room + _LOOK_AHEAD[1])).product
        mean = weights * np.mean(np.abs(ahead) / weights)
        most = _PRODUCT_RANGE * mean
        change = change + np.maximum(np.clip(ahead, mean / _PRODUCT_RANGE, most) - ahead, -most)
        corrected, corrected_room = attempt(change)
        if corrected_room < _LEAST_GAIN * room:
            break
        step, room = corrected, corrected_room
    return step, centering


def _edge_weights(at: Conditions, barrier: float) -> Floats:
    """ω: the lesser of the edge's even share of its trader's money, and of the money across the market from it."""
    network, smooth = at.network, at.network.smooth
    selling, items, trader_money = network.selling, network.items, at.trader_money
    per_trader = (trader_money / network.trader_degree)[network.trader]
    stock = network.by_end(selling * trader_money[network.trader])
    stock[network.baskets] = 1 / smooth.total(at.shares / stock[smooth.item])
    stock[network.ground] = np.inf
    buying_weights = np.minimum(per_trader, (stock / np.maximum(network.buying_degree, 1))[network.end])
    # An item counts what its buyers might spend, or the weights of priced-out ones would vanish with their flows.
    latent = network.by_end(~selling * np.maximum(buying_weights - at.point.flow, 0))
    latent = latent[:items] + at.onto_items(latent[network.baskets])
    demand = at.demand + np.minimum(latent, at.demand * _LATENT_DEMAND / barrier)
    per_item = network.at_ends(demand / network.selling_degree[:items], np.inf, np.inf)
    return np.where(selling, np.minimum(per_trader, per_item), buying_weights)


def _first_point(network: Network, log_price: Floats, price_error: float) -> Point:
    """Each trader `price_error` beyond its best edge, with flows near the central path of that barrier."""
    bids = network.bids(log_price, network.smooth.choose(log_price)[1])
    best = maxima(network.trader, bids, network.traders, -np.inf) + price_error
    slack = best[network.trader] - bids
    flow = network.size_at(log_price)[network.trader] * price_error / slack
    point = Point(log_price, network.trader_sign * best, flow, slack)
    # Weights and flows depend on each other.
    for _ in range(2):
        at = Conditions(network, safeguards.balanced(network, point))
        point = replace(point, flow=_edge_weights(at, price_error) * price_error / slack)
    return safeguards.balanced(network, point)
