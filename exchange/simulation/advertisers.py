"""A generated population of advertisers."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.demand.ces import weights_for
from exchange.simulation.preferences import Ces, Nested, Preference, Reach, cost

Kind = Literal["exact_ces", "noisy_ces", "nested", "reach"]
KINDS: tuple[Kind, ...] = get_args(Kind)

REQUEST_NOISE = 0.1
FEWEST_LINES, MOST_LINES = 3, 6


@dataclass(frozen=True)
class Advertiser:
    kind: Kind
    budget: float
    goods: Ints
    """The good that each line asks for."""
    preference: Preference

    def slips(self, rng: np.random.Generator) -> Floats:
        """The factor by which each line of one request strays from what the advertiser truly wants."""
        return rng.lognormal(0, 0 if self.kind == "exact_ces" else REQUEST_NOISE, len(self.goods))

    def request(self, cpm: Floats, slips: Floats) -> Floats:
        impressions = self.preference.demand(cpm, self.budget) * slips
        return np.rint(impressions * (self.budget / cost(impressions, cpm)))


def draw_budgets(rng: np.random.Generator, count: int, money: float) -> list[float]:
    sizes = rng.lognormal(0, 1, count)
    return [float(size) for size in sizes * money / sizes.sum()]


def make_advertisers(
    rng: np.random.Generator, count: int, popularity: Floats, money: float, usual_cpm: float
) -> list[Advertiser]:
    """The kinds in equal numbers. Each good is asked for in proportion to its `popularity`."""
    advertisers = []
    for position, budget in enumerate(draw_budgets(rng, count, money)):
        lines = min(int(rng.integers(FEWEST_LINES, MOST_LINES + 1)), len(popularity))
        goods = rng.choice(len(popularity), lines, replace=False, p=popularity / popularity.sum())
        kind, mix = KINDS[position % len(KINDS)], rng.dirichlet(np.full(lines, 3.0))
        advertisers.append(Advertiser(kind, budget, goods, _preference(rng, kind, mix, 1000 * budget / usual_cpm)))
    return advertisers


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
