"""Files that are easy to count wrongly without any sign of it."""

import json
from datetime import date

import duckdb
import pytest

from exchange.errors import InvalidInput
from tests.support.logs import as_csv

REQUEST = {"id": "1", "imp": [{"id": "1"}, {"id": "2"}], "device": {"ip": "192.0.2.1", "os": "ios"}}
ROLLED_UP = "site,device,impressions a,All,12 a,m,5 a,d,7 b,All,3 b,m,1 b,d,2 All,All,15"


def lines(text):
    return text.replace(" ", "\n").replace("_", " ") + "\n"


@pytest.mark.parametrize(
    ("text", "options", "impressions"),
    [
        (ROLLED_UP, {}, 15),
        (ROLLED_UP, {"attributes": "site"}, 15),
        ("date,site,n 2026-03-01,a,5 2026-03-01,b,7 2026-03-01,,12 2026-03-02,a,3 2026-03-02,,3 ,,15", {}, 15),
        ("date,site,n 2026-03-01,a,5 2026-03-02,a,7 All,a,12", {}, 12),
        ("site,impressions a,5 b,7 Total_impressions,12", {}, 12),
        ("site,impressions Summary,12 a,5 b,7", {}, 12),
        ("site,device,impressions a,m,5 b,d,7 -,-,12", {}, 12),
        ("site,device,impressions a,All,5 b,All,7 Overall,All,12", {}, 12),
        ("site,device,impressions a,,5 b,d,7 ,,12", {}, 12),
        ("site,impressions a,5 b,7 Total,12 Average,6 Max,7", {}, 12),
        # These are not totals.
        ("income,impressions low,5 average,7 Total,12", {}, 12),
        ("site,device,impressions a,All,5 b,All,7", {}, 12),
        ("site,impressions a,5 ,5", {}, 10),
        ("site,impressions a,5 b,7 All,11", {}, 23),
        ("country,impressions US,5 DE,7 NA,12", {}, 24),
        ("site,device,impressions a,,5 ,d,5", {}, 10),
    ],
)
def test_rows_that_sum_the_others_are_left_out_at_every_level(read, text, options, impressions):
    summary = read(lines(text), **options).summary
    assert (summary.impressions, summary.rejected_rows) == (impressions, 0)


@pytest.mark.parametrize(
    "title",
    [
        'Date range,"March 1 - March 7, 2026"',
        'Date range,"Mar 1 – 7, 2026"',
        "Date range,2026-03-01,2026-03-07",
        "Period: from 2026-03-01 to 2026-03-07",
        "Date range,20260301-20260307",
        "Start date,2026-03-01\nEnd date,2026-03-07",
        "Date,2026-03-09\nDate range,2026-03-01 ~ 2026-03-07",
    ],
)
def test_a_title_gives_the_days_however_it_states_them(read, title):
    summary = read(f"{title}\n\nSite,Impressions\na,700\n").summary
    assert (summary.first_day, summary.last_day) == (date(2026, 3, 1), date(2026, 3, 7))


@pytest.mark.parametrize(
    ("column", "shown"), [("type", "impression"), ("event_name", "ad_impression"), ("event", "view")]
)
def test_clicks_are_not_supply(read, column, shown):
    assert read(as_csv([["site", column], ["a", shown], ["a", "click"], ["b", shown]])).summary.impressions == 2


@pytest.mark.parametrize(
    "text",
    [
        lines("date,Total_ad_requests,Ad_server_impressions 2026-03-01,10,8"),
        lines("date,site,Impressions_(M) 2026-03-01,a,1.2"),
        lines("time,site,imps_served_cnt 2026-03-01T10:15,a,500"),
        as_csv([["site", "request"], ["a", json.dumps(REQUEST)]]),
    ],
)
def test_a_doubtful_count_is_asked_for(read, text):
    with pytest.raises(InvalidInput, match="`count_column`"):
        read(text)


def test_a_request_logged_as_text_counts_each_imp(read):
    assert read(json.dumps({"body": json.dumps(REQUEST)})).summary.attributes == {"os": {"ios": 2}}


def test_a_short_file_keeps_no_measure_or_identifier(read):
    rows = [
        ["date", "site", "tier", "impressions", "won", "load_ms", "pubcid", "extra"],
        ["2026-03-01", "a", 1, 1000, 900, 5, "x1", '{"ip": "192.0.2.1"}'],
        ["2026-03-02", "a", 2, 1100, 910, 6, "x2", '{"ip": "192.0.2.2"}'],
    ]
    assert read(as_csv(rows)).summary.columns.attributes == ["site", "tier"]


@pytest.mark.parametrize(
    ("text", "option"), [("news,red sport,blue", "`header`"), ("site,sample-rate a,0.01", "`sampling_rate`")]
)
def test_a_guess_that_changes_the_count_is_pointed_out(read, text, option):
    assert any(option in warning for warning in read(lines(text)).summary.warnings)


@pytest.mark.parametrize("number", ["row", "file_row_number"])
def test_parquet_is_sampled_to_its_end(read, tmp_path, number):
    rows = f"SELECT -1 AS {number}, if(range < 19000, 'impression', 'click') AS kind, range >= 19000 AS late, "
    rows += "if(late, 'kim@example.com', NULL) AS contact FROM range(20000)"
    duckdb.execute(f"COPY ({rows}) TO '{tmp_path / 'made'}' (FORMAT parquet, ROW_GROUP_SIZE 4096)")
    summary = read((tmp_path / "made").read_bytes()).summary
    assert (summary.impressions, summary.columns.ignored["contact"]) == (19_000, "a column of addresses")
