"""A generated population of advertisers."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.demand.ces import weights_for
from exchange.simulation.preferences import Ces, Nested, Preference, Quantity, Reach, cost

Kind = Literal["exact_ces", "noisy_ces", "nested", "reach", "quantity"]
KINDS: tuple[Kind, ...] = get_args(Kind)[:-1]
"""Those that spend a budget."""

REQUEST_NOISE = 0.1
FEWEST_LINES, MOST_LINES = 3, 6
_CAPS = 1, 4
"""The range of a quantity buyer's `max_cpm`, as multiples of the usual price."""


@dataclass(frozen=True)
class Advertiser:
    kind: Kind
    budget: float
    goods: Ints
    """The good that each line asks for."""
    preference: Preference

    def slips(self, rng: np.random.Generator) -> Floats:
        """The factor by which each line of one request strays from what the advertiser truly wants."""
        return rng.lognormal(0, 0 if self.kind in ("exact_ces", "quantity") else REQUEST_NOISE, len(self.goods))

    def request(self, cpm: Floats, slips: Floats) -> Floats:
        return np.rint(self.next_purchase(np.zeros(len(cpm)), self.budget, cpm, slips))

    def next_purchase(self, held: Floats, money: float, cpm: Floats, slips: Floats) -> Floats:
        """What it would add to `held` at these prices, with the money that it has left."""
        if money <= 0 or np.isnan(cpm).all():
            return np.zeros(len(cpm))
        if isinstance(self.preference, Quantity):
            return np.maximum(self.preference.demand(cpm, money) - held, 0)
        # What is held counts at today's prices, as if it could be sold back: the optimum on a rising price curve.
        wealth = money + cost(held, cpm)
        target = self.preference.demand(cpm, wealth) * slips
        step = np.maximum(target * (wealth / cost(target, cpm)) - held, 0)
        return step * (money / cost(step, cpm)) if step.any() else step

    def with_budget(self, budget: float) -> "Advertiser":
        preference = self.preference
        if isinstance(preference, Quantity):
            preference = _quantity(preference.impressions / preference.impressions.sum(), budget, preference.max_cpm)
        return replace(self, budget=budget, preference=preference)


def draw_budgets(rng: np.random.Generator, count: int, money: float) -> list[float]:
    sizes = rng.lognormal(0, 1, count)
    return [float(size) for size in sizes * money / sizes.sum()]


def make_advertisers(
    rng: np.random.Generator, count: int, popularity: Floats, money: float, usual_cpm: float, quantities: float = 0
) -> list[Advertiser]:
    """The share `quantities` buy quantities, and the other kinds come in equal numbers.

    Each good is asked for in proportion to its `popularity`.
    """
    advertisers = []
    for position, budget in enumerate(draw_budgets(rng, count, money)):
        lines = min(int(rng.integers(FEWEST_LINES, MOST_LINES + 1)), len(popularity))
        goods = rng.choice(len(popularity), lines, replace=False, p=popularity / popularity.sum())
        kind, mix = KINDS[position % len(KINDS)], rng.dirichlet(np.full(lines, 3.0))
        if position < count - round(quantities * count):
            preference = _preference(rng, kind, mix, 1000 * budget / usual_cpm)
        else:
            kind, preference = "quantity", _quantity(mix, budget, round(usual_cpm * rng.uniform(*_CAPS), 2))
        advertisers.append(Advertiser(kind, budget, goods, preference))
    return advertisers


def _quantity(mix: Floats, budget: float, max_cpm: float) -> Quantity:
    return Quantity(np.maximum(np.floor(mix * 1000 * budget / max_cpm), 1), max_cpm)


def _preference(rng: np.random.Generator, kind: Kind, mix: Floats, usual_impressions: float) -> Preference:
    """A preference under which `mix` is about the best buy when all prices are equal."""
    if kind == "reach":
        return Reach(mix, mix * usual_impressions / 2)
    if kind == "nested":
        groups = tuple(np.array_split(np.arange(len(mix)), 2))
        within = tuple(_ces_buying(0.85, mix[lines]) for lines in groups)
        units = np.array([group.utility(mix[lines]) for group, lines in zip(within, groups, strict=True)])
        spends = np.array([mix[lines].sum() for lines in groups])
        return Nested(Ces(0.3, weights_for(0.3, spends / units, units)), within, groups)
    return _ces_buying(rng.uniform(0.3, 0.9), mix)


def _ces_buying(rho: float, mix: Floats) -> Ces:
    return Ces(rho, weights_for(rho, np.ones(len(mix)), mix))
