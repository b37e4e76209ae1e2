"""Newton tâtonnement: a primal-dual interior-point method that moves all prices and flows at once.

Every edge keeps a positive flow and a positive slack, and their product is led to zero. Each edge is weighted
by the smaller of its two ends, so that a tiny buyer is solved as exactly as a huge one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.clearing.linear_system import factorize
from exchange.engine.clearing.network import Network
from exchange.engine.clearing.segments import starts_of, totals

import os

P = lambda n, d: float(os.environ.get(n, d))
_LEAST_SLACK = P("LS", 1e-8)
"""No edge is stiffer than one with this slack, or rounding would drown the rest of the Newton matrix."""
_LONGEST_MOVE = P("LM", 1.5)
_TO_BOUNDARY = P("TB", 0.99)
_TINY = 1e-250
DEBUG = P("DEBUG", 0)


@dataclass(frozen=True)
class Point:
    item_level: Floats
    hub_level: Floats
    flow: Floats
    slack: Floats

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(
            self.item_level + length * step.item_level,
            self.hub_level + length * step.hub_level,
            self.flow + length * step.flow,
            self.slack + length * step.slack,
        )


class Conditions:
    """How far a point is from equilibrium."""

    def __init__(self, network: Network, point: Point) -> None:
        self.network, self.point = network, point
        items, sellers, smooth, flow = network.items, network.sellers, network.smooth, point.flow
        self.shares, log_index = smooth.choose(point.item_level)
        bought, sold = network.by_end(flow * ~network.selling), network.by_end(flow * network.selling)
        self.spending = np.where(np.isfinite(smooth.log_cap), bought[items:-1], smooth.budget)
        self.line_money = self.shares * self.spending[smooth.owner]
        self.demand = network.fixed_demand + bought[:items] + totals(smooth.item, self.line_money, items) + _TINY
        self.supply = sold[:items]

        self.passed = network.by_hub(flow)
        self.hub_money = network.size.copy()
        self.hub_money[:sellers] *= np.exp(network.elasticity * point.hub_level[:sellers])

        levels = np.concatenate([point.item_level, log_index, [0.0]])
        self.gap = network.sign * (point.hub_level[network.hub] - levels[network.end] - network.offset)
        self.gap += network.resistance * flow
        self.gap_slope = network.resistance
        if network.taste.any():
            idle, taste = network.end == network.ground, network.taste[network.hub]
            basis = np.where(idle, network.by_hub(flow * ~idle)[network.hub], flow) + _TINY
            self.gap += taste * np.log(basis / network.size[network.hub])
            self.gap_slope = self.gap_slope + np.where(idle, -taste, taste) / basis

    def imbalance(self) -> float:
        """The share of all money that is out of balance or on an edge where it should not be."""
        network, point = self.network, self.point
        unbalanced = np.abs(self.demand - self.supply).sum() + np.abs(self.hub_money - self.passed).sum()
        misplaced = point.flow @ np.minimum(np.abs(self.gap), 1)
        return float((unbalanced + misplaced) / (self.passed[: network.sellers].sum() + self.demand.sum()))

    def error(self) -> float:
        """The largest relative violation of any one condition."""
        network, point = self.network, self.point
        negligible = min(self.hub_money.min(), network.smooth.budget.min(initial=np.inf))
        item_scale = np.maximum(self.demand, negligible)
        end_scale = np.concatenate([item_scale, np.maximum(self.spending, negligible), [np.inf]])
        share = point.flow / np.minimum(self.hub_money[network.hub], end_scale[network.end])
        self.parts = (
            (np.abs(self.demand - self.supply) / item_scale).max(),
            np.abs(self.passed / self.hub_money - 1).max(),
            np.minimum(np.abs(self.gap), share).max(),
            -self.gap.min(),
        )
        return float(max(self.parts))


class _Linearisation:
    """The Newton equations at a point, with flows, slacks and hubs eliminated."""

    def __init__(self, at: Conditions) -> None:
        self.at = at
        network, point, smooth = at.network, at.point, at.network.smooth
        items, sellers = network.items, network.sellers
        self.conductance = 1 / ((point.slack + _LEAST_SLACK) / point.flow + at.gap_slope)
        response = np.zeros(network.hubs)
        response[:sellers] = network.elasticity * _log_mean(at.hub_money[:sellers], at.passed[:sellers])
        self.hub_stiffness = network.by_hub(self.conductance) + response

        hub_share = self.conductance / self.hub_stiffness[network.hub]
        own = network.by_end(self.conductance)
        through_hub = network.by_end(self.conductance * hub_share)
        substitution = (smooth.sigma - 1)[smooth.owner] * at.line_money
        diagonal = own[:items] + totals(smooth.item, substitution, items)
        if (smooth.rho < 0).any():
            # Complements draw more money as they get dearer. Far from equilibrium, supply may not outweigh that.
            part = point.flow * (response / at.passed)[network.hub]
            firmness = network.by_end(network.selling * part / (1 + part / self.conductance))[:items]
            diagonal += np.maximum(totals(smooth.item, np.maximum(-substitution, 0), items) - 0.98 * firmness, 0)

        to_item = np.flatnonzero(network.end < items)
        hub_starts = starts_of(network.hub[to_item], network.hubs)
        rows = sparse.csr_array(
            (
                np.concatenate([hub_share[to_item], at.shares]),
                np.concatenate([network.end[to_item], smooth.item]),
                np.concatenate([hub_starts, hub_starts[-1] + smooth.starts[1:]]),
            ),
            shape=(network.hubs + len(smooth), items),
        )
        buyer_weight = (own - through_hub)[items:-1] - (smooth.sigma - 1) * at.spending
        weights = np.concatenate([-self.hub_stiffness, buyer_weight])
        self.solve = factorize(diagonal, rows, weights, np.abs(diagonal) + at.demand)

    def step(self, product_change: Floats) -> Point:
        """The step that meets every linearised condition and changes each `flow * slack` as asked."""
        at, conductance = self.at, self.conductance
        network, point, smooth = at.network, at.point, at.network.smooth
        items = network.items
        push = conductance * (product_change / point.flow + point.slack - at.gap)
        hub_push = network.hub_sign * (network.by_hub(push) + at.passed - at.hub_money) / self.hub_stiffness
        ends = network.by_end(conductance * hub_push[network.hub] - network.sign * push)
        right = at.demand - at.supply + ends[:items]
        right += totals(smooth.item, at.shares * ends[items:-1][smooth.owner], items)
        item_step = self.solve(right)
        end_step = np.concatenate([item_step, smooth.total(at.shares * item_step[smooth.item]), [0.0]])[network.end]
        hub_step = hub_push + network.by_hub(conductance * end_step) / self.hub_stiffness
        flow_step = push - conductance * network.sign * (hub_step[network.hub] - end_step)
        return Point(item_step, hub_step, flow_step, (product_change - point.slack * flow_step) / point.flow)


def _log_mean(a: Floats, b: Floats) -> Floats:
    """The slope of the secant of exp between the logs of `a` and `b`: with it, a far step does not overshoot."""
    log_ratio = np.log(a / b)
    log_ratio[log_ratio == 0] = _TINY
    return b * np.expm1(log_ratio) / log_ratio


def _room(point: Point, step: Point) -> float:
    """How much of the step fits before a flow or a slack reaches zero."""
    return 1 / float(max(-(step.flow / point.flow).min(), -(step.slack / point.slack).min(), _TINY))


def _edge_weights(at: Conditions) -> Floats:
    network = at.network
    selling, items = network.selling, network.items
    hub_money = np.minimum(at.hub_money, at.passed)
    per_hub = (hub_money / network.by_hub(np.ones(len(selling))))[network.hub]
    demand = np.full(network.ground + 1, np.inf)
    demand[:items] = at.demand / network.by_end(selling * 1.0)[:items]
    reach = network.by_end(selling * hub_money[network.hub])
    reach[items:-1] = 1 / network.smooth.total(at.shares / reach[network.smooth.item])
    reach /= np.maximum(network.by_end(~selling * 1.0), 1)
    reach[-1] = np.inf
    return np.minimum(per_hub, np.where(selling, demand[network.end], reach[network.end]))


def _within_budgets(network: Network, point: Point) -> Point:
    scale = np.where(network.hub_sign > 0, 1, network.size / network.by_hub(point.flow))
    return Point(point.item_level, point.hub_level, point.flow * scale[network.hub], point.slack)


def _first_point(network: Network, item_level: Floats, spread: float) -> Point:
    """Each hub a little beyond its best edge, with flows that fall as slack grows."""
    levels = np.concatenate([item_level, network.smooth.choose(item_level)[1], [0.0]])
    bids = network.sign * (levels[network.end] + network.offset)
    best = np.full(network.hubs, -np.inf)
    np.maximum.at(best, network.hub, bids)
    hub_level = network.hub_sign * (best + spread)
    slack = best[network.hub] + spread - bids
    point = Point(item_level, hub_level, network.size[network.hub] * spread / slack, slack)
    for _ in range(2):
        at = Conditions(network, _within_budgets(network, point))
        at.passed = at.hub_money
        point = Point(item_level, hub_level, _edge_weights(at) * spread / slack, slack)
    return _within_budgets(network, point)


def follow_path(network: Network, item_level: Floats, spread: float, caution: float = 0.0) -> Iterator[Conditions]:
    """Ever better points, from levels that are wrong by about `spread`. `caution`, up to 1, shortens the steps."""
    point = _first_point(network, item_level, spread)
    while True:
        at = Conditions(network, point)
        yield at
        weights = _edge_weights(at)
        product = point.flow * point.slack
        barrier = float(np.mean(product / weights))
        newton = _Linearisation(at)
        # Mehrotra's rule: try for equilibrium outright, and aim as low as that attempt got.
        trial = newton.step(-product)
        length = min(1.0, _room(point, trial))
        reached = point.moved(trial, length)
        shrink = max((float(np.mean(reached.flow * reached.slack / weights)) / barrier) ** 3, caution, 1e-3)
        aim = min(shrink, 1) * min(barrier, 1) * weights
        step = newton.step(aim - product - length ** P("CO", 1) * trial.flow * trial.slack)
        move = max(np.abs(step.item_level).max(), np.abs(step.hub_level).max(), _TINY)
        length = min(1.0, _TO_BOUNDARY * (1 - caution / 2) * _room(point, step), _LONGEST_MOVE / move)
        if DEBUG:
            print(
                f"mu {barrier:.1e} shrink {shrink:.1e} len {length:.3f} move {move:.1e} err {at.error():.1e}",
                *(f"{p:.0e}" for p in at.parts),
                f"imb {at.imbalance():.1e}",
            )
        point = _within_budgets(network, point.moved(step, length))
