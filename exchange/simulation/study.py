"""Several seeds, summed up as means and ranges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.control import Progress, no_progress
from exchange.market.periods.schemas import Mode
from exchange.simulation.checks import Checks
from exchange.simulation.measures import Row
from exchange.simulation.periods import Conduct
from exchange.simulation.publishers import Publisher, generated_publishers
from exchange.simulation.tactics import tactic_gains
from exchange.simulation.trial import MARKUPS, MONEY_SHARES, run_trial
from exchange.simulation.world import Demand, make_world

_SETTLED_FROM = 2

SELLERS = {
    "ideal": "Ideal",
    "exchange": "Exchange",
    "exchange_without_what_if": "Exchange, no what-if",
    "best_fixed_card": "Best fixed card",
}


@dataclass(frozen=True)
class Spread:
    """A measure over the seeds."""

    mean: float
    low: float
    high: float


Measures = dict[str, Spread]


@dataclass(frozen=True)
class Study:
    seeds: Sequence[int]
    periods: list[Measures]
    periods_without_what_if: list[Measures]
    trade: dict[str, Measures]
    """Means over the periods, by way of selling."""
    markups: Sequence[float]
    own_floor_cards: list[Measures]
    mean_floor_cards: list[Measures]
    money_shares: Sequence[float]
    misreport_gains: list[Measures]
    settled_welfare: Spread | None
    """The mean from the third period on, with a what-if question."""
    tactic_gains: Measures
    checks: dict[str, int]
    """How many were made, by kind."""
    faults: list[str]


def run_study(
    seeds: Sequence[int],
    advertisers: int,
    periods: int,
    demand: Demand,
    publishers: Sequence[Publisher] | None = None,
    progress: Progress = no_progress,
    *,
    mode: Mode = "periodic",
    quantities: float = 0,
    tactics: bool = False,
) -> Study:
    """Each seed draws its own goods and advertisers, and its own publishers unless they are given."""
    trials, gains, checks = [], [], Checks()
    for done, seed in enumerate(seeds):
        progress(done / len(seeds), f"seed {seed}")
        rng = np.random.default_rng(seed)
        world = make_world(rng, publishers or generated_publishers(rng), advertisers, demand, quantities)
        checks.place = f"seed {seed}"
        trials.append(run_trial(rng, world, periods, mode, checks))
        if tactics:
            gains.append(tactic_gains(rng, world, periods, Conduct(mode), checks))
    settled = [[row["welfare"] for row in trial["periods"][_SETTLED_FROM:]] for trial in trials]

    def table(name: str) -> list[Measures]:
        return [_over_seeds(rows) for rows in zip(*(trial[name] for trial in trials), strict=True)]

    return Study(
        seeds=list(seeds),
        periods=table("periods"),
        periods_without_what_if=table("periods_without_what_if"),
        trade={seller: table(seller)[0] for seller in SELLERS},
        markups=MARKUPS,
        own_floor_cards=table("own_floor_cards"),
        mean_floor_cards=table("mean_floor_cards"),
        money_shares=MONEY_SHARES[: len(table("misreport_gains"))],
        misreport_gains=table("misreport_gains"),
        settled_welfare=_spread([sum(each) / len(each) for each in settled]) if settled[0] else None,
        tactic_gains=_over_seeds(gains) if gains else {},
        checks=dict(checks.made),
        faults=checks.faults,
    )


def _over_seeds(rows: Sequence[Row]) -> Measures:
    return {name: _spread([row[name] for row in rows]) for name in rows[0]}


def _spread(figures: Sequence[float]) -> Spread:
    return Spread(sum(figures) / len(figures), min(figures), max(figures))
