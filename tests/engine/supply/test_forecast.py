from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exchange.engine.supply.forecast.traffic import forecast
from exchange.errors import InvalidInput
from tests.support.cells import cells_of

MONDAY = date(2026, 1, 5)
NEWS, GAMES = {"site": "news"}, {"site": "games"}
WEEK = {"news": [9000, 8000, 8000, 8000, 7000, 2000, 1000], "games": [1000] * 5 + [4000, 5000]}


def day(offset):
    return MONDAY + timedelta(offset)


def steady(days):
    return [({"site": site}, day(n), week[n % 7]) for n in days for site, week in WEEK.items()]


def hourly(start, hours, zone="UTC"):
    """Traffic that depends on the hour and the weekday in `zone`."""
    moments = [(start + timedelta(hours=hour)).astimezone(ZoneInfo(zone)) for hour in range(hours)]
    return [(NEWS, when, (100 + 10 * when.hour) * (1 + when.weekday())) for when in moments]


def ahead(rows, first, days=7, zone="UTC", log_zone=None, **options):
    return forecast(cells_of(rows, log_zone), day(first), day(first + days - 1), zone, **options)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


START = datetime(2026, 1, 5, tzinfo=UTC)
HOURLY_WEEK = [5160 * (1 + weekday) for weekday in range(7)]


@pytest.mark.parametrize(("first", "days"), [(28, 7), (33, 2), (30, 31), (28, 1)])
def test_a_steady_log_is_forecast_exactly_and_guaranteed_nearly_in_full(first, days):
    result = ahead(steady(range(28)), first, days)
    by_day = np.array([[week[n % 7] for n in range(first, first + days)] for week in WEEK.values()])
    assert result.expected.tolist() == by_day.sum(axis=1).tolist()
    assert result.daily_expected == pytest.approx(by_day.sum(axis=0))
    assert (result.guaranteed >= 0.95 * result.expected).all()
    assert result.warnings == ()


def test_missing_days_are_not_taken_for_empty_ones():
    result = ahead(steady(set(range(21)) - {3, 4, 10, 19}), 21)
    assert result.expected.tolist() == [43000, 14000]
    assert warned(result, "Missing from the log, and not taken to be empty: 4 days (2026-01-08")


def test_weekdays_that_never_have_traffic_get_none():
    result = ahead(steady(n for n in range(14) if n % 7 < 5), 14)
    assert result.daily_expected == pytest.approx([10000, 9000, 9000, 9000, 8000, 0, 0])
    assert warned(result, "Saturdays, Sundays")


def test_a_trickles_empty_days_count_as_empty():
    result = ahead([(NEWS, day(n), 2) for n in range(0, 57, 2)], 200, 70)
    assert result.expected[0] == pytest.approx(70, abs=3)


def test_monthly_totals_are_not_taken_for_days():
    rows = [(NEWS, date(2025, month, 1), 1000 * days) for month, days in [(9, 30), (10, 31), (11, 30), (12, 31)]]
    assert ahead(rows, 0).expected.tolist() == [7000]
    rows = [(NEWS, date(2025, month, days), 1000 * days) for month, days in [(9, 30), (10, 31), (11, 30), (12, 31)]]
    assert ahead(rows, 0).expected.tolist() == [7000]


@pytest.mark.parametrize("first_week", [(0, 7000), (4, 3000)])
def test_weekly_totals_are_spread_over_the_week(first_week):
    result = ahead([(NEWS, day(at), size) for at, size in [first_week, (7, 7000), (14, 7000), (21, 7000)]], 28)
    assert result.daily_expected == pytest.approx([1000] * 7)
    assert warned(result, "a week's total")


@pytest.mark.parametrize(("odd_day", "factor"), [(0, 0.5), (20, 0.6), (20, 0.001), (17, 0.1), (17, 8), (20, 8)])
def test_a_partial_day_an_outage_or_a_spike_does_not_move_the_forecast(odd_day, factor):
    rows = [(who, when, size * (factor if when == day(odd_day) else 1)) for who, when, size in steady(range(21))]
    result = ahead(rows, 21)
    assert result.expected.tolist() == [43000, 14000]
    assert warned(result, f"1 day ({day(odd_day)})")


def test_stray_dates_are_left_out():
    result = ahead([*steady(range(14)), (NEWS, date(1970, 1, 1), 3), (NEWS, day(900), 2)], 14)
    assert result.expected.tolist() == [43000, 14000]
    assert warned(result, "stray")


def test_a_week_of_little_traffic_after_a_gap_is_not_stray():
    rows = [(NEWS, day(n), 100_000 if n < 14 else 100) for n in [*range(14), *range(100, 114)]]
    assert ahead(rows, 114).guaranteed[0] <= 700


def test_a_lasting_fall_is_believed():
    rows = [(NEWS, day(n), 10_000 if n < 21 else 1_000) for n in range(28)]
    result = ahead(rows, 28)
    assert result.guaranteed[0] <= 7_000 < result.expected[0] < 14_000


@pytest.mark.parametrize(("skipped", "hours"), [(0, 24 * 14 + 9), (17, 24 * 7), (5, 24 * 21 + 10)])
def test_days_that_the_log_only_partly_covers_are_known_by_their_hours(skipped, hours):
    result = ahead(hourly(START + timedelta(hours=skipped), hours), 28, log_zone="UTC")
    assert result.daily_expected == pytest.approx(HOURLY_WEEK, rel=0.05 if hours == 24 * 7 else 1e-9)
    assert warned(result, "artial")


def test_hours_lost_in_the_middle_of_a_log_make_a_partial_day():
    rows = hourly(START, 24 * 21)
    result = ahead(rows[: 24 * 18 + 10] + rows[24 * 18 + 14 :], 21, log_zone="UTC")
    assert result.daily_expected == pytest.approx(HOURLY_WEEK)
    assert result.warnings == ("Left out as partial: 1 day (2026-01-23).",)


def test_a_log_from_noon_to_noon_is_one_day():
    rows = [(NEWS, START + timedelta(hours=hour), 100) for hour in range(12, 36)]
    assert ahead(rows, 2, log_zone="UTC").expected.tolist() == [7 * 2400]


def test_a_few_hours_are_not_scaled_up_to_a_day_that_was_never_seen():
    result = ahead([(NEWS, START + timedelta(hours=hour), 100) for hour in range(9, 15)], 1, log_zone="UTC")
    assert result.expected.tolist() == [7 * 600]
    assert warned(result, "only 6 of a day's hours")


def test_daily_totals_among_hourly_logs_are_whole_days():
    hours = [(NEWS, START + timedelta(hours=hour), 100) for hour in range(24 * 10)]
    result = ahead([*hours, *((NEWS, START + timedelta(n), 2400) for n in range(10, 14))], 14, log_zone="UTC")
    assert (result.expected.tolist(), result.warnings) == ([7 * 2400], ())


def test_office_hours_are_not_partial_days():
    rows = [row for row in hourly(START, 24 * 14) if 9 <= row[1].hour < (17 if row[1].weekday() < 5 else 13)]
    result = ahead(rows, 14, log_zone="UTC")
    assert result.expected[0] == sum(size for _, _, size in rows) // 2
    assert result.warnings == ()


def test_days_are_those_of_the_periods_zone():
    zone = "America/Sao_Paulo"
    result = ahead(hourly(START, 24 * 21, zone), 21, zone=zone, log_zone=zone)
    assert result.daily_expected == pytest.approx(HOURLY_WEEK)
    result = ahead(hourly(START, 24 * 21, zone), 21, zone=zone, log_zone="UTC")
    assert result.daily_expected == pytest.approx(HOURLY_WEEK)


@pytest.mark.parametrize(("changes_on", "hours"), [(date(2026, 3, 8), 23), (date(2026, 11, 1), 25)])
def test_a_day_on_which_clocks_change_has_its_true_length(changes_on, hours):
    def log(days_before):
        start = datetime.combine(changes_on - timedelta(days_before), datetime.min.time(), UTC)
        return cells_of([(NEWS, start + timedelta(hours=hour), 100) for hour in range(24 * 21)], "UTC")

    before = forecast(log(25), changes_on, changes_on + timedelta(1), "America/Detroit")
    assert before.daily_expected == pytest.approx([100 * hours, 2400])
    after = forecast(log(17), changes_on + timedelta(7), changes_on + timedelta(8), "America/Detroit")
    assert after.daily_expected == pytest.approx([2400, 2400])


def test_shorter_logs_get_wider_margins_and_a_warning():
    results = [ahead([(NEWS, day(-n), 1000) for n in range(days)], 1) for days in (1, 3, 7, 14)]
    assert [result.expected[0] for result in results] == [7000] * 4
    assert np.all(np.diff([result.guaranteed[0] for result in results]) > 0)
    assert results[0].guaranteed[0] < 0.65 * 7000
    assert [warned(result, "short") for result in results] == [True, True, True, False]


def test_a_log_without_dates_counts_as_one_day():
    result = ahead([(NEWS, None, 1000, 2.5), (GAMES, None, 10)], 0, 10)
    assert result.expected.tolist() == [10_000, 100]
    assert 0 < result.guaranteed[0] < 6500
    assert warned(result, "no dates")
    assert result.spot_cpm == pytest.approx([2.5, np.nan], nan_ok=True)


def noisy(seed, days, drift=0.02):
    random = np.random.default_rng(seed)
    return 10_000 * np.exp(random.normal(0, drift, days).cumsum() + random.normal(0, 0.1, days))


def test_an_old_log_works_with_a_warning_and_a_wider_margin():
    rows = [(NEWS, day(n), size) for n, size in enumerate(noisy(0, 28))]
    soon, late = ahead(rows, 28), ahead(rows, 3000)
    assert warned(late, "2,973 days before") and not soon.warnings
    assert 0.4 < late.guaranteed[0] / late.expected[0] < soon.guaranteed[0] / soon.expected[0]


def test_more_confidence_guarantees_less_and_expects_the_same():
    rows = [(NEWS, day(n), size) for n, size in enumerate(noisy(0, 28))]
    results = [ahead(rows, 28, confidence=confidence) for confidence in (0.5, 0.8, 0.95, 0.999)]
    assert {result.expected[0] for result in results} == {results[0].guaranteed[0]}
    assert np.all(np.diff([result.guaranteed[0] for result in results]) < 0)


@pytest.mark.parametrize("confidence", [0.7, 0.9])
def test_guarantees_are_kept_about_as_often_as_promised(confidence):
    kept = []
    for seed in range(100):
        sizes = noisy(seed, 35, drift=0.04)
        result = ahead([(NEWS, day(n), sizes[n]) for n in range(21)], 21, 14, confidence=confidence)
        kept.append(result.guaranteed[0] <= sizes[21:].sum())
    assert np.mean(kept) == pytest.approx(confidence, abs=0.08)


def test_tiny_profiles_keep_their_sum_and_the_margin_of_their_site():
    rows = [({"site": "news", "city": f"{n}-{k}"}, day(n), 1) for n in range(28) for k in range(100)]
    result = ahead(rows, 28)
    assert result.expected.sum() == 700
    assert result.guaranteed.sum() > 0.95 * 700


def test_a_steady_site_is_not_charged_for_a_wild_one():
    wild = [(GAMES, day(n), size**3 / 1e8) for n, size in enumerate(noisy(1, 28))]
    result = ahead([*((NEWS, day(n), 10_000) for n in range(28)), *wild], 28)
    assert result.expected[0] == 70_000
    assert result.guaranteed[0] > 0.95 * 70_000
    assert result.guaranteed[1] < 0.85 * result.expected[1]


def test_little_is_guaranteed_of_a_site_that_has_stopped():
    result = ahead([row for row in steady(range(28)) if row[0] == NEWS or row[1] < day(22)], 28)
    assert result.guaranteed[1] < 0.01 * 14_000
    assert warned(result, "site = games")


def test_years_of_logs_foresee_the_yearly_season():
    def size(n):
        return 2000 if n % 364 >= 336 else 1000

    rows = [(NEWS, day(n), size(n)) for n in range(3 * 364 + 336)]
    assert ahead(rows, len(rows), 28).expected[0] == pytest.approx(28 * 2000, rel=0.12)


@pytest.mark.parametrize(
    ("first", "days", "options", "words"),
    [
        (5, 0, {}, "before it starts"),
        (5, 4000, {}, "the limit is 3,660"),
        (900_000, 1, {}, "years 1900 to 2999"),
        (5, 1, {"zone": "Mars/Olympus"}, "not a time zone"),
        (5, 1, {"confidence": 1}, "confidence"),
        (5, 1, {"confidence": float("nan")}, "confidence"),
    ],
)
def test_a_bad_request_names_its_fault(first, days, options, words):
    with pytest.raises(InvalidInput, match=words):
        ahead(steady(range(3)), first, days, **options)


ROWS = st.tuples(
    st.sampled_from([NEWS, GAMES, {}]),
    st.one_of(st.integers(0, 72), st.integers(0, 24 * 30), st.integers(-24 * 4000, 24 * 4000)),
    st.sampled_from([0, 0.25, 1, 30, 10**4, 10**9]),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(ROWS, max_size=60), st.integers(-50, 500), st.integers(1, 40), st.sampled_from(["UTC", "Asia/Tehran"]))
def test_any_log_gives_a_coherent_forecast(rows, first, days, zone):
    result = ahead([(who, START + timedelta(hours=hour), size) for who, hour, size in rows], first, days, zone, "UTC")
    assert ((result.guaranteed >= 0) & (result.guaranteed <= result.expected)).all()
    assert ((result.daily_low <= result.daily_expected) & (result.daily_expected <= result.daily_high)).all()
    assert result.expected.sum() == pytest.approx(result.daily_expected.sum(), abs=0.51, rel=1e-9)
