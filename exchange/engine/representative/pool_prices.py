"""The price of every pool at once: the lowest, not below its floor, at which the shares fit into it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.representative.objectives import Objective

_MAX_ROUNDS = 200
_FULL_WITHIN = 1e-13


@dataclass(frozen=True)
class Claims:
    """Contracts' claims on pools, sorted by pool. At price p one takes `even_share × lift(gain − p × aversion)`."""

    objective: Objective
    per_pool: Ints
    """How many claims each pool has: at least one."""
    even_share: Floats
    aversion: Floats

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.per_pool) - self.per_pool

    @cached_property
    def _gain_when_alone(self) -> Floats:
        return self.objective.gain_for(1 / self.even_share)

    @cached_property
    def _share_aversion(self) -> Floats:
        return self.even_share * self.aversion

    def total(self, amounts: Floats) -> Floats:
        return np.add.reduceat(amounts, self.starts)

    def lifts(self, gain: Floats, prices: Floats) -> Floats:
        return self.objective.lift(gain - np.repeat(prices, self.per_pool) * self.aversion)

    def prices(self, gain: Floats, floors: Floats, guess: Floats) -> Floats:
        # Below this price one claim alone would overfill the pool. Staying above it also keeps exp() finite.
        least = np.maximum(floors, np.maximum.reduceat((gain - self._gain_when_alone) / self.aversion, self.starts))
        return self.settle(gain, least, np.maximum(guess, least), _MAX_ROUNDS)

    def settle(self, gain: Floats, least: Floats, prices: Floats, rounds: int) -> Floats:
        # The total share and its logarithm are convex in the price, so after one step Newton's method only climbs.
        for done in range(1, rounds + 1):
            lifts = self.lifts(gain, prices)
            taken = self.total(self.even_share * lifts)
            fall = self.total(self._share_aversion * self.objective.slope(lifts))
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                excess = taken - 1 if self.objective is Objective.L2 else taken * np.log(taken)
                moved = np.fmax(np.where(fall > 1e-200, prices + excess / fall, least), least)
            unsettled = (np.abs(taken - 1) > _FULL_WITHIN) & (np.abs(moved - prices) > 4e-16 * prices)
            prices = np.where(unsettled, moved, prices)
            if not unsettled.any():
                break
            if len(gain) > 10_000 and unsettled.mean() < 0.3:
                kept = np.repeat(unsettled, self.per_pool)
                rest = self._only(unsettled, kept)
                prices[unsettled] = rest.settle(gain[kept], least[unsettled], prices[unsettled], rounds - done)
                break
        return prices

    def _only(self, pools: Mask, claims: Mask) -> "Claims":
        return Claims(self.objective, self.per_pool[pools], self.even_share[claims], self.aversion[claims])
