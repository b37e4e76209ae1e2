"""A point on the way to equilibrium, and how far it is from each condition."""

from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.network import Network
from exchange.engine.clearing.segments import TINY
from exchange.engine.groups import sums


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

    def room(self, step: "Point", heed: Floats | float) -> float:
        """How much of the step fits before a flow or a slack reaches zero. An edge of less `heed` may go further."""
        return 1 / max(-float((np.minimum(step.flow / self.flow, step.slack / self.slack) * heed).min()), TINY)


class Conditions:
    """Demand and supply of each item, money through each hub, and the gap that each slack should equal."""

    def __init__(self, network: Network, point: Point) -> None:
        self.network, self.point = network, point
        items, smooth, flow = network.items, network.smooth, point.flow
        self.shares, log_index = smooth.choose(point.item_level)
        bought, sold = network.by_end(flow * ~network.selling), network.by_end(flow * network.selling)
        self.spending = np.where(np.isfinite(smooth.log_cap), bought[items:-1], smooth.budget)
        self.line_money = self.shares * self.spending[smooth.owner]
        self.demand = network.fixed_demand + bought[:items] + sums(smooth.item, self.line_money, items) + TINY
        self.supply = sold[:items]

        self.passed = network.by_hub(flow)
        self.hub_money = network.size * np.exp(network.elasticity * point.hub_level)

        levels = np.concatenate([point.item_level, log_index, [0.0]])
        self.gap = network.sign * (point.hub_level[network.hub] - levels[network.end] - network.offset)
        self.gap_slope: Floats | float = 0.0
        """How fast each gap grows with the flow on its edge."""
        if network.rationed or network.taste.any():
            self.traded = network.by_hub(flow * ~network.idle) + TINY
            traded = self.traded[network.hub]
            if network.rationed:
                self.gap -= network.idle * np.log(traded / network.size[network.hub])
                self.gap_slope = network.idle / traded
            else:
                taste, basis = network.taste[network.hub], np.where(network.idle, traded, flow)
                self.gap += taste * np.log(basis / traded)
                self.gap_slope = np.where(network.idle, -taste, taste) / basis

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
        violations = [
            (np.abs(self.demand - self.supply) / item_scale).max(),
            np.abs(self.passed / self.hub_money - 1).max(),
            np.minimum(np.abs(self.gap), share).max(),
            -self.gap.min(),
        ]
        return float(np.max(violations))
