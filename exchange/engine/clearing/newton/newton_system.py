"""Newton's equations for conditions (1) to (4), reduced to one unknown per item.

A step should cancel the residuals of (1) to (3), and change each product x z by a given r. As in SciPy's
`_linprog_ip.py`, the diagonal blocks are eliminated one after another, and what is left is positive definite.

    (5) from (4)    dz = (r - z dx) / x
    (6) from (3)    dx = p - c s (dv - dL)      c = 1 / (z / x + γ),  p = c (r / x + z - g)
    (7) from (2)    dv = q + Σ c dL / k         k = Σ c + ε M,        q = s (Σ p + Σ x - M) / k
    (8) from (1)    H dy = D - S + Eᵀ (c q - s p)

Sums run over one trader's edges. dL = E dy is the change in the log price of each edge's end. H is minus the
derivative of excess demand, once flows and worths have followed the prices.
"""

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.clearing.newton.conditions import Conditions, Point
from exchange.engine.clearing.newton.linear_solver import Factorizer, Outer, PriceMatrix
from exchange.engine.clearing.segments import TINY
from exchange.engine.groups import sums

_SUPPLY_CREDIT = 0.98
"""The share of supply's slope that may offset complements in H. Below 1, so that H stays definite."""


class NewtonSystem:
    """Factorised once at a point, and then solved for any number of `r`."""

    def __init__(self, at: Conditions, factorize: Factorizer) -> None:
        self.at = at
        network, point = at.network, at.point
        self._scaling = 1 / ((point.slack + network.regularisation) / point.flow + at.gap_slope)  # c
        # ε M is the tangent of M(v). The secant to the money now placed does not overshoot, and is the same at the end.
        self._money_slope = network.elasticity * _log_mean(at.trader_money, at.placed)
        self._pivot = network.by_trader(self._scaling) + self._money_slope  # k
        self._solve = factorize(self._price_matrix())

    def step(self, product_change: Floats) -> Point:
        """The step for r = `product_change`."""
        at, scaling, pivot = self.at, self._scaling, self._pivot
        network, point = at.network, at.point
        flow_shift = scaling * (product_change / point.flow + point.slack - at.gap)  # p
        # Budgets are kept balanced between steps. Their rounding error would swamp what a priced-out buyer spends.
        excess_flow = np.where(network.elasticity > 0, at.excess_flow, 0)
        worth_shift = network.trader_sign * (network.by_trader(flow_shift) + excess_flow) / pivot  # q

        ends = network.by_end(scaling * worth_shift[network.trader] - network.sign * flow_shift)
        price_step = self._solve(at.excess_demand + ends[: network.items] + at.onto_items(ends[network.baskets]))  # (8)
        end_step = network.at_ends(price_step, at.onto_baskets(price_step), 0.0)
        worth_step = worth_shift + network.by_trader(scaling * end_step) / pivot  # (7)
        flow_step = flow_shift - scaling * network.sign * (worth_step[network.trader] - end_step)  # (6)
        slack_step = (product_change - point.slack * flow_step) / point.flow  # (5)
        if network.entropy.any():
            # τ log T ties all of a buyer's edges together, so (6) and (7) are solved for v + τ log T in place of v.
            worth_step -= network.entropy * network.by_trader(flow_step * ~network.idle) / at.traded
        return Point(price_step, worth_step, flow_step, slack_step)

    def _price_matrix(self) -> PriceMatrix:
        """H = Eᵀ diag(c) E - Σ_traders (Eᵀc)(Eᵀc)ᵀ / k + Σ_baskets (σ - 1) spending (diag(w) - w wᵀ).

        `w` is a basket's shares. A trader has at most one basket, and then no item, so the two kinds never mix.
        """
        at, network, smooth = self.at, self.at.network, self.at.network.smooth
        items, scaling = network.items, self._scaling
        pivot_share = scaling / self._pivot[network.trader]
        by_end = network.by_end(scaling)
        substitution = (smooth.sigma - 1)[smooth.owner] * (at.shares * at.spending[smooth.owner])
        complements = sums(smooth.item, np.maximum(-substitution, 0), items)
        diagonal = by_end[:items] + sums(smooth.item, substitution, items) + self._convexity_shift(complements)

        edges, starts = network.item_edges
        ties = sparse.csr_array((pivot_share[edges], network.end[edges], starts), shape=(network.traders, items))
        baskets = sparse.csr_array((at.shares, smooth.item, smooth.starts), shape=(len(smooth), items))
        cap_slope = (by_end - network.by_end(scaling * pivot_share))[network.baskets]
        return PriceMatrix(
            diagonal=diagonal,
            ties=Outer(ties, -self._pivot),
            baskets=Outer(baskets, cap_slope - (smooth.sigma - 1) * at.spending),
            basket_money=at.spending,
            complements=complements,
            demand=at.demand,
        )

    def _convexity_shift(self, complements: Floats) -> Floats | float:
        """Complements draw more money as they get dearer. Where supply does not outweigh that, H needs a lift."""
        if not complements.any():
            return 0.0
        at, network = self.at, self.at.network
        slope = at.point.flow * (self._money_slope / at.placed)[network.trader]
        supply_slope = network.by_end(network.selling * slope / (1 + slope / self._scaling))[: network.items]
        return np.maximum(complements - _SUPPLY_CREDIT * supply_slope, 0)


def _log_mean(a: Floats, b: Floats) -> Floats:
    """The slope of the secant of exp between the logs of `a` and `b`."""
    log_ratio = np.log(a / b)
    log_ratio[log_ratio == 0] = TINY
    return b * np.expm1(log_ratio) / log_ratio
