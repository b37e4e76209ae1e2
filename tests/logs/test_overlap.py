import gzip
import json
import random
from datetime import date

import pytest

from exchange.logs.counting.overlap import coverage, find_repeat
from exchange.logs.formats.counts_file import counts_file_bytes
from tests.support.logs import HEADER, as_csv, report_rows

MIDNIGHT = 1_773_187_200  # 11 March 2026
ROWS = report_rows()


def report(rows, columns=HEADER):
    return as_csv([columns, *([row[HEADER.index(name)] for name in columns] for row in rows)])


def traffic(first_hour, last_hour, per_hour=300, seed=0, site="news"):
    draw = random.Random(f"{seed} {first_hour}")
    span = MIDNIGHT + int(first_hour * 3600), MIDNIGHT + int(last_hour * 3600)
    return [[draw.randrange(*span), site] for _ in range(int(per_hour * (last_hour - first_hour)))]


def raw(*parts):
    return as_csv([["time", "site"], *(row for part in parts for row in part)])


def by_hour(*hours):
    return as_csv([["time", "site", "impressions"], *([f"2026-03-11 {hour:02}:00", "news", 300] for hour in hours)])


REPEATS = {
    "another breakdown": (report(ROWS), report(ROWS, ["date", "country", "impressions"])),
    "a week that overlaps by a day": (report(ROWS), report(report_rows(first=date(2026, 3, 14), seed=1))),
    "one site of the same report": (report(ROWS), report([row for row in ROWS if row[1] == "news"])),
    "countries spelled out": (report(ROWS), report(ROWS).replace("US", "United States").replace("NA", "Namibia")),
    "raw rows of a reported day": (report(ROWS), raw(traffic(9, 10))),
    "an hour exported again with late rows": (raw(traffic(9, 10)), raw(traffic(9, 10), traffic(9, 10, 12, seed=1))),
    "an hour and then its day": (raw(traffic(9, 10)), raw(*(traffic(hour, hour + 1) for hour in range(24)))),
    "exports that share one hour": (raw(traffic(0, 30), traffic(30, 31)), raw(traffic(30, 31), traffic(31, 60))),
    "raw rows and their hourly report": (raw(traffic(9, 10)), by_hour(9, 10)),
}
ADDITIONS = {
    "the next days": (report(ROWS), report(report_rows(first=date(2026, 3, 15)))),
    "other sites with the very same figures": (report(ROWS), report(report_rows(sites=("sport", "cars")))),
    "another country": (report(ROWS[0::2]), report(ROWS[1::2])),
    "the next hour": (raw(traffic(9, 10)), raw(traffic(10, 11))),
    "the next five minutes": (raw(traffic(9, 9 + 1 / 12, 3000)), raw(traffic(9 + 1 / 12, 9 + 2 / 12, 3000))),
    "hours with late rows": (raw(traffic(9, 10), traffic(8, 9, 9, 1)), raw(traffic(10, 11), traffic(8, 10, 9, 2))),
    "late rows alone": (raw(traffic(9, 10)), raw(traffic(9, 10, 30, seed=1))),
    "a second server": (raw(traffic(0, 12)), raw(traffic(0, 12, seed=1))),
    "another site's hour": (raw(traffic(9, 10)), raw(traffic(9, 10, site="sport"))),
    "hourly reports from midnight": (by_hour(0), by_hour(1)),
    "two idle hours": ("time,site\n", "time,site\n"),
}


@pytest.mark.parametrize("name", REPEATS | ADDITIONS)
def test_a_second_report_is_caught_and_other_traffic_adds_up(read, name):
    first, second = (json.loads(json.dumps(coverage(read(text)))) for text in (REPEATS | ADDITIONS)[name])
    for new, old in ((first, second), (second, first)):
        assert (find_repeat(new, {"old": old}) is not None) == (name in REPEATS)


def test_the_same_content_has_the_same_digest_however_it_is_saved(read):
    counted = read(report(ROWS))
    again = gzip.compress(report(ROWS[::-1], HEADER[::-1]).upper().encode("utf-16"))
    assert {coverage(read(it))["digest"] for it in (again, counts_file_bytes(counted))} == {coverage(counted)["digest"]}
    swapped = [[*ROWS[0][:3], *ROWS[1][3:]], [*ROWS[1][:3], *ROWS[0][3:]], *ROWS[2:]]
    changed = coverage(read(report(swapped)))
    assert changed["digest"] != coverage(counted)["digest"]
    assert find_repeat(changed, {"a": coverage(counted)}) == (
        "a",
        "both cover 2026-03-11 to 2026-03-14 for the same inventory",
    )
