"""Newton's equations for a network, reduced to one unknown per item."""

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.clearing.conditions import Conditions, Point
from exchange.engine.clearing.linear_system import Factorizer, Outer, System
from exchange.engine.clearing.segments import TINY
from exchange.engine.groups import sums


class Linearisation:
    """The Newton equations at a point, with flows, slacks and hubs eliminated."""

    def __init__(self, at: Conditions, factorize: Factorizer) -> None:
        self.at = at
        network, point, smooth = at.network, at.point, at.network.smooth
        items = network.items
        self.conductance = 1 / ((point.slack + network.least_slack) / point.flow + at.gap_slope)
        response = network.elasticity * _log_mean(at.hub_money, at.passed)
        self.hub_stiffness = network.by_hub(self.conductance) + response

        hub_share = self.conductance / self.hub_stiffness[network.hub]
        own = network.by_end(self.conductance)
        through_hub = network.by_end(self.conductance * hub_share)
        substitution = (smooth.sigma - 1)[smooth.owner] * at.line_money
        diagonal = own[:items] + sums(smooth.item, substitution, items)
        complements = sums(smooth.item, np.maximum(-substitution, 0), items)
        if complements.any():
            # Complements draw more money as they get dearer. Far from equilibrium, supply may not outweigh that.
            part = point.flow * (response / at.passed)[network.hub]
            firmness = network.by_end(network.selling * part / (1 + part / self.conductance))[:items]
            diagonal += np.maximum(complements - 0.98 * firmness, 0)

        edges, starts = network.item_edges
        ties = sparse.csr_array((hub_share[edges], network.end[edges], starts), shape=(network.hubs, items))
        baskets = sparse.csr_array((at.shares, smooth.item, smooth.starts), shape=(len(smooth), items))
        basket_weights = (own - through_hub)[items:-1] - (smooth.sigma - 1) * at.spending
        self.solve = factorize(
            System(
                diagonal,
                Outer(ties, -self.hub_stiffness),
                Outer(baskets, basket_weights),
                at.spending,
                complements,
                at.demand,
            )
        )

    def step(self, product_change: Floats) -> Point:
        """The step that meets every linearised condition and changes each `flow * slack` as asked."""
        at, conductance = self.at, self.conductance
        network, point, smooth = at.network, at.point, at.network.smooth
        items = network.items
        push = conductance * (product_change / point.flow + point.slack - at.gap)
        # Budgets always balance. Their rounding error would swamp what a priced-out buyer still spends.
        oversold = np.where(network.elasticity > 0, at.passed - at.hub_money, 0)
        hub_push = network.hub_sign * (network.by_hub(push) + oversold) / self.hub_stiffness
        ends = network.by_end(conductance * hub_push[network.hub] - network.sign * push)
        right = at.demand - at.supply + ends[:items]
        right += sums(smooth.item, at.shares * ends[items:-1][smooth.owner], items)
        item_step = self.solve(right)
        end_step = np.concatenate([item_step, smooth.total(at.shares * item_step[smooth.item]), [0.0]])[network.end]
        hub_step = hub_push + network.by_hub(conductance * end_step) / self.hub_stiffness
        flow_step = push - conductance * network.sign * (hub_step[network.hub] - end_step)
        if network.taste.any():
            # The equations above hold for a buyer's level plus `taste * log(traded)`.
            hub_step -= network.taste * network.by_hub(flow_step * ~network.idle) / at.traded
        return Point(item_step, hub_step, flow_step, (product_change - point.slack * flow_step) / point.flow)


def _log_mean(a: Floats, b: Floats) -> Floats:
    """The slope of the secant of exp between the logs of `a` and `b`: with it, a far step does not overshoot."""
    log_ratio = np.log(a / b)
    log_ratio[log_ratio == 0] = TINY
    return b * np.expm1(log_ratio) / log_ratio
