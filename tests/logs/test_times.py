import random
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from exchange.errors import InvalidInput
from tests.support.logs import as_csv, cell_counts

MOMENTS = [datetime(2026, 3, 9, 0, 5, 9), datetime(2026, 3, 13, 12, 20), datetime(2026, 3, 14, 23, 59, 59)]
SLOTS = [int(moment.replace(tzinfo=UTC).timestamp()) // 900 * 900 for moment in MOMENTS]
DAYS = {("2026-03-09",): 1, ("2026-03-13",): 1, ("2026-03-14",): 1}


def times(values, name="time"):
    return as_csv([[name], *([value] for value in values)])


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%f123",
        "%Y-%m-%d-%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%m/%d/%Y %I:%M:%S\u202f%p",
        "%d.%m.%y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%A, %B %d, %Y at %I:%M%p",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d%H%M%S999",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_local_times_stay_as_written(read, pattern):
    cells = read(times(moment.strftime(pattern) for moment in MOMENTS)).cells
    assert (cell_counts(cells), cells.slot_start.tolist(), cells.time_zone) == (DAYS, SLOTS, None)


INSTANTS = {
    "z": lambda it: it.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "utc": lambda it: it.strftime("%Y-%m-%d %H:%M:%S.%f UTC"),
    "half hour": lambda it: it.astimezone(timezone(timedelta(hours=5.5))).isoformat(),
    "apache": lambda it: it.astimezone(timezone(timedelta(hours=-8))).strftime("%d/%b/%Y:%H:%M:%S %z"),
    "named": lambda it: it.astimezone(ZoneInfo("America/Los_Angeles")).strftime("%a, %d %b %Y %H:%M:%S %Z"),
    "seconds": lambda it: it.timestamp(),
    "nanoseconds": lambda it: int(it.timestamp()) * 10**9,
    "mixed units": lambda it: int(it.timestamp()) * 1000 ** (it.day % 3),
}


@pytest.mark.parametrize("name", INSTANTS)
def test_instants_are_cut_in_utc_unless_told(read, name):
    cells = read(times(INSTANTS[name](moment.replace(tzinfo=UTC)) for moment in MOMENTS)).cells
    assert (cell_counts(cells), cells.slot_start.tolist(), cells.time_zone) == (DAYS, SLOTS, "UTC")


@pytest.mark.parametrize("zone", ["America/Detroit", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Santiago"])
def test_days_are_cut_where_the_zone_database_cuts_them(read, zone):
    draw = random.Random(zone)
    seconds = [draw.randrange(1_740_000_000, 1_780_000_000) for _ in range(3000)]
    local = [datetime.fromtimestamp(second, ZoneInfo(zone)) for second in seconds]
    expected = Counter((str(moment.date()),) for moment in local)
    assert cell_counts(read(times(seconds), time_zone=zone).cells) == expected
    cells = read(times(moment.replace(tzinfo=None) for moment in local), time_zone=zone).cells
    assert (cell_counts(cells), cells.time_zone) == (expected, zone)
    assert cells.slot_start.tolist() == sorted({int(it.replace(fold=0).timestamp()) // 900 * 900 for it in local})


@pytest.mark.parametrize(
    "text",
    [
        "date,hour,impressions\n2026-03-09,0,1\n2026-03-13,12,1\n2026-03-14,23,1\n",
        "date,time\n3/9/26,12:05 AM\n3/13/26,12:20 PM\n3/14/26,11:59 PM\n",
        "year,month,day,hour,impressions\n2026,3,9,0,1\n2026,3,13,12,1\n2026,3,14,23,1\n",
        "date\n46090.004\n46094.52\n46095.99\n",
    ],
)
def test_a_time_may_be_in_several_columns_or_an_excel_number(read, text):
    cells = read(text).cells
    assert (cell_counts(cells), (cells.slot_start // 3600).tolist()) == (DAYS, [slot // 3600 for slot in SLOTS])


@pytest.mark.parametrize(
    "dates", [["03/01/2026", "03/02/2026"], ["26/03/01", "26/03/14"], ["13/01/2026", "01/14/2026"]]
)
def test_an_open_order_of_day_and_month_is_asked_about(read, dates):
    with pytest.raises(InvalidInput, match="`date_order`"):
        read(times(dates))


@pytest.mark.parametrize(("order", "day"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")])
def test_the_date_order_option_settles_it(read, order, day):
    assert str(read(times(["01/02/03"]), date_order=order).summary.first_day) == day


def test_one_row_that_the_sample_misses_settles_the_order_and_adds_a_spelling(read):
    dates = ["01/02/2026"] * 200_000
    dates[1_500:1_503] = "13/02/2026", "Feb 14, 2026", "15/02/26"
    counted = read(times(dates))
    assert cell_counts(counted.cells) == {("2026-02-01",): 199_997} | {(f"2026-02-{day}",): 1 for day in (13, 14, 15)}


def test_the_range_in_a_title_settles_the_order(read):
    text = 'Date range,"Mar 1, 2026 - Mar 7, 2026"\n\nDate,Total impressions\n3/1/26,5\n3/2/26,6\n'
    assert cell_counts(read(text).cells) == {("2026-03-01",): 5, ("2026-03-02",): 6}


def test_midnight_stamps_on_a_daily_report_are_not_times(read):
    counted = read("date,impressions\n2026-03-01 00:00:00,5\n2026-03-02 00:00:00,6\n")
    assert (len(counted.cells.slot_start), counted.summary.first_time) == (0, None)


def test_dates_that_are_only_in_the_title_are_spread_evenly(read):
    counted = read(
        'Date range,"Mar 1, 2026 - Mar 3, 2026"\n\nAd unit,Total ad requests\na,"3,001"\nb,2\nTotal,"3,003"\n'
    )
    by_day = Counter()
    for (day, _), impressions in cell_counts(counted.cells).items():
        by_day[day] += impressions
    assert by_day == {"2026-03-01": 1001, "2026-03-02": 1001, "2026-03-03": 1001}
    assert counted.summary.attributes == {"ad unit": {"a": 3001, "b": 2}}
    assert any("spread evenly" in warning for warning in counted.summary.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "date,impressions\n1 mars 2026,5\n",
        "week,impressions\n2026-03-02,5\n2026-03-09,5\n",
        "month,impressions\n2026-03,5\n",
        "start_time,end_time\n2026-03-02 10:00,2026-03-03 10:00\n",
        "time\n2026-03-02 10:00 CST\n",
    ],
)
def test_a_time_that_cannot_be_trusted_is_not_passed_over(read, text):
    with pytest.raises(InvalidInput, match="`time_column`"):
        read(text)
