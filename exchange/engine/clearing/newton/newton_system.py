"""Newton's equations for conditions (1) to (4), reduced to one unknown per item.

A step should cancel the residuals of (1) and (3), keep (2), and change each product x z by a given r. As in SciPy's
`_linprog_ip.py`, the diagonal blocks are eliminated one after another, and what is left is positive definite.

    (5) from (4)    dz = (r - z dx) / x
    (6) from (3)    dx = p - c s (dv - dL)      c = 1 / (z / x + γ),  p = c (r / x + z - g)
    (7) from (2)    dv = q + Σ c dL / k         k = Σ c,              q = s Σ p / k
    (8) from (1)    H dy = D - S + Eᵀ (c q - s p)

Sums run over one trader's edges. dL = E dy is the change in the log price of each edge's end. H is minus the
derivative of excess demand, once flows and worths have followed the prices.

The step is taken in impressions: (1) is divided by the item's price, and the dx of a lot or a tranche is valued at the
old prices. So stock and quantities are constants, and neither has an exponential to overshoot.
"""

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.clearing.newton.conditions import Conditions, Point
from exchange.engine.clearing.newton.linear_solver import Outer, PriceMatrix, solver_for
from exchange.engine.groups import sums

_COMPLEMENT_CREDIT = 0.98
"""The most of the slope of demand that complements may cancel in H. Below 1, so that H stays definite."""
_ROUNDING = 1e-15
"""Where all demand is for quantities V is 0, and H's diagonal needs this share of itself to outweigh rounding."""


class NewtonSystem:
    """Prepared once at a point, and then solved for any number of `r`."""

    def __init__(self, at: Conditions, *, exact: bool) -> None:
        self.at = at
        network, point = at.network, at.point
        self._scaling = 1 / ((point.slack + network.regularisation) / point.flow + at.gap_slope)  # c
        self._pivot = network.by_trader(self._scaling)  # k
        self._solve = solver_for(self._price_matrix(), exact=exact)

    def step(self, product_change: Floats) -> Point:
        """The step for r = `product_change`."""
        at, scaling, pivot = self.at, self._scaling, self._pivot
        network, point = at.network, at.point
        flow_shift = scaling * (product_change / point.flow + point.slack - at.gap)  # p
        worth_shift = network.trader_sign * network.by_trader(flow_shift) / pivot  # q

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
        """H = diag(V) + Eᵀ diag(c) E - Σ_traders (Eᵀc)(Eᵀc)ᵀ / k + Σ_baskets (σ - 1) spending (diag(w) - w wᵀ).

        `w` is a basket's shares. A trader has at most one basket, and then no item, so the two kinds never mix.
        """
        at, network, smooth = self.at, self.at.network, self.at.network.smooth
        items, scaling = network.items, self._scaling
        pivot_share = scaling / self._pivot[network.trader]
        by_end = network.by_end(scaling)
        substitution = (smooth.sigma - 1)[smooth.owner] * (at.shares * at.spending[smooth.owner])
        complements = sums(smooth.item, np.maximum(-substitution, 0), items)
        diagonal = by_end[:items] + sums(smooth.item, substitution, items) + self._dilution(complements)

        edges, starts = network.item_edges
        ties = sparse.csr_array((pivot_share[edges], network.end[edges], starts), shape=(network.traders, items))
        baskets = sparse.csr_array((at.shares, smooth.item, smooth.starts), shape=(len(smooth), items))
        cap_slope = (by_end - network.by_end(scaling * pivot_share))[network.baskets]
        return PriceMatrix(
            diagonal=diagonal,
            ties=Outer(ties, -self._pivot),
            baskets=Outer(baskets, cap_slope - (smooth.sigma - 1) * at.spending),
            basket_money=at.spending,
            demand=at.demand,
            error=min(at.error, 1),
        )

    def _dilution(self, complements: Floats) -> Floats:
        """V: money buys fewer impressions as their price rises, unless it is a tranche's."""
        at, network = self.at, self.at.network
        items, sold = network.items, at.point.flow * network.selling
        elasticity = network.by_end(sold * network.elasticity[network.trader])[:items] / network.by_end(sold)[:items]
        quantities = sums(network.tranches.item, at.point.flow[network.tranche_edges], items)
        lift = (quantities > 0) * _ROUNDING * network.by_end(self._scaling)[:items]
        return np.maximum(elasticity * at.demand - quantities, complements / _COMPLEMENT_CREDIT) + lift
