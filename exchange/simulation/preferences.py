"""What simulated advertisers truly want. The exchange never sees these, only the requests that they lead to."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from exchange.engine.arrays import Floats, Ints
from exchange.engine.demand import ces


class Preference(Protocol):
    def demand(self, cpm: Floats, budget: float) -> Floats:
        """The best impressions that the budget buys. A line whose price is NaN cannot be had."""

    def value(self, impressions: Floats, cpm: Floats) -> float:
        """The least money that buys something as good as these impressions, at these prices."""


def cost(impressions: Floats, cpm: Floats) -> float:
    """A line whose price is NaN adds nothing."""
    return float(impressions @ np.fmax(cpm, 0)) / 1000


@dataclass(frozen=True)
class Ces:
    """The exchange's own model, with ρ above 0 so that a buyer who misses one line still gains from the others."""

    rho: float
    weights: Floats

    def demand(self, cpm: Floats, budget: float) -> Floats:
        return ces.demand(self.rho, self.weights, cpm, budget)

    def utility(self, impressions: Floats) -> float:
        return float((self.weights @ impressions**self.rho) ** (1 / self.rho))

    def value(self, impressions: Floats, cpm: Floats) -> float:
        return self.utility(impressions) / self.utility(self.demand(cpm, 1))


@dataclass(frozen=True)
class Nested:
    """Groups of lines: close substitutes within a group and poor ones across groups, which no single ρ describes."""

    across: Ces
    within: tuple[Ces, ...]
    lines: tuple[Ints, ...]

    def demand(self, cpm: Floats, budget: float) -> Floats:
        mixes = [group.demand(cpm[lines], 1) for group, lines in zip(self.within, self.lines, strict=True)]
        per_money = np.array([group.utility(mix) for group, mix in zip(self.within, mixes, strict=True)])
        group_cpm = 1000 / np.where(per_money > 0, per_money, np.nan)
        spends = np.nan_to_num(self.across.demand(group_cpm, budget) / 1000 * group_cpm)
        impressions = np.zeros(len(cpm))
        for lines, mix, spend in zip(self.lines, mixes, spends, strict=True):
            impressions[lines] = mix * spend
        return impressions

    def utility(self, impressions: Floats) -> float:
        groups = zip(self.within, self.lines, strict=True)
        return self.across.utility(np.array([group.utility(impressions[lines]) for group, lines in groups]))

    def value(self, impressions: Floats, cpm: Floats) -> float:
        return self.utility(impressions) / self.utility(self.demand(cpm, 1))


@dataclass(frozen=True)
class Reach:
    """Σ weight · log(1 + impressions / audience). Unlike a CES buyer, this one drops a line that gets too dear."""

    weights: Floats
    audiences: Floats

    def demand(self, cpm: Floats, budget: float) -> Floats:
        # Each line is bought until its marginal utility per unit of money falls to a common level.
        entry_cost = cpm * self.audiences / 1000
        best_first = np.argsort(entry_cost / self.weights)
        levels = (budget + np.cumsum(entry_cost[best_first])) / np.cumsum(self.weights[best_first])
        impressions: Floats = np.fmax(0, 1000 * self.weights * np.fmin.reduce(levels) / cpm - self.audiences)
        return impressions

    def utility(self, impressions: Floats) -> float:
        return float(self.weights @ np.log1p(impressions / self.audiences))

    def value(self, impressions: Floats, cpm: Floats) -> float:
        if not impressions.any():
            return 0.0
        target, enough = self.utility(impressions), 2 * cost(impressions, cpm)
        return float(brentq(lambda money: self.utility(self.demand(cpm, money)) - target, 0, enough, rtol=1e-9))


@dataclass(frozen=True)
class Quantity:
    """So many impressions of each line, each worth `max_cpm`, and no use for more."""

    impressions: Floats
    max_cpm: float

    def demand(self, cpm: Floats, budget: float) -> Floats:
        return np.where(cpm <= self.max_cpm, self.impressions, 0)

    def value(self, impressions: Floats, cpm: Floats) -> float:
        return float(np.minimum(impressions, self.impressions).sum()) * self.max_cpm / 1000
