"""The value that supply trees keep, their speed, and back-tests of the forecast.

python -m benchmarks.supply [--draws 40]

It uses a publisher's report and a site's daily page loads if they lie beside the checkout, and made-up ones otherwise.
"""

import argparse
import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from benchmarks.real_data import REPORT, SHARED
from benchmarks.timing import timed
from exchange.cli.output import print_line, print_table
from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import sums
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.forecast.traffic import forecast
from exchange.engine.supply.trees.goods import common_statements
from exchange.engine.supply.trees.tree import DEFAULT_MAX_LOTS, SupplyTree, learn_tree
from exchange.engine.targeting.statements import ANY, Statement, parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions

PAGE_LOADS = SHARED / "data/daily_pageloads.csv"
REPORT_OPTIONS = LogOptions(
    attributes=("site_id", "ad_type_id", "geo_id", "device_category_id", "os_id", "ad_unit_id"),
    count_column="total_impressions",
)
PAGE_LOAD_OPTIONS = LogOptions(attributes=(), time_column="Date", count_column="Page.Loads", date_order="mdy")
_NAMES = ("site_id", "device_category_id", "os_id", "geo_id", "ad_unit_id", "age", "section", "city")
_VALUES = (10, 3, 5, 50, 20, 8, 200, 1_000)


def made_up_profiles(count: int, attributes: int, random: np.random.Generator) -> tuple[StatementTable, Ints]:
    """Independent attributes with skewed values, which are harder than real ones, and heavy-tailed traffic."""
    sizes = _VALUES[:attributes]
    shares = [1 / np.arange(1, size + 1) ** 1.2 for size in sizes]
    drawn = np.column_stack([random.choice(len(share), 3 * count, p=share / share.sum()) for share in shares])
    rows = random.permutation(np.unique(drawn, axis=0))[:count] + np.cumsum([0, *sizes[:-1]])
    terms = [(name, str(value)) for name, size in zip(_NAMES, sizes, strict=False) for value in range(size)]
    entries = (
        np.ones(rows.size, bool),
        rows.ravel().astype(np.int32),
        np.arange(0, rows.size + 1, attributes, dtype=np.int32),
    )
    table = StatementTable.of_facts(terms, sparse.csr_array(entries, shape=(len(rows), len(terms))))
    return table, (1 + 5 * random.pareto(1.1, len(rows))).astype(np.int64)


def made_up_cells(profiles: StatementTable, daily: Ints, days: int, random: np.random.Generator) -> Cells:
    day = np.arange(days)
    shape = (1 + 0.2 * np.sin(2 * np.pi * day / 7)) * (1 + 0.25 * np.sin(2 * np.pi * day / 365))
    counts = random.poisson(np.outer(20 * daily, shape * random.lognormal(0, 0.08, days))).astype(np.float64).ravel()
    profile, dates = np.repeat(np.arange(len(daily)), days), np.datetime64("2026-03-01") + np.tile(day, len(daily))
    unpriced, none = np.zeros(len(counts)), np.zeros(0)
    return Cells(profiles, None, profile, dates, counts, unpriced, unpriced, np.zeros(0, np.int64), none, none, none)


def draw_goods(profiles: StatementTable, chances: Floats, count: int, random: np.random.Generator) -> list[Statement]:
    """Distinct goods, each made of one to three terms of a profile."""
    goods: dict[Statement, None] = {}
    for row in random.choice(len(profiles), 20 * count, p=chances / chances.sum()).tolist():
        profile = profiles[row]
        goods[profile.only(*random.permutation(profile.attributes)[: random.integers(1, 4)])] = None
        if len(goods) == count:
            break
    return list(goods)


def draw_broad_goods(profiles: StatementTable, impressions: Ints, random: np.random.Generator) -> list[Statement]:
    """Sixty goods of one to three lists of the sixty largest values. They overlap heavily, which is the hard case."""
    common: dict[str, list[str]] = {}
    for statement in common_statements(profiles, impressions, 61):
        for name, values in statement.named_values.items():
            common.setdefault(name, []).extend(values)
    goods: dict[Statement, None] = {}
    while len(goods) < 60:
        names = random.choice(list(common), random.integers(1, 4), replace=False).tolist()
        good = parse_statement({name: random.choice(common[name], random.integers(1, 4)).tolist() for name in names})
        if profiles.satisfying(good).any():
            goods[good] = None
    return list(goods)


def draw_sixty_goods(profiles: StatementTable, impressions: Ints, seed: int) -> list[Statement]:
    """In turn: from any profile, by the square root of traffic, by traffic, and broad goods."""
    random = np.random.default_rng(seed)
    if seed % 4 == 3:
        return draw_broad_goods(profiles, impressions, random)
    return draw_goods(profiles, np.float_power(impressions, seed % 4 / 2), 60, random)


def draw_prices(goods: Sequence[Statement], random: np.random.Generator) -> list[Floats]:
    """Uniform, widely spread, and doubling with each attribute."""
    terms = np.array([len(good.attributes) for good in goods])
    spread = random.standard_normal(len(goods))
    return [random.uniform(1, 10, len(goods)), np.exp(spread), 2.0**terms * np.exp(spread / 2)]


def value_kept(
    profiles: StatementTable, impressions: Ints, tree: SupplyTree, goods: Sequence[Statement], prices: Floats
) -> tuple[float, int]:
    """What the lots can earn as a share of what the profiles can, and how many goods with supply no lot states."""

    def earnings(table: StatementTable, quantities: Ints) -> tuple[float, int]:
        best, supplied = np.zeros(len(table)), 0
        for good in np.argsort(prices).tolist():
            matches = table.satisfying(goods[good])
            best[matches] = prices[good]
            supplied += bool(quantities[matches].any())
        return float(best @ quantities), supplied

    possible, supplied = earnings(profiles, impressions)
    earned, seen = earnings(StatementTable.of(tree.lots), tree.totals(impressions))
    return earned / possible, supplied - seen


def tree_values(cells: Cells, draws: int) -> Iterator[tuple[object, ...]]:
    profiles = cells.profiles
    impressions = sums(cells.profile, cells.impressions, len(profiles)).astype(np.int64)
    for lots, known in (128, False), (256, False), (256, True), (1_024, False):
        results = []
        for seed in range(draws):
            random = np.random.default_rng(seed)
            goods = draw_sixty_goods(profiles, impressions, seed)
            for prices in draw_prices(goods, random):
                tree = learn_tree(
                    profiles, impressions, np.zeros(len(profiles)), goods, prices if known else None, lots
                )
                results.append(value_kept(profiles, impressions, tree, goods, prices))
        shares, unseen = np.array(results).T
        yield (
            lots,
            "known" if known else "unknown",
            f"{shares.mean():.2%}",
            f"{shares.min():.2%}",
            int(unseen.sum()),
        )


def tree_speeds() -> Iterator[tuple[object, ...]]:
    for count, attributes, wanted in (
        (300, 4, 60),
        (2_000, 5, 300),
        (2_000, 6, 2_000),
        (200_000, 8, 60),
        (200_000, 8, 2_000),
    ):
        random = np.random.default_rng(0)
        profiles, impressions = made_up_profiles(count, attributes, random)
        goods = draw_goods(profiles, np.ones(len(profiles)), wanted, random)
        prices, floors = draw_prices(goods, random)[2], np.zeros(len(profiles))
        for lots in (DEFAULT_MAX_LOTS, 4_096) if wanted == 2_000 else (DEFAULT_MAX_LOTS,):
            seconds, tree = timed(
                learn_tree,
                StatementTable.of_facts(profiles.facts, profiles.matrix),
                impressions,
                floors,
                goods,
                prices,
                lots,
            )
            tracemalloc.start()
            learn_tree(
                StatementTable.of_facts(profiles.facts, profiles.matrix), impressions, floors, goods, prices, lots
            )
            megabytes = tracemalloc.get_traced_memory()[1] >> 20
            tracemalloc.stop()
            share, unseen = value_kept(profiles, impressions, tree, goods, prices)
            yield len(profiles), len(goods), len(tree.lots), f"{seconds:.3f}", megabytes, f"{share:.1%}", unseen


def back_test(
    cells: Cells, segments: Sequence[Statement], start: int, learn: int, predict: int, gap: int = 0
) -> Floats:
    """For each segment of 1,000 or more a day: actual, expected, guaranteed, the plain mean and the last week."""
    day = (cells.day - cells.day.min()).astype(np.int64) - start
    seen = (day >= 0) & (day < learn)
    fields = ("profile", "day", "impressions", "priced_impressions", "revenue")
    log = replace(cells, **{name: getattr(cells, name)[seen] for name in fields})
    first = cells.day.min() + start + learn + gap
    result = forecast(log, first.item(), (first + predict - 1).item(), cells.time_zone or "UTC")

    def daily(since: int, days: int) -> Floats:
        return (
            sums(cells.profile, cells.impressions * ((day >= since) & (day < since + days)), len(cells.profiles)) / days
        )

    actual, mean, last_week = daily(learn + gap, predict), daily(0, learn), daily(learn - 7, 7)
    columns = [predict * actual, result.expected, result.guaranteed, predict * mean, predict * last_week]
    by_segment = cells.profiles.incidence(segments) @ np.column_stack(columns)
    return np.asarray(by_segment[by_segment[:, 3] >= 1_000 * predict])


def scores(trials: Floats) -> tuple[float, float, float, float, float]:
    """The weighted error, those of the two baselines, the share of guarantees kept and of traffic guaranteed."""
    actual, expected, guaranteed, mean, last_week = trials.T
    error, mean_error, week_error = (np.abs(it - actual).sum() / actual.sum() for it in (expected, mean, last_week))
    return error, mean_error, week_error, (guaranteed <= actual).mean(), guaranteed.sum() / actual.sum()


def segments_by(profiles: StatementTable, *names: str) -> list[Statement]:
    return sorted({profile.only(*names) for profile in profiles})


def back_tests(report: Cells, page_loads: Cells) -> Iterator[tuple[object, ...]]:
    def row(name: str, learn: int, predict: int, trials: Floats) -> tuple[object, ...]:
        return name, learn, predict, len(trials), *(f"{score:.1%}" for score in scores(trials))

    pairs = segments_by(report.profiles, "site_id", "device_category_id")
    for learn, predict in (14, 7), (7, 14), (18, 3):
        yield row("Report, site and device", learn, predict, back_test(report, pairs, 0, learn, predict))
    for name, attribute in ("ad unit", "ad_unit_id"), ("region", "geo_id"):
        yield row(f"Report, {name}", 14, 7, back_test(report, segments_by(report.profiles, attribute), 0, 14, 7))
    days = int((page_loads.day.max() - page_loads.day.min()).astype(np.int64)) + 1
    for learn, predict, gap in (7, 7, 0), (14, 7, 0), (28, 7, 0), (56, 28, 0), (56, 28, 90), (728, 7, 0), (728, 28, 0):
        starts = range(0, days - learn - gap - predict + 1, 5)
        trials = np.vstack([back_test(page_loads, [ANY], start, learn, predict, gap) for start in starts])
        yield row(f"Page loads, {gap} days on" if gap else "Page loads", learn, predict, trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40, help="sets of 60 goods, each valued at three sets of prices")
    draws = parser.parse_args().draws
    if REPORT.exists() and PAGE_LOADS.exists():
        print_line("Real data: a publisher's report and a site's daily page loads.\n")
        report, page_loads = count_log(REPORT, REPORT_OPTIONS).cells, count_log(PAGE_LOADS, PAGE_LOAD_OPTIONS).cells
    else:
        print_line("Made-up data: the real files are absent.\n")
        random = np.random.default_rng(0)
        report = made_up_cells(*made_up_profiles(5_000, 5, random), 21, random)
        page_loads = made_up_cells(StatementTable.of([ANY]), np.array([200]), 1_200, random)
    columns = ["Lots>", "Prices", "Mean>", "Worst>", "Goods unseen>"]
    print_table("Value kept, 60 goods", columns, tree_values(report, draws))
    columns = ["Profiles>", "Goods>", "Lots>", "CPU seconds>", "Array MB>", "Value kept>", "Goods unseen>"]
    print_table("Learning a tree, made-up profiles", columns, tree_speeds())
    columns = ["Data", "Learn>", "Predict>", "Cases>", "Error>", "Plain mean>", "Last week>", "Kept>", "Guaranteed>"]
    print_table("Back-tests at 90% confidence", columns, back_tests(report, page_loads))


if __name__ == "__main__":
    main()
