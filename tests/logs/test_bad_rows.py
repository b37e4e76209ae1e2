import csv
import gzip
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exchange.errors import InvalidInput
from exchange.logs import limits
from exchange.logs.columns import attributes
from exchange.logs.counting import gather
from exchange.logs.counting.count import check_log, count_log
from exchange.logs.formats import tidy
from exchange.logs.formats.field_counts import field_counts
from exchange.logs.options import LogOptions
from tests.support.logs import as_csv

GOOD = "2026-03-01,news,2"
BAD = ["2026-02-30,news,2", ",news,2", "2026-03-01,news,-1", "2026-03-01,news,2.5", "2026-03-01,news,many"]
BAD += ["2026-03-01,news", "2026-03-01,news,2,9", '2026-03-01,"news,2', "2026-03-01,ne\0ws,2", "2026-03-01,news,nan"]
BAD += ["not a row", "not a date,,"]
NOT_DATA = ["", ",,", "Total,,99", "date,site,impressions", "# a comment"]
ODD_BUT_GOOD = ['2026-03-01,"ne\nws",2', '2026-03-01,"a, ""b""",2', '2026-03-01,27" screen,2', ' 2026-03-01 , "a,b",2,']


@pytest.mark.parametrize("seed", range(6))
def test_bad_rows_keep_their_line_numbers_whatever_surrounds_them(read, monkeypatch, seed):
    monkeypatch.setattr(tidy, "_BLOCK_BYTES", 300)
    monkeypatch.setattr(tidy, "_EDGE_BYTES", 100)
    draw = random.Random(seed)
    rows = [GOOD] * 400 + BAD + NOT_DATA * 3 + ODD_BUT_GOOD * 5
    draw.shuffle(rows)
    text = "\n".join(["Traffic report", "", "date,site,impressions", *rows, ""])
    summary = read(text.replace("\n", ["\n", "\r\n", "\r"][seed % 3])).summary
    assert (summary.rows, summary.impressions, summary.rejected_rows) == (420, 840, len(BAD))
    assert [row.line for row in summary.rejected] == [at for at, line in enumerate(text.split("\n"), 1) if line in BAD]


def test_two_stray_quotes_do_not_swallow_the_rows_between(read):
    rows = ["date,site,impressions", *[GOOD] * 50, '2026-03-01,"a,2', *[GOOD] * 5, '2026-03-01,b",2']
    summary = read("\n".join(rows)).summary
    assert (summary.rows, [row.line for row in summary.rejected]) == (56, [52])


def test_a_bad_row_does_not_make_a_table_read_as_one_column(read):
    summary = read('site\timpressions\n"x\t5\n' + "a\t5\n" * 30).summary
    assert (summary.impressions, summary.rejected_rows) == (150, 1)


def test_a_short_and_a_long_row_do_not_hide_each_other_in_a_long_file(read):
    rows = ["date,site,impressions", *[GOOD] * 60_000]
    rows[30_000:30_003] = "2026-03-01,news", "2026-03-01,news,2,9", "2026-03-01,news,x"
    summary = read("\n".join(rows)).summary
    assert (summary.rows, [row.line for row in summary.rejected]) == (59_997, [30_001, 30_002, 30_003])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.text('a," ', max_size=40), min_size=1, max_size=5), min_size=1, max_size=8), st.booleans())
def test_fields_counted_in_bulk_are_those_of_the_csv_module(rows, is_windows):
    newline = "\r\n" if is_windows else "\n"
    block = as_csv(rows, lineterminator=newline).encode()
    assert field_counts(block, b",", newline.encode())[1].tolist() == [len(row) for row in rows]
    assert field_counts(block + f'a"b,c"{newline}'.encode(), b",", newline.encode()) is None


def test_json_lines_have_line_numbers_too(read):
    good = '{"date": "2026-03-01", "site": "a"}'
    summary = read("\n".join([good, "", '{"date": ', "[1]", '{"site": "a"}', *[good] * 70])).summary
    assert (summary.rows, [(row.line, row.column) for row in summary.rejected]) == (
        71,
        [(3, None), (4, None), (5, "date")],
    )


def test_past_the_stated_share_the_log_fails_whole(read):
    text = "date,site,impressions\n" + f"{GOOD}\n" * 19
    assert read(text + BAD[4]).summary.rejected_rows == 1
    with pytest.raises(InvalidInput, match=r"2 of 21 rows are bad.*5%.*line 21, column impressions: 'many'"):
        read(text + f"{BAD[4]}\n{BAD[4]}")


def test_a_missing_price_keeps_its_impression_and_a_false_one_does_not(read):
    rows = [["site", "cpm"], *(["a", price] for price in ["4", "", "NULL", "NaN", "2.005", "free", "inf"])]
    counted = read(as_csv(rows, quoting=csv.QUOTE_ALL), max_rejected_share=1)
    assert (counted.summary.impressions, counted.summary.rejected_rows, counted.summary.mean_cpm) == (5, 2, 3.0025)
    assert (counted.cells.spot_cpm.tolist(), counted.cells.spot_impressions.tolist()) == ([2.01, 4], [1, 1])


def test_a_total_row_that_disagrees_is_pointed_out(read):
    assert "says 9, but the rows add up to 2" in read(f"date,site,impressions\n{GOOD}\nTotal,,9").summary.warnings[-1]


def test_a_header_alone_is_an_idle_hour(read):
    summary = read("Time^TimeUsec2^UserId^Country\n").summary
    assert (summary.impressions, summary.first_day, summary.attributes) == (0, None, {})


def test_limits_are_stated_in_the_refusal(read, monkeypatch):
    with pytest.raises(InvalidInput, match="501 columns; the limit is 500"):
        read(as_csv([[f"c{at}" for at in range(501)], range(501)]))
    with pytest.raises(InvalidInput, match="line 2: is longer than the limit"):
        read("site,city\n" + "a" * 3_000_000 + ",b\n")
    cities = "city,site\n" + "".join(f"c{at},a\n" for at in range(30))
    monkeypatch.setattr(gather, "MAX_CELLS", 20)
    with pytest.raises(InvalidInput, match="combinations of attributes and day"):
        read(cities)
    monkeypatch.undo()
    monkeypatch.setattr(attributes, "MAX_DISTINCT_VALUES", 20)
    with pytest.raises(InvalidInput, match="column city: has more than the limit of 20 distinct"):
        read(cities)
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1 << 20)
    with pytest.raises(InvalidInput, match="expands to more than"):
        read(gzip.compress(b"a\n" * 3_000_000))


@pytest.mark.parametrize("ending", [GOOD, BAD[0]])
def test_no_working_copy_is_left_behind(tmp_path, ending):
    path = tmp_path / "log"
    path.write_bytes(gzip.compress(f"Title\ndate,site,impressions\n{ending}".encode("utf-16")))
    shares = []
    try:
        count_log(path, LogOptions(), lambda share, _: shares.append(share), scratch=tmp_path / "scratch")
        assert shares == sorted(shares) and shares[-1] == 1
    except InvalidInput:
        assert ending != GOOD
    assert sorted(it.name for it in tmp_path.rglob("*")) == ["log", "scratch"]


def test_a_look_at_the_head_refuses_only_what_the_rest_cannot_mend(tmp_path):
    path = tmp_path / "log"
    for text, option in (
        ("date,requests,impressions\n2026-03-01,2,1\n", "count_column"),
        ("date\n1/2/2026\n", "date_order"),
    ):
        path.write_text(text)
        with pytest.raises(InvalidInput, match=option):
            check_log(path, LogOptions())
    for encoding in ("utf-8", "utf-16"):
        path.write_bytes(
            gzip.compress(("date,site\n" + "1/2/2026,новости\n" * 60_000 + "1/13/2026,a\n").encode(encoding))
        )
        check_log(path, LogOptions())
        with pytest.raises(InvalidInput, match=r"`attributes` names 'sit'.*did you mean 'site'"):
            check_log(path, LogOptions(attributes="sit"))
