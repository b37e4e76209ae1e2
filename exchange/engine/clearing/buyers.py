"""Many CES buyers in arrays. Prices are in logs here, so that no power can overflow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.groups import maxima, owners_of, sums


@dataclass(frozen=True)
class Buyers:
    """Buyer `b` owns the lines from `starts[b]` to `starts[b + 1]`: at least one, each with a positive weight."""

    budget: Floats
    rho: Floats
    log_cap: Floats
    quantity: Floats
    """The most thousands that a buyer of one line takes, and infinity for the others."""
    starts: Ints
    item: Ints
    log_weight: Floats

    def __len__(self) -> int:
        return len(self.budget)

    def select(self, chosen: Mask) -> "Buyers":
        lines = chosen[self.owner]
        starts = np.concatenate([[0], np.diff(self.starts)[chosen].cumsum()])
        return Buyers(
            self.budget[chosen],
            self.rho[chosen],
            self.log_cap[chosen],
            self.quantity[chosen],
            starts,
            self.item[lines],
            self.log_weight[lines],
        )

    @cached_property
    def owner(self) -> Ints:
        return owners_of(self.starts)

    @cached_property
    def linear(self) -> Mask:
        return np.asarray(self.rho == 1)

    @cached_property
    def limited(self) -> Mask:
        return np.isfinite(self.quantity)

    @cached_property
    def sigma(self) -> Floats:
        """The elasticity of substitution. It reads 1 for linear buyers, whose choice is no function of prices."""
        return 1 / np.where(self.linear, 1, 1 - self.rho)

    @cached_property
    def relative_log_weight(self) -> Floats:
        return self.log_weight - self.largest(self.log_weight)[self.owner]

    @cached_property
    def log_mix(self) -> Floats:
        """The log of each line's share of the budget when all prices are equal."""
        powers = self.sigma[self.owner] * self.relative_log_weight
        return powers - np.log(self.total(np.exp(powers)))[self.owner]

    def spendable(self, log_index: Floats) -> Floats:
        """What each buyer spends if it buys at all: its budget, or what its quantity costs if that is less."""
        return np.fmin(self.budget, self.quantity * np.exp(log_index)) if self.limited.any() else self.budget

    def total(self, values: Floats) -> Floats:
        return sums(self.owner, values, len(self))

    def largest(self, values: Floats) -> Floats:
        return maxima(self.owner, values, len(self), -np.inf)

    def choose(self, log_prices: Floats) -> tuple[Floats, Floats]:
        """Each line's share of what its buyer spends, and each buyer's log price index.

        A linear buyer's shares are equal among the lines of exactly the best value.
        """
        prices = log_prices[self.item]
        shares, log_index = self.power_mean(prices, -self.rho * self.sigma)
        if self.linear.any():
            value = self.relative_log_weight - prices
            best_value = self.largest(value)
            best = (value == best_value[self.owner]).astype(float)
            shares = np.where(self.linear[self.owner], best / self.total(best)[self.owner], shares)
            log_index = np.where(self.linear, -best_value, log_index)
        return shares, log_index

    def power_mean(self, logs: Floats, power: Floats) -> tuple[Floats, Floats]:
        """Each line's part in its buyer's mix-weighted power mean of `exp(logs)`, and the log of that mean."""
        power = np.where(np.abs(power) < 1e-100, 1e-100, power)
        scaled = power[self.owner] * logs
        terms = self.log_mix + scaled
        top = self.largest(terms)
        parts = np.exp(terms - top[self.owner])
        total = self.total(parts)
        log_sum = top + np.log(total)
        # Near the geometric mean the sum is close to 1, and its logarithm would be all rounding.
        near = np.abs(power) < 1e-3
        if near.any():
            lines = near[self.owner]
            excess = sums(self.owner[lines], np.exp(self.log_mix[lines]) * np.expm1(scaled[lines]), len(self))
            log_sum[near] = np.log1p(excess[near])
        return parts / total[self.owner], log_sum / power
