"""The conditions of equilibrium. Nothing else in the solver says what an equilibrium is.

The unknowns are each item's log price y, each trader's log worth v, and each edge's flow x and slack z.

    (1) each item      D(y, x) - S(x) = 0      demand equals supply, in money
    (2) each trader    Σ x - M(v) = 0          all its stock or budget is placed, if only on the ground
    (3) each edge      g(y, v, x) - z = 0      the slack is the gap between this choice and the trader's best
    (4) each edge      x z = 0,  x, z ≥ 0      only best choices carry money
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.segments import TINY
from exchange.engine.groups import sums


@dataclass(frozen=True)
class Point:
    """The unknowns y, v, x and z, or a step in them."""

    log_price: Floats
    log_worth: Floats
    flow: Floats
    slack: Floats

    @cached_property
    def product(self) -> Floats:
        """The left side of (4)."""
        return self.flow * self.slack

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(
            self.log_price + length * step.log_price,
            self.log_worth + length * step.log_worth,
            self.flow + length * step.flow,
            self.slack + length * step.slack,
        )


class Conditions:
    """Conditions (1) to (3) at a point: `excess_demand` should be 0, and `gap` the slack. (2) is kept exact."""

    def __init__(self, network: Network, point: Point) -> None:
        self.network, self.point = network, point
        items, smooth, flow = network.items, network.smooth, point.flow

        # (1)  D = fixed demand + Σ x on buyers' edges + Σ share(y) × spending,  S = Σ x on sellers' edges
        self.shares, log_index = smooth.choose(point.log_price)
        bought, sold = network.by_end(flow * ~network.selling), network.by_end(flow * network.selling)
        self.spending = np.where(np.isfinite(smooth.log_cap), bought[network.baskets], smooth.budget)
        self.demand = network.fixed_demand + bought[:items] + self.onto_items(self.spending) + TINY
        self.excess_demand = self.demand - sold[:items]

        # (2)
        self.trader_money = network.trader_money(point.log_price, point.log_worth)

        # (3)  g = s v - s (L + o) + G(x)
        self.gap = network.sign * point.log_worth[network.trader] - network.bids(point.log_price, log_index)
        self.gap_slope: Floats | float = 0.0
        """γ: how fast G grows with the edge's own flow, while its trader's total stays the same."""
        if network.rationed:
            # G = -log(T / Q) on an idle edge, which equalises the shares that are traded.
            traded = self.traded[network.trader]
            self.gap -= network.idle * np.log(traded / network.size[network.trader])
            self.gap_slope = network.idle / traded
        elif network.entropy.any():
            # G = τ log(x / T) on an edge to an item, which is CES demand solved for the price.
            traded, entropy = self.traded[network.trader], network.entropy[network.trader]
            basis = np.where(network.idle, traded, flow)
            self.gap += entropy * np.log(basis / traded)
            self.gap_slope = np.where(network.idle, -entropy, entropy) / basis
        if tranches := network.tranches:
            # G = log(quantity bought / pivot) on a falling tranche's edge to its item, so it bids ever less.
            edges, price = network.tranche_edges, np.exp(point.log_price[tranches.item])
            spent = tranches.before * price + flow[edges]
            self.gap[edges] += tranches.falling * np.log(spent / (tranches.pivot * price))
            self.gap_slope = self.gap_slope + np.append(np.zeros(edges.start), tranches.falling / spent)

    @cached_property
    def traded(self) -> Floats:
        """T: each trader's money that is not idle."""
        return self.network.by_trader(self.point.flow * ~self.network.idle) + TINY

    def onto_items(self, by_basket: Floats) -> Floats:
        """Wᵀ: split an amount for each basket over its items, by their shares."""
        smooth = self.network.smooth
        return sums(smooth.item, self.shares * by_basket[smooth.owner], self.network.items)

    def onto_baskets(self, by_item: Floats) -> Floats:
        """W: each basket's mean of a value for each item. It is also the derivative of the log price index."""
        smooth = self.network.smooth
        return smooth.total(self.shares * by_item[smooth.item])

    def imbalance(self) -> float:
        """The share of all money that is out of balance or on an edge where it should not be. It shows progress."""
        unbalanced = np.abs(self.excess_demand).sum()
        misplaced = self.point.flow @ np.minimum(np.abs(self.gap), 1)
        return float((unbalanced + misplaced) / (self.trader_money[: self.network.sellers].sum() + self.demand.sum()))

    @cached_property
    def error(self) -> float:
        """The largest relative violation of any one condition, however little money it concerns. It decides the end."""
        network = self.network
        negligible = min(self.trader_money.min(), network.smooth.budget.min(initial=np.inf))
        item_scale = np.maximum(self.demand, negligible)
        end_scale = network.at_ends(item_scale, np.maximum(self.spending, negligible), np.inf)
        share = self.point.flow / np.minimum(self.trader_money[network.trader], end_scale)
        lead = -self.gap
        if network.entropy.any():
            # Such an edge leads only until its flow has grown by exp(lead / τ), which may still be next to nothing.
            edges = np.flatnonzero((network.entropy[network.trader] > 0) & ~network.idle & (lead > 0))
            growth = np.expm1(lead[edges] / network.entropy[network.trader[edges]])
            lead[edges] = np.fmin(lead[edges], share[edges] * growth)
        violations = [
            (np.abs(self.excess_demand) / item_scale).max(),
            np.minimum(np.abs(self.gap), share).max(),
            lead.max(),
        ]
        return float(np.max(violations))
