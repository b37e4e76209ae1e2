from datetime import date
from random import Random

import numpy as np
import pytest

from exchange.engine.supply.spot_prices import round_spot_micros, spot_floors
from exchange.engine.targeting.statements import parse_statement
from tests.support.logs import HEADER, as_csv, read


def floors_for(folder, cpm_by_cell):
    rows = [[date(2026, 3, 1), *cell, 10_000, round(10 * cpm, 2)] for cell, cpm in cpm_by_cell.items()]
    return spot_floors(read(folder, as_csv([HEADER, *rows])).cells)


def test_a_spot_price_is_rounded_up_by_at_most_an_eighth():
    assert round_spot_micros(np.array([0, 0.37, 3, 3.0000001, 3.37, 9.6])).tolist() == [
        *(0, 375_000, 3_000_000, 3_000_000, 3_500_000, 10_000_000)
    ]
    cpm = 10 ** np.random.default_rng(0).uniform(-2, 4, 1_000)
    ratio = round_spot_micros(cpm) / 1e6 / cpm
    assert ratio.min() > 0.9999
    assert ratio.max() <= 1.125


@pytest.mark.parametrize("seed", range(3))
def test_floors_follow_prices_that_two_attributes_explain(tmp_path, seed):
    random = Random(seed)
    cpm = {
        (site, country): round(level * random.uniform(0.5, 2), 2)
        for site, level in [("news", 1), ("sport", 8), ("cars", 60)]
        for country in ("us", "de", "fr")
    }
    floors = floors_for(tmp_path, cpm)
    for (site, country), earned in cpm.items():
        assert (
            earned <= floors.of_impression(parse_statement({"site": site, "country": country})) / 1e6 <= earned * 1.125
        )


def test_stock_that_earned_nothing_has_the_mean_floor_and_a_log_that_earned_nothing_has_none(tmp_path):
    floors = floors_for(tmp_path, {("news", "us"): 4, ("sport", "us"): 0})
    assert floors.of_impression(parse_statement({"site": "sport"})) == 2_000_000
    assert floors_for(tmp_path, {("news", "us"): 0}) is None
