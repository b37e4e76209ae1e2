import random
from collections import Counter
from dataclasses import fields
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from exchange.engine.supply.merge import merge_cells
from exchange.engine.supply.zones import recut
from exchange.engine.targeting.statements import Statement
from exchange.errors import InvalidInput
from tests.support.cells import cells_of

START = datetime(2026, 3, 5, tzinfo=UTC)
MI, OH = {"state": "mi"}, {"state": "oh", "os": "ios"}


def counts(cells):
    found = Counter()
    for profile, day, impressions in zip(cells.profile, cells.day.tolist(), cells.impressions, strict=True):
        found[cells.profiles[profile], day] += impressions
    return dict(found)


def quarter_hours(days):
    moments = [START + timedelta(minutes=15 * step) for step in range(96 * days)]
    return [(who, when, size * (1 + when.hour + when.day)) for when in moments for who, size in [(MI, 1), (OH, 3)]]


def test_merged_parts_equal_the_whole_to_the_last_bit_in_any_order():
    draw = random.Random(1)
    rows = [
        (draw.choice([MI, OH, {}]), START + timedelta(hours=draw.randrange(60)), draw.random(), draw.choice([1.1, 2.3]))
        for _ in range(400)
    ]
    parts = [cells_of(rows[start::5], "UTC") for start in range(5)]
    merged, backwards, whole = merge_cells(parts), merge_cells(parts[::-1]), cells_of(rows, "UTC")
    assert counts(merged) == pytest.approx(counts(whole))
    assert len(merged.day) == len(whole.day)
    assert merged.revenue.sum() == pytest.approx(whole.revenue.sum())
    assert merged.slot_impressions == pytest.approx(whole.slot_impressions)
    assert merged.spot_impressions == pytest.approx(whole.spot_impressions)
    assert list(merged.profiles) == list(backwards.profiles) == sorted(whole.profiles)
    for field in fields(merged)[1:]:
        assert np.array_equal(getattr(merged, field.name), getattr(backwards, field.name))


@pytest.mark.parametrize("zone", ["America/Sao_Paulo", "America/Detroit", "Asia/Kathmandu", "Pacific/Kiritimati"])
def test_recut_days_equal_days_counted_in_that_zone(zone):
    rows = quarter_hours(6)  # Detroit's clocks go forward on 8 March.
    assert counts(recut(cells_of(rows, "UTC"), zone)) == pytest.approx(counts(cells_of(rows, zone)))


def test_parts_of_different_zones_are_cut_in_the_larger_ones():
    rows = quarter_hours(6)
    merged = merge_cells([cells_of(rows[:300], "UTC"), cells_of(rows[300:], "America/Sao_Paulo")])
    assert merged.time_zone == "America/Sao_Paulo"
    assert counts(merged) == pytest.approx(counts(cells_of(rows, "America/Sao_Paulo")))


@pytest.mark.parametrize(
    ("when", "zone"), [(date(2026, 3, 5), "UTC"), (START, "UTC"), (datetime(2026, 3, 5, 1, 30), None)]
)
def test_dates_midnight_stamps_and_local_times_keep_their_day(when, zone):
    assert recut(cells_of([(MI, when, 5)], zone), "America/Detroit").day.tolist() == [date(2026, 3, 5)]


def test_logs_without_dates_add_up_but_not_with_dated_ones():
    undated = cells_of([(MI, None, 5)])
    assert counts(merge_cells([undated, undated, cells_of([])])) == {(Statement.of({"state": "mi"}), None): 10}
    with pytest.raises(InvalidInput, match="without dates"):
        merge_cells([undated, cells_of([(MI, START.date(), 5)])])


def test_nothing_merges_to_nothing():
    merged = merge_cells([])
    assert (len(merged.profiles), len(merged.day)) == (0, 0)
