"""The plan's dual: a concave function of one value per contract, with the pools' prices solved out."""

from functools import partial

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats
from exchange.engine.delivery.problem import DeliveryProblem
from exchange.engine.representative.ascent import ConcaveProgram, Iterate
from exchange.engine.representative.curvature import Coupled
from exchange.engine.representative.pool_prices import Claims


class Dual:
    """For a problem in which every pool has a contract, and every contract a goal."""

    def __init__(self, problem: DeliveryProblem, priority: Floats) -> None:
        self._problem, self._priority = problem, priority
        rates = problem.rates
        self._contract = rates.indices.astype(np.intp)
        per_pool = np.diff(rates.indptr).astype(np.int64)
        even_share = problem.even_share[self._contract]
        self.claims = Claims(problem.objective, per_pool, even_share, 1 / (priority[self._contract] * rates.data))
        self._even_delivery = np.repeat(problem.supply, per_pool) * rates.data * even_share
        self._last_prices = problem.floor_cpm

    def bounded_by(self, penalty: Floats) -> ConcaveProgram:
        return ConcaveProgram(
            partial(self._at, penalty), np.zeros_like(penalty), penalty, self._problem.goal, self._priority
        )

    def prices_and_lifts(self, values: Floats) -> tuple[Floats, Floats]:
        gain = (values / self._priority)[self._contract]
        self._last_prices = prices = self.claims.prices(gain, self._problem.floor_cpm, self._last_prices)
        return prices, self.claims.lifts(gain, prices)

    def delivered(self, lifts: Floats) -> Floats:
        totals = np.bincount(self._contract, self._even_delivery * lifts, len(self._priority))
        return totals.astype(np.float64, copy=False)

    def _at(self, penalty: Floats, values: Floats) -> Iterate:
        problem, spread = self._problem, self._problem.supply_uncertainty
        prices, lifts = self.prices_and_lifts(values)
        # A value is the penalty times the chance of a shortfall, weighted by supply. So it names the level of
        # supply at which the contract is just met.
        level = np.sqrt((1 - spread) ** 2 + 4 * spread * values / penalty)
        wanted = problem.goal / level
        worth = float((2 * problem.goal / (level + 1 - spread)) @ values)
        cost = float(self._priority @ self.delivered(problem.objective.area(lifts)) + problem.supply @ prices)
        own = 2 * spread * wanted / (penalty * level**2)
        curvature = partial(self._curvature, prices, lifts, own)
        return Iterate(values, worth - cost, 1e-13 * (worth + cost), wanted - self.delivered(lifts), curvature)

    def _curvature(self, prices: Floats, lifts: Floats, own: Floats) -> Coupled:
        problem, claims = self._problem, self.claims
        slopes = problem.objective.slope(lifts)
        response = claims.even_share * slopes / self._priority[self._contract]
        fall = claims.total(response / problem.rates.data)
        # In a full pool the price rises with any value, and takes back what that contract would gain.
        full = (prices > problem.floor_cpm) & (fall > 0)
        weight = np.sqrt(np.divide(problem.supply, fall, out=np.zeros_like(fall), where=full))
        entries = response * np.repeat(weight, claims.per_pool)
        coupling = sparse.csr_array((entries, problem.rates.indices, problem.rates.indptr), problem.rates.shape)[full]
        coupling.eliminate_zeros()
        curvature = Coupled(self.delivered(slopes) / self._priority, coupling)
        curvature.damp(own)
        return curvature
