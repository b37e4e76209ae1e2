"""The distribution of the highest outside bid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from exchange.engine.arrays import Floats
from exchange.engine.noise import dot
from exchange.errors import InvalidInput

MAX_SIGMA = 4.0
_LOGNORMAL_BINS = 2_000
_LOGNORMAL_REACH = 5.5


@dataclass(frozen=True)
class Landscape:
    cpm: Floats
    """Distinct and ascending."""
    weight: Floats
    """Above 0, with a sum of 1."""

    @classmethod
    def histogram(cls, cpm: Floats, counts: Floats) -> "Landscape":
        prices, position = np.unique(cpm[counts > 0], return_inverse=True)
        if not len(prices):
            raise InvalidInput("needs a price with a count above 0", "landscape")
        return cls(prices, np.bincount(position, counts[counts > 0]) / counts.sum())

    @classmethod
    def lognormal(cls, mu: float, sigma: float) -> "Landscape":
        """Narrow bins, each at its exact mean. They reach far enough up to hold the spend as well as the count."""
        if sigma < 1e-6:
            return cls(np.exp([mu]), np.ones(1))
        edges = np.r_[-np.inf, np.linspace(-_LOGNORMAL_REACH, sigma + _LOGNORMAL_REACH, _LOGNORMAL_BINS - 1), np.inf]
        weight = _normal_mass(edges)
        return cls(np.exp(mu + sigma**2 / 2) * _normal_mass(edges - sigma) / weight, weight)

    def fit_lognormal(self) -> tuple[float, float]:
        """The most likely mu and sigma. Prices of 0 have no logarithm and are left out."""
        paid = self.cpm > 0
        if not paid.any():
            raise InvalidInput("needs a price above 0 to fit a lognormal", "landscape")
        logs, weight = np.log(self.cpm[paid]), self.weight[paid]
        mu = float(np.average(logs, weights=weight))
        return mu, min(float(np.sqrt(np.average((logs - mu) ** 2, weights=weight))), MAX_SIGMA)

    @cached_property
    def mean_cpm(self) -> float:
        return dot(self.cpm, self.weight)

    @cached_property
    def winning_cpm(self) -> float:
        """A bid that beats every price."""
        return float(self.cpm[-1]) * 1.001 + 1e-6

    def least_spend(self, share: Floats) -> Floats:
        """What the cheapest `share` of impressions costs, as a CPM over all impressions."""
        counted, spent = np.r_[0, self.weight.cumsum()], np.r_[0, (self.cpm * self.weight).cumsum()]
        least: Floats = np.interp(share, counted, spent)
        return least


def _normal_mass(edges: Floats) -> Floats:
    # Each half is taken from its own tail, where the differences keep their digits.
    mass: Floats = np.where(edges[:-1] < 0, np.diff(ndtr(edges)), -np.diff(ndtr(-edges)))
    return mass
