"""Whether a tactic pays a small trader: the same market is run with it and without."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exchange.simulation.advertisers import Advertiser
from exchange.simulation.checks import Checks
from exchange.simulation.ideal import find_ideal
from exchange.simulation.measures import Row
from exchange.simulation.outcome import values
from exchange.simulation.periods import Conduct, Period, draw_luck, run_periods
from exchange.simulation.preferences import Ces, cost
from exchange.simulation.traders import Tactic
from exchange.simulation.world import World

SMALL_SHARE = 0.01


def tactic_gains(rng: np.random.Generator, world: World, periods: int, conduct: Conduct, checks: Checks) -> Row:
    """A buyer's gains are shares of its budget, and a publisher's are shares of what it earns honestly.

    A publisher's gain is net of the floors of what it delivers, which it could have earned elsewhere.
    """
    world = replace(world, advertisers=[*world.advertisers, _small_buyer(world)])
    prices, small = find_ideal(world).prices, world.advertisers[-1]
    what_if_slips, draws = draw_luck(rng, [world] * periods)
    conduct, where = replace(conduct, what_if_slips=what_if_slips), checks.place

    def run(name: str, conduct: Conduct) -> list[Period]:
        checks.place = f"{where}, tactic {name}"
        return list(run_periods(draws, conduct, checks))

    def surplus(run: Sequence[Period]) -> float:
        return float(np.mean([values(world, p.outcome.impressions, prices)[-1] - p.outcome.paid[-1] for p in run]))

    honest = run("none", conduct)
    tactics: list[Tactic] = ["wait", "inflate", "decline"] if conduct.mode == "periodic" else ["wait", "inflate"]
    gains: dict[str, float] = {
        tactic: (surplus(run(tactic, replace(conduct, tactic=tactic))) - surplus(honest)) / small.budget
        for tactic in tactics
    }
    earned = {name: sum(period.earned[name] for period in honest) for name in honest[0].earned}
    publisher = min((name for name in earned if earned[name]), key=lambda name: earned[name])
    floors = np.where([lot.publisher == publisher for lot in world.lots], world.floors, 0)

    def profit(run: Sequence[Period]) -> float:
        return sum(period.earned[publisher] - cost(period.outcome.sold, floors) for period in run)

    overstated = run("overstate", replace(conduct, overstating=publisher))
    return gains | {
        "overstate": (profit(overstated) - profit(honest)) / earned[publisher],
        "overstate_revenue": sum(period.earned[publisher] for period in overstated) / earned[publisher] - 1,
    }


def _small_buyer(world: World) -> Advertiser:
    """It wants what the largest advertiser wants, so that it has a rival to outwit."""
    goods = max(world.advertisers, key=lambda advertiser: advertiser.budget).goods
    preference = Ces(0.5, np.full(len(goods), 1 / len(goods)))
    return Advertiser("exact_ces", SMALL_SHARE * float(world.budgets.sum()), goods, preference)
