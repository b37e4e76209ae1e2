"""From a publisher's uploads to its lots."""

import gzip
from datetime import date, datetime, timedelta

from exchange.engine.targeting.statements import parse_statement
from tests.support.statements import satisfies

YESTERDAY = date.today() - timedelta(1)
SEGMENTS = [("MI", "High", 1_000, 6.0), ("MI", "Low", 3_000, 3.0), ("OH", "Low", 6_000, 0.5)]


def report(days=28, last_day=YESTERDAY, segments=SEGMENTS, delimiter=","):
    rows = [("date", "state", "income", "impressions", "revenue")] + [
        (last_day - timedelta(ago), state, income, count, count * cpm / 1_000)
        for ago in range(days)
        for state, income, count, cpm in segments
    ]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows).encode()


def uploads_on_disk(market):
    return list((market.exchange.settings.data_dir / "uploads").iterdir())


def test_a_log_becomes_lots_that_respect_the_floors(market):
    period, publisher = market.period(), market.publisher()
    floors = {"default_cpm": "1.00", "rules": [{"targeting": {"income": "high"}, "cpm": "4.51"}]}
    assert (
        publisher.put("/floors", {"default_cpm": 1, "rules": [{"targeting": {"Income": " HIGH"}, "cpm": 4.51}]})
        == floors
    )
    result = publisher.upload(gzip.compress(report(delimiter="\t")))

    assert (result["impressions"], result["columns"]["count"]) == (280_000, "impressions")
    inventory = publisher.get(f"/periods/{period}/inventory")
    lots = sorted(inventory["data"], key=lambda lot: lot["expected_impressions"])
    assert [(lot["attributes"], lot["expected_impressions"], lot["floor_cpm"]) for lot in lots] == [
        ({"income": "high", "state": "mi"}, 10_000, "4.51"),
        ({"income": "low", "state": "mi"}, 30_000, "1.00"),
        ({"income": "low", "state": "oh"}, 60_000, "1.00"),
    ]
    assert all(0 < lot["impressions"] <= lot["expected_impressions"] for lot in lots)
    assert [day["expected"] for day in inventory["days"]] == [10_000] * 10
    leaves = [
        node["lot"] for node in publisher.get(f"/periods/{period}/supply-tree")["nodes"] if node["lot"] is not None
    ]
    assert sorted(leaves) == [0, 1, 2]

    assert inventory["warnings"] == []
    publisher.put("/floors", {"default_cpm": 1, "rules": [{"targeting": {"income": "hihg"}, "cpm": 9}]})
    assert "income = hihg" in publisher.get(f"/periods/{period}/inventory")["warnings"][0]
    assert uploads_on_disk(market) == []


def test_the_opening_card_is_the_greater_of_floor_and_spot_price(market):
    publisher = market.publisher()
    publisher.put("/floors", {"default_cpm": 1})
    publisher.upload(report())
    prices = market.prices(market.period())
    assert prices[0] == ({}, "1.00")
    assert sorted(prices[1:], key=str) == [
        ({"income": "high"}, "6.00"),
        ({"income": "low"}, "1.00"),
        ({"state": "mi"}, "3.00"),
        ({"state": "oh"}, "1.00"),
    ]
    [state] = market.advertiser().list("/attributes", search="STAT")
    assert [(size["value"], size["daily_impressions"]) for size in state["values"]] == [("oh", 6_000), ("mi", 4_000)]


def test_a_clearing_relearns_the_trees_for_its_goods(market):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    publisher.put("/floors", {"default_cpm": 1})
    publisher.upload(report())
    wanted = {"state": "mi"}
    matched = buyer.quote(period, wanted)["matched"]
    buyer.demand(period, (wanted, 10**6))
    market.clear(period)

    lots = publisher.list(f"/periods/{period}/inventory")
    own = [lot for lot in lots if satisfies(parse_statement(lot["attributes"]), parse_statement(wanted))]
    assert [lot["impressions"] for lot in own] == [matched]
    assert buyer.quote(period, {"income": "high"})["matched"] > 0, "stock that the new tree merges can still be quoted"


def test_a_log_far_older_than_the_period_works_with_a_warning(market):
    period, publisher = market.period(), market.publisher()
    publisher.upload(report(last_day=date(2019, 6, 21)))
    inventory = publisher.get(f"/periods/{period}/inventory")
    assert inventory["impressions"] > 0
    assert len(inventory["warnings"]) == 1
    assert market.clear(period)["warnings"] == [f"{publisher.id}: {inventory['warnings'][0]}"]


def test_a_log_that_gives_no_forecast_stops_nobody_elses_trade(market):
    period, sound, absurd, buyer = market.period(days=366), market.publisher(), market.publisher(), market.advertiser()
    sound.declare(period, ({"state": "mi"}, 1_000, 2))
    absurd.upload(report(1, segments=[("MI", f"band {band}", 10**12 - 1, 0) for band in range(20)]))
    inventory = absurd.get(f"/periods/{period}/inventory")
    assert (inventory["data"], "count column" in inventory["warnings"][0]) == ([], True)
    buyer.demand(period, ({"state": "mi"}, 1_000))
    clearing = market.clear(period)
    assert (clearing["offered_impressions"], clearing["warnings"]) == (
        1_000,
        [f"{absurd.id}: {inventory['warnings'][0]}"],
    )


def test_the_same_log_counts_once_and_a_second_report_is_caught(market):
    period, publisher = market.period(), market.publisher()
    first = publisher.upload(report())
    again = publisher.upload(gzip.compress(report()))
    assert (again["duplicate"], again["log_id"]) == (True, first["log_id"])

    corrected = report(segments=[(*segment[:2], segment[2] + 100, segment[3]) for segment in SEGMENTS])
    refusal = publisher.upload(corrected, "failed")
    assert refusal["code"] == "overlapping_log"
    assert first["log_id"] in refusal["detail"]
    assert publisher.get(f"/periods/{period}/inventory")["expected_impressions"] == 100_000

    publisher.delete(f"/logs/{first['log_id']}")
    assert publisher.get(f"/periods/{period}/inventory")["data"] == []
    publisher.upload(corrected)
    assert publisher.get(f"/periods/{period}/inventory")["expected_impressions"] == 103_000
    assert [log["withdrawn_at"] is None for log in publisher.list("/logs")] == [False, True]
    assert uploads_on_disk(market) == []


def test_hourly_files_add_up(market):
    publisher = market.publisher()
    assert publisher.upload(b"time,state\n")["impressions"] == 0, "a quiet hour's file bars no other"
    for hour in (9, 10):
        rows = [f"{YESTERDAY}T{hour:02}:{minute:02}:00Z,mi\n" for minute in range(60)]
        assert not publisher.upload(f"time,state\n{''.join(rows)}".encode())["duplicate"]
    assert publisher.list("/attributes")[0]["daily_impressions"] == 120


def test_a_publisher_west_of_greenwich_has_its_days_cut_in_its_own_zone(market):
    """All its traffic comes on Sunday evenings in São Paulo, when it is already Monday in UTC."""
    monday = date.today() - timedelta(date.today().weekday() + 7)
    rows = [
        f"{datetime.combine(monday - timedelta(ago), datetime.min.time()) + timedelta(hours=hour):%FT%TZ},br,{count}\n"
        for ago in range(29)
        for hour in range(24)
        for count in [10_000 if ago % 7 == 0 and hour == 1 else 10]
    ]
    publisher = market.publisher()
    publisher.upload(f"time,country,impressions\n{''.join(rows)}".encode())

    def busiest_weekday(time_zone):
        period = market.period(monday + timedelta(21), days=7, time_zone=time_zone)
        days = publisher.get(f"/periods/{period}/inventory")["days"]
        return f"{date.fromisoformat(max(days, key=lambda day: day['expected'])['day']):%A}"

    assert (busiest_weekday("America/Sao_Paulo"), busiest_weekday("UTC")) == ("Sunday", "Monday")


def test_saved_options_apply_under_an_uploads_own_and_a_preview_stores_nothing(market):
    publisher = market.publisher()
    publisher.put("/log-options", {"rename": {"state": "region"}, "sampling_rate": 0.5})
    form = {"files": {"file": ("june.csv", report(1))}, "data": {"attributes": "region"}}

    preview = publisher.wait(publisher.post("/log-previews", params={"sampling_rate": 0.1}, **form))
    assert (preview["log_id"], preview["attributes"]) == (None, {"region": {"oh": 60_000, "mi": 40_000}})
    assert publisher.list("/logs") == publisher.list("/attributes") == []

    publisher.wait(publisher.post("/logs", **form))
    assert [(log["name"], log["impressions"]) for log in publisher.list("/logs")] == [("june.csv", 20_000)]


def test_a_bad_log_is_refused_with_its_place_and_leaves_nothing(market):
    publisher = market.publisher()
    assert "views" in publisher.post("/logs", status=422, content=report(), params={"count_column": "views"})["detail"]
    assert publisher.post("/logs", status=422, content=report(), params={"count": "x"})["errors"][0]["field"] == "count"
    publisher.post("/logs", status=422, content=b"")
    publisher.post("/logs", status=422, files={"other": (None, "text")})
    publisher.post("/logs", status=422, content=b"--x\r\n", headers={"Content-Type": "multipart/form-data; boundary=x"})
    refusal = publisher.post("/logs", status=422, content=report(1).replace(b"3000", b"-3000"))
    assert "line 3" in refusal["detail"]
    assert "impressions" in refusal["detail"]
    assert publisher.list("/logs") == publisher.list("/jobs") == uploads_on_disk(market) == []


def test_a_retried_upload_is_one_job(market):
    publisher, once = market.publisher(), {"Idempotency-Key": "june"}
    job = publisher.post("/logs", files={"file": report()}, headers=once)
    assert publisher.post("/logs", files={"file": report()}, headers=once) == job
    publisher.post("/logs", status=409, files={"file": report(3)}, headers=once)
    publisher.wait(job)
    assert (len(publisher.list("/jobs")), uploads_on_disk(market)) == (1, [])


def test_more_confidence_guarantees_less_and_declared_lots_replace_the_forecast(market):
    period, publisher = market.period(), market.publisher()
    path = f"/periods/{period}/inventory"
    publisher.upload(report(5))
    usual = publisher.get(path)["impressions"]
    publisher.put("/forecast-settings", {"confidence": 0.99})
    cautious = publisher.get(path)["impressions"]
    assert 0 < cautious < usual

    declared = publisher.declare(period, ({"section": "news"}, 777, "2.50"))
    assert declared["data"] == [
        {"attributes": {"section": "news"}, "impressions": 777, "expected_impressions": 777, "floor_cpm": "2.50"}
    ]
    assert publisher.delete(path)["impressions"] == cautious
