"""Exclusions, sets and spellings, from a log to a served ad."""

from datetime import timedelta

import pytest

from tests.support.market import NEXT_MONTH, faulty_field
from tests.support.serving import BANNER


def log(header, *rows, weeks_ago=4):
    """Two weeks with 10,000 a day of each row."""
    first = NEXT_MONTH - timedelta(weeks=weeks_ago)
    lines = [f"{first + timedelta(day)},{row},10000\n" for day in range(14) for row in rows]
    return "".join([f"date,{header},impressions\n", *lines]).encode()


def shares(buyer, period, *targetings):
    """Of all the stock, in whole rows of the log."""
    one_row = buyer.quote(period, {})["matched"]
    return [round(buyer.quote(period, targeting)["matched"] / one_row, 2) for targeting in targetings]


READERS = "mi,cars|bikes", "oh,cars", "tx,boats", "tx,", ",bikes"


def test_an_unknown_value_satisfies_no_exclusion_and_an_absent_member_does(shop):
    shop.publisher.upload(log("state,interests", *READERS))
    assert shares(
        shop.advertiser,
        shop.period,
        {"state": {"not": ["mi", "Ohio"]}},
        {"state": {"not": "Alaska"}},
        {"interests:cars": {"not": True}},
        {"interests": ["cars", "bikes"]},
        {"interests": {"not": ["cars", "bikes"]}},
        {"interests": "boats"},
    ) == [0.4, 0.8, 0.6, 0.6, 0.4, 0.2]
    assert shop.advertiser.quote(shop.period, {"state": {"not": "txx"}}, 422)["suggestions"][0] == "tx"
    assert shop.advertiser.quote(shop.period, {"stat": {"not": "tx"}}, 422)["code"] == "unknown_attribute"

    elsewhere = shop.book({"state": {"not": "mi"}, "interests": {"not": "cars"}}, 100_000, BANNER)["id"]
    riders = shop.book({"interests": ["cars", "bikes"]}, 150_000, BANNER)["id"]
    shop.plan()
    assert shop.served({"state": "tx"}) == shop.bidders(geo={"region": "TX"}) == {elsewhere}
    assert shop.served({"state": "tx", "interests": ["bikes", "cars"]}) == {riders}
    assert shop.served({"state": "Michigan"}) == shop.served({}) == set()
    local = shop.local_plan()
    assert [set(local.shares(i)) for i in ({"state": "tx"}, {"interests:bikes": True}, {})] == [
        {elsewhere},
        {riders},
        set(),
    ]
    assert local.shares({"state": "(not set)"}) == {} and shop.served({"state": "(not set)"}) == set()
    assert shop.publisher.get("/delivery-plan.json")["bookings"] == []  # The first release's reader would fail on them.


def test_a_clearing_prices_exclusions_and_sets_and_passes_the_independent_check(market):
    period, logged, declared = market.period(), market.publisher(), market.publisher()
    logged.put("/floors", {"default_cpm": 1})
    logged.upload(log("state,interests", *READERS))
    declared.declare(
        period,
        ({"state": {"not": ["mi", "oh", "wa"]}}, 50_000, 1),
        ({"interests:cars": True}, 7_000, 1),
        ({}, 9_000, 1),
    )
    for targeting in {"state": {"not": ["Michigan", "oh"]}}, {"interests": ["cars", "bikes"]}:
        buyer = market.advertiser()
        there = buyer.demand(period, (targeting, 1_000), budget=2_000)["lines"][0]["available"]
        assert market.checked(market.clear(period)) == []
        assert buyer.accept()["lines"][0]["impressions"] == pytest.approx(there, rel=0.005)
    assert [booking["impressions"] for booking in declared.list("/bookings")] == pytest.approx(
        [50_000, 7_000], rel=0.01
    )


def test_spellings_of_a_country_are_one_product_and_answers_keep_their_own(market):
    period = market.period()
    for spelling in "United States", "USA":
        market.publisher().declare(period, ({"country": spelling}, 100_000, 2), ({"country": "NA"}, 1_000, 2))
    buyers = {spelling: market.advertiser() for spelling in ("us", "usa")}
    for spelling, buyer in buyers.items():
        assert buyer.quote(period, {"country": spelling})["available"] == 200_000
        buyer.demand(period, ({"country": spelling}, 1_000), budget=500)
    assert buyer.quote(period, {"country": "Namibia"})["available"] == 2_000
    assert [len(market.prices(period)), buyer.get("/attributes")["data"][0]["value_count"]] == [3, 2]
    assert market.checked(market.clear(period)) == []
    for spelling, buyer in buyers.items():
        [line] = buyer.accept()["lines"]
        assert (line["targeting"], line["impressions"], line["cpm"]) == ({"country": spelling}, 100_000, "5.00")


def test_a_booking_gets_bids_in_openrtbs_words_and_floor_rules_follow(shop):
    shop.publisher.put("/floors", {"default_cpm": 2, "rules": [{"targeting": {"country": "CAN"}, "cpm": 9}]})
    shop.publisher.upload(log("country,state,device", "United States,Michigan,Smartphone", "Canada,Ontario,Desktop"))
    assert shop.advertiser.quote(shop.period, {"country": "ca"})["cpm"] == "9.00"
    booking = shop.book({"country": "US", "state": "mi", "device": "mobile"}, 60_000, BANNER)
    shop.plan()
    assert shop.bidders(geo={"country": "USA", "region": "MI"}, devicetype=4) == {booking["id"]}
    assert shop.bidders(geo={"country": "USA", "region": "MI"}, devicetype=5) == set()
    assert shop.local_plan().shares({"country": "840", "state": "US-MI", "device": "phone"})


def test_mapping_a_country_harms_no_booking_and_sells_nothing_twice(shop):
    shop.publisher.upload(log("country", "United States", "Canada"))
    booking = shop.book({"country": "United States"}, 60_000, BANNER)
    shop.publisher.put("/log-options", {"map_values": "country:United States=US"})
    shop.publisher.upload(log("country", "United States", "Canada", weeks_ago=2))
    shop.plan()
    quote = shop.advertiser.quote(shop.period, {"country": "US"})
    assert (quote["matched"] - quote["available"], quote["matched"] <= 100_000) == (60_000, True)
    assert shop.served({"country": "United States"}) == {booking["id"]}
    assert shop.publisher.put("/log-options", {"map_values": "country:USA=America"}, 409)["booking_ids"] == [
        booking["id"]
    ]
    assert (
        "another place" in shop.market.admin.put("/aliases", {"values": {"country": {"Canada": "US"}}}, 422)["detail"]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"map_values": "section:sport=sports"},
        {"rename": "section:topic"},
        {"attributes": "site"},
        {"set_columns": "section"},
    ],
)
def test_options_that_would_stop_a_booking_or_a_floor_rule_are_refused_with_their_names(shop, options):
    shop.publisher.put("/floors", {"default_cpm": 2, "rules": [{"targeting": {"section": "sport"}, "cpm": 3}]})
    shop.publisher.upload(log("section,site", "sport,a", "news,b"))
    booking = shop.book({"section": "sport"}, 10_000)
    refusal = shop.publisher.put("/log-options", options, 409)
    assert (refusal["code"], refusal["booking_ids"]) == ("respelling_harms", [booking["id"]])
    assert refusal["floor_rules"] == [{"section": "sport"}] and booking["id"] in refusal["detail"]
    shop.publisher.put("/log-options", {"map_values": "section:news=world"})


def test_an_alias_applies_to_counted_logs_and_stays_while_a_booking_needs_it(shop):
    shop.publisher.upload(log("section", "sport", "news"))
    booking, later = shop.book({"section": "sport"}, 60_000, BANNER), log("section", "sport", "news", weeks_ago=2)
    shop.publisher.post("/logs", content=later, params={"map_values": "section:sport=sports"}, status=409)
    shop.market.admin.put("/aliases", {"names": {"Channel": "section"}, "values": {"section": {"sport": "Sports"}}})
    assert shares(shop.advertiser, shop.period, {"channel": "sports"}) == [0.5]
    shop.publisher.put("/log-options", {"map_values": "section:sport=sports"})
    shop.publisher.upload(later)
    shop.plan()
    assert shop.served({"channel": "sports"}) == set(shop.local_plan().shares({"channel": "sports"})) == {booking["id"]}
    assert shop.market.admin.put("/aliases", {}, 409)["booking_ids"] == [booking["id"]]
    assert faulty_field(shop.market.admin.put("/aliases", {"names": {"a": "b", "b": "c"}}, 422)) == "names.a"


def test_a_value_sold_in_its_old_spelling_still_runs_after_it_is_mapped(shop):
    shop.publisher.upload(log("section", "sport", "news"))
    shop.publisher.put("/log-options", {"map_values": "section:sport=sports"})
    booking = shop.book({"section": "sport"}, 60_000, BANNER)
    shop.plan()
    assert shop.served({"section": "sport"}) == {booking["id"]}


def test_labels_let_buyers_name_ids_and_cannot_change_under_a_booking(shop):
    shop.publisher.upload(log("geo_id,site_id", "187,1", "5,2"))
    by_id = shop.book({"geo_id": 5}, 60_000, BANNER)
    labels = [
        {"attribute": "geo_id", "name": "country", "values": {"187": "United States", "5": "Canada"}},
        {"attribute": "site_id", "values": {"1": "planet.example"}},
    ]
    shop.publisher.put("/labels", {"labels": labels})
    by_label = shop.book({"country": "USA", "site": "planet.example"}, 60_000, BANNER)
    shop.plan()
    assert [shop.served({"geo_id": 187, "site_id": 1}), shop.served({"geo_id": "5"})] == [
        {by_label["id"]},
        {by_id["id"]},
    ]
    assert set(shop.local_plan().shares({"geo_id": 187, "site_id": 1})) == {by_label["id"]}
    assert shop.advertiser.list("/publishers")[0]["sites"] == ["planet.example"]
    assert shop.publisher.put("/labels", {"labels": labels[1:]}, 409)["booking_ids"] == [by_label["id"]]


def test_an_upload_points_out_what_looks_like_known_words(market):
    market.publisher().upload(log("section,country", "sports,US", "room 1,CA"))
    warnings = market.publisher().upload(log("section,country_code", "Sport,USA", "room 2,Untied States"))["warnings"]
    [hint] = [warning for warning in warnings if "looks like" in warning]
    assert hint.count("looks like") == 3 and all(word in hint for word in ("sports", "country_code", "untied states"))


def test_a_publisher_is_told_once_of_strange_live_values_and_of_booked_ones_that_never_come(shop):
    shop.publisher.upload(log("section,country", "sport,US", "news,US"))
    booking = shop.book({"section": "sport", "country": "US"}, 10_000, BANNER)
    shop.plan()
    for _ in range(2):
        shop.served({"section": "sports", "country": "USA", "weather": "rain"})
        found = shop.publisher.get("/live-values")
    assert found["unknown"] == [{"attribute": "section", "value": "sports", "impressions": 60, "looks_like": "sport"}]
    assert found["missing"] == [{"attribute": "section", "value": "sport", "booking_ids": [booking["id"]]}]
    assert [len(shop.publisher.events(kind)) for kind in ("unknown_live_values", "booked_values_missing")] == [1, 1]
    shop.decide({"section": "sport"})
    assert shop.publisher.get("/live-values")["missing"] == []


def test_an_alias_that_would_widen_an_exclusion_is_refused(shop):
    shop.stock(({"section": "soccer"}, 100_000), ({"section": "football"}, 100_000))
    booking = shop.book({"section": {"not": "football"}}, 100_000)
    refusal = shop.market.admin.put("/aliases", {"values": {"section": {"soccer": "football"}}}, 409)
    assert refusal["booking_ids"] == [booking["id"]]
