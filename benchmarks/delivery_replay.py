"""A week of traffic replayed by the hour against bookings sold from the forecast of the two weeks before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from random import Random

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.real_data import REPORT
from exchange.cli.output import print_line, print_table
from exchange.engine.arrays import Floats, Ints
from exchange.engine.delivery.decider import Decider
from exchange.engine.delivery.eligibility import Need, Traffic
from exchange.engine.delivery.measures import representativeness
from exchange.engine.delivery.pacing import BookingProgress, Pace, replan
from exchange.engine.representative.objectives import Objective
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.forecast.traffic import forecast
from exchange.engine.targeting.statements import ANY, Statement, parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions

ATTRIBUTES = "site_id", "ad_type_id", "geo_id", "device_category_id", "os_id", "ad_unit_id"
HOURS = 7 * 24
SCENARIOS = {
    "as it was": np.ones(HOURS),
    "15% less": np.full(HOURS, 0.85),
    "last day fades to 0": np.r_[np.ones(HOURS - 24), np.linspace(1, 0, 24)],
}

Policy = Callable[[int, Floats], Floats]
"""From the hour and what each booking has had, to each group's shares."""


@dataclass(frozen=True)
class Week:
    """Profiles are grouped by the bookings that they can serve and by their tenth of spot prices."""

    profiles: StatementTable
    expected: Floats
    share_left: Floats
    """Of the forecast, at the start of each hour."""
    needs: list[Need]
    goal: Floats
    eligible: Floats
    """Groups by bookings."""
    examples: list[Statement]
    group_expected: Floats
    group_cpm: Floats
    actual: Ints
    """Days by groups."""


def real_cells(path: Path) -> Cells:
    return count_log(path, LogOptions(attributes=ATTRIBUTES)).cells


def made_up_cells() -> Cells:
    random = np.random.default_rng(0)
    rows = np.unique(np.minimum(random.geometric(0.3, (4000, 4)), 12), axis=0)
    table = StatementTable.of(parse_statement(dict(zip(ATTRIBUTES, row, strict=False))) for row in rows.tolist())
    profile, day = np.divmod(np.arange(len(rows) * 21), 21)
    drift = np.exp(random.normal(0, 0.04, (13, 21)).cumsum(axis=1))[rows[profile, 0], day]
    size = 2e4 * 0.7 ** rows.sum(axis=1)[profile] * drift * np.where(day % 7 < 2, 0.75, 1)
    counts = random.poisson(size).astype(float)
    revenue = counts * random.lognormal(0.5, 0.7, len(rows))[profile] / 1000
    no_ints, none = np.zeros(0, np.int64), np.zeros(0)
    return Cells(
        table, None, profile, np.datetime64("2019-06-01") + day, counts, counts, revenue, no_ints, none, none, none
    )


def sold_week(cells: Cells, bookings: int, seed: int) -> Week:
    random, start = np.random.default_rng(seed), cells.day.min() + 14
    past = cells.day < start
    columns = "profile", "day", "impressions", "priced_impressions", "revenue"
    history = replace(cells, **{name: getattr(cells, name)[past] for name in columns})
    history = replace(history, slot_start=np.zeros(0, np.int64), slot_impressions=np.zeros(0))
    coming = forecast(history, start.item(), start.item() + timedelta(6), "UTC")
    expected = coming.expected.astype(float)
    # Targets are one or two attributes of impressions drawn at random, and one booking takes anything.
    targets: dict[Statement, None] = {ANY: None}
    while len(targets) < bookings:
        profile = cells.profiles[int(random.choice(len(expected), p=expected / expected.sum()))]
        targets[profile.only(*random.choice(profile.attributes, random.integers(1, 3), replace=False))] = None
    incidence = cells.profiles.incidence(list(targets)).toarray().T
    cpm = np.nan_to_num(coming.spot_cpm)
    by_price = np.argsort(cpm)
    tenth = np.empty(len(cpm))
    tenth[by_price] = np.minimum(10 * expected[by_price].cumsum() // expected.sum(), 9)
    _, first, group = np.unique(np.c_[incidence, tenth], axis=0, return_index=True, return_inverse=True)
    eligible, supply = incidence[first].astype(float), np.bincount(group, expected)
    split = eligible * random.lognormal(0, 1, bookings)
    goal = np.floor(0.8 * supply @ (split / split.sum(axis=1, keepdims=True)))
    actual = np.zeros((7, len(first)), np.int64)
    days = (cells.day[~past] - start).astype(int)
    np.add.at(actual, (days, group[cells.profile[~past]]), cells.impressions[~past].astype(np.int64))
    hourly = np.repeat(coming.daily_expected, 24)
    return Week(
        cells.profiles,
        expected,
        hourly[::-1].cumsum()[::-1] / hourly.sum(),
        [Need(str(j), target, goal[j]) for j, target in enumerate(targets)],
        goal,
        eligible,
        [cells.profiles[int(row)] for row in first],
        supply,
        np.bincount(group, expected * cpm) / np.maximum(supply, 1),
        actual,
    )


def planned(week: Week, objective: Objective, every_hours: int) -> Policy:
    """The exchange's own replanning and decisions."""
    paces: dict[str, Pace] = {}
    deciders: list[Decider] = []
    _, first, pool = np.unique(week.eligible, axis=0, return_index=True, return_inverse=True)

    def policy(hour: int, delivered: Floats) -> Floats:
        if hour % every_hours == 0:
            left = float(week.share_left[hour])
            bookings = [BookingProgress(need, had, left, 7) for need, had in zip(week.needs, delivered, strict=True)]
            plan, _, made = replan(Traffic(week.profiles, week.expected * left), bookings, paces, objective)
            paces.update(made)
            deciders[:] = [Decider(plan, Random(0))]
        hungry = deciders[0].set_of(map(str, np.flatnonzero(delivered < week.goal)))
        shares = np.zeros((len(first), len(week.goal)))
        for row, example in enumerate(first):
            for name, share in deciders[0].shares(week.examples[example], hungry).items():
                shares[row, int(name)] = share
        return shares[pool]

    return policy


def cheapest_first(week: Week) -> Policy:
    """The least spot value given up on the forecast, aiming a tenth of the week early like the plan.

    It is remade daily, and every two hours on the last day.
    """
    latest: list[Floats] = []

    def policy(hour: int, delivered: Floats) -> Floats:
        if hour % (2 if hour >= HOURS - 24 else 24) == 0:
            left = week.share_left[hour]
            supply = week.group_expected * max(left - 0.1, left / 2)
            worth = 100 * week.group_cpm.max() - week.group_cpm
            latest[:] = [best_flow(week, supply, week.goal - delivered, worth) / np.maximum(supply, 1e-9)[:, None]]
        return latest[0]

    return policy


def best_flow(week: Week, supply: Floats, goal: Floats, worth: Floats) -> Floats:
    groups, bookings = week.eligible.nonzero()
    each, flow = np.arange(len(groups)), np.zeros_like(week.eligible)
    entries = np.ones(2 * len(each)), (np.r_[groups, len(supply) + bookings], np.r_[each, each])
    flow[groups, bookings] = linprog(-worth[groups], sparse.csr_array(entries), np.r_[supply, goal]).x
    return np.maximum(flow, 0)


def replay(week: Week, policy: Policy, traffic_factor: Floats) -> dict[str, float]:
    random = np.random.default_rng(0)
    hourly = random.multinomial(week.actual, np.full(24, 1 / 24)).transpose(0, 2, 1).reshape(HOURS, -1)
    hourly = random.binomial(hourly, traffic_factor[:, None])
    got, by_hour = np.zeros_like(week.eligible), np.zeros((HOURS, len(week.goal)))
    for hour, arrived in enumerate(hourly):
        delivered = by_hour.sum(axis=0)
        chances = np.c_[policy(hour, delivered) * (1 - 1e-7), np.zeros(len(arrived))]
        served = random.multinomial(arrived, chances)[:, :-1]
        by_hour[hour] = np.minimum(served.sum(axis=0), week.goal - delivered)
        got += served * by_hour[hour] / np.maximum(served.sum(axis=0), 1)
    supply = hourly.sum(axis=0).astype(float)
    likeness = representativeness(supply, sparse.csr_array(week.eligible), sparse.csr_array(got))
    lead = by_hour.cumsum(axis=0) / np.maximum(by_hour.sum(axis=0), 1) - (1 - np.r_[week.share_left[1:], 0])[:, None]
    return {
        "of_hindsight": got.sum() / best_flow(week, supply, week.goal, np.ones(len(supply))).sum(),
        "under_delivery": 1 - got.sum() / week.goal.sum(),
        "representativeness": float(np.average(np.nan_to_num(likeness), weights=week.goal)),
        "off_pace": float(np.average(np.abs(lead).max(axis=0), weights=week.goal)),
    }


def main() -> None:
    print_line("The shared publisher report" if REPORT.exists() else "A made-up publisher; the real report is absent")
    cells = real_cells(REPORT) if REPORT.exists() else made_up_cells()
    weeks = [sold_week(cells, 40, seed) for seed in range(2)]
    policies: dict[str, Callable[[Week], Policy]] = {
        "L2, planned once": lambda week: planned(week, Objective.L2, HOURS),
        "L2, every 2 hours": lambda week: planned(week, Objective.L2, 2),
        "KL, every 2 hours": lambda week: planned(week, Objective.KL, 2),
        "cheapest first": cheapest_first,
    }
    rows = []
    for scenario, factor in SCENARIOS.items():
        for name, make in policies.items():
            runs = np.array([list(replay(week, make(week), factor).values()) for week in weeks])
            rows.append(
                [scenario, name, f"{runs[:, 0].min():.2%}", *(f"{mean:z.1%}" for mean in runs.mean(axis=0)[1:])]
            )
    columns = ["traffic", "policy", "of hindsight, worst>", "under-delivery>", "representativeness>", "off pace>"]
    print_table("Two books of 40 bookings for 80% of the forecast", columns, rows)


if __name__ == "__main__":
    main()
