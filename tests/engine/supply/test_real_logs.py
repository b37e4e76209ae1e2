import numpy as np
import pytest

from benchmarks import supply as benchmark
from exchange.engine.supply.trees.tree import learn_tree
from exchange.engine.targeting.statements import ANY
from exchange.logs.counting.count import count_log
from tests.support.shared import shared_file


@pytest.fixture(scope="module")
def report():
    return count_log(shared_file(f"data/{benchmark.REPORT.name}"), benchmark.REPORT_OPTIONS).cells


@pytest.mark.parametrize(("max_lots", "least_share"), [(256, 0.98), (1024, 0.999)])
def test_few_lots_keep_the_reports_value_without_knowing_prices(report, max_lots, least_share):
    impressions = np.bincount(report.profile, report.impressions).astype(np.int64)
    for seed in range(100, 108):
        random = np.random.default_rng(seed)
        goods = benchmark.draw_sixty_goods(report.profiles, impressions, seed)
        tree = learn_tree(report.profiles, impressions, np.zeros(len(impressions)), goods, None, max_lots)
        for prices in benchmark.draw_prices(goods, random):
            share, unseen = benchmark.value_kept(report.profiles, impressions, tree, goods, prices)
            assert least_share <= share <= 1 + 1e-12
            assert unseen == 0


def test_two_weeks_of_the_report_foretell_the_third(report):
    segments = benchmark.segments_by(report.profiles, "site_id", "device_category_id")
    error, mean_error, _, kept, guaranteed = benchmark.scores(benchmark.back_test(report, segments, 0, 14, 7))
    assert error <= mean_error == pytest.approx(0.103, abs=0.0005)
    assert kept >= 0.85
    assert guaranteed >= 0.8


def test_page_loads_are_forecast_better_than_by_their_mean():
    cells = count_log(shared_file(f"data/{benchmark.PAGE_LOADS.name}"), benchmark.PAGE_LOAD_OPTIONS).cells
    trials = np.vstack([benchmark.back_test(cells, [ANY], start, 28, 7) for start in range(0, 2100, 19)])
    error, mean_error, _, kept, guaranteed = benchmark.scores(trials)
    assert error < 0.75 * mean_error
    assert kept >= 0.85
    assert guaranteed >= 0.8
