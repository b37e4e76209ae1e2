"""Orders with dates. Unless a test says otherwise, there are 100,000 a day for ten days at a floor of 2.00."""

from datetime import timedelta

import pytest

from exchange.market.core.caller import Caller
from exchange.market.guaranteed.orders import place_order, price_order
from exchange.market.guaranteed.schemas import NewOrder
from tests.support.market import NEXT_MONTH, days, faulty_field
from tests.support.serving import BANNER


def stocked(market, publisher=None, **terms):
    period = market.period(**terms)
    (publisher or market.publisher()).declare(period, ({}, 100_000 * terms.get("days", 10), 2))
    return period


def part(first, last, impressions):
    return days(first, last) | {"impressions": impressions}


def test_crowded_days_cost_more_and_a_buyer_of_any_day_gets_the_others(market):
    period, urgent, patient, other = stocked(market), market.advertiser(), market.advertiser(), market.advertiser()
    urgent.demand(period, ({}, 500_000), budget=1_000, **days(4, 5))
    patient.demand(period, ({}, 300_000))
    other.demand(period, ({}, 80_000))
    assert market.checked(market.clear(period)) == []

    [line] = urgent.last_offer()["lines"]
    assert (line["impressions"], line["cpm"], line["flights"]) == (200_000, "5.00", [part(4, 5, 200_000)])
    [line] = patient.last_offer()["lines"]
    assert (line["impressions"], line["cpm"], line["flights"]) == (
        300_000,
        "2.00",
        [part(1, 3, 112_500), part(6, 10, 187_500)],
    )
    assert other.last_offer()["lines"][0]["flights"] == [part(1, 3, 30_000), part(6, 10, 50_000)]
    card = patient.get(f"/periods/{period}/rate-card")
    assert card["prices"] == [{"targeting": {}, "cpm": "2.00"}]
    assert card["flights"] == [{"targeting": {}, "cpm": "5.00", **days(4, 5)}]
    patient.accept()
    assert [{name: b[name] for name in part(1, 1, 0)} for b in patient.list("/bookings")] == line["flights"]


def test_the_price_of_crowded_days_stays_on_them_and_does_not_open_the_next_period(market):
    publisher, buyer, late = market.publisher(), market.advertiser(), market.advertiser()
    period, following = stocked(market, publisher), stocked(market, publisher, starts_on=NEXT_MONTH + timedelta(10))
    rival = market.advertiser()
    for each in buyer, rival:
        each.demand(period, ({}, 250_000), budget=500, **days(4, 5))
    market.clear(period)
    buyer.accept()
    rival.post(f"/offers/{rival.last_offer()['id']}/decline")
    quotes = [late.quote(period, {}, **days(*flight)) for flight in [(4, 4), (5, 6), (1, 10)]]
    assert (quotes[0]["cpm"], quotes[0]["available"]) == ("5.00", 100_000)
    assert [quote["cpm"] for quote in quotes[1:]] == ["2.00", "2.00"] and late.quote(following, {})["cpm"] == "2.00"


def test_only_a_flights_own_days_count_and_other_bookings_make_room(market):
    period, buyer = stocked(market, mode="continuous"), market.advertiser()
    assert buyer.quote(period, {}, **days(3, 5))["available"] == 300_000
    buyer.purchase(period, ({}, 850_000))
    assert [buyer.quote(period, {}, **days(3, last))["available"] for last in (3, 5)] == [100_000, 150_000]
    assert buyer.purchase(period, ({}, 100_001), status=409, **days(3, 3))["code"] == "not_enough_stock"
    buyer.purchase(period, ({}, 100_000), **days(3, 3))
    assert [buyer.quote(period, {}, **days(*flight))["available"] for flight in [(3, 3), (2, 4)]] == [0, 50_000]


def test_a_purchase_at_the_cheap_price_keeps_off_the_dear_days(market):
    period, urgent, buyer = stocked(market, mode="continuous"), market.advertiser(), market.advertiser()
    urgent.demand(period, ({}, 500_000), budget=1_000, **days(4, 5))
    market.clear(period)
    assert buyer.quote(period, {})["available"] == 800_000
    assert buyer.purchase(period, ({}, 800_000))["lines"][0]["flights"] == [part(1, 3, 300_000), part(6, 10, 500_000)]
    assert urgent.purchase(period, ({}, 200_000), **days(4, 5))["total"] == "1000.00"


def test_lines_may_have_days_of_their_own(market):
    period, buyer = stocked(market), market.advertiser()
    lines = [{"targeting": {}, **part(1, 2, 50_000)}, {"targeting": {}, "impressions": 20_000}]
    path = f"/campaigns/{buyer.campaign()}/demand"
    buyer.post(path, {"period_id": period, "lines": lines, **days(8, 9)})
    market.clear(period)
    assert [line["flights"] for line in buyer.accept()["lines"]] == [[part(1, 2, 50_000)], [part(8, 9, 20_000)]]
    assert faulty_field(buyer.post(path, {"period_id": period, "lines": lines, **days(1, 2)}, 422)) == "lines[1]"


@pytest.mark.parametrize(
    ("flight", "field"), [((0, 3), "starts_on"), ((3, 11), "ends_on"), ((5, 4), "ends_on"), ((1, 2), "ends_on")]
)
def test_days_outside_the_period_or_gone_are_refused(shop, set_time, flight, field):
    shop.stock(({}, 1_000_000))
    set_time(NEXT_MONTH + timedelta(2))
    assert faulty_field(shop.advertiser.quote(shop.period, {}, 422, **days(*flight))) == field
    assert faulty_field(shop.advertiser.demand(shop.period, ({}, 1_000), status=422, **days(*flight))) == field


def test_ads_run_only_in_their_flight_and_creatives_on_their_days(shop, set_time):
    shop.stock(({}, 1_000_000))
    booking = shop.book({}, 190_000, BANNER | days(1, 3), BANNER | {"width": 728} | days(4, 9), **days(3, 4))
    notices, row = f"/bookings/{booking['id']}/notices", {"booking_id": booking["id"], "impressions": 1}
    for day, width in (2, None), (3, 300), (4, 728), (5, None):
        set_time(NEXT_MONTH + timedelta(day - 1), hours=1)
        if width:
            shop.plan()
            assert {shop.first_ad({})["creative"]["width"] for _ in range(5)} == {width}
            assert shop.bidders() == ({booking["id"]} if width == 300 else set())
        else:
            shop.plan() if day == 2 else shop.refresh()
            assert shop.served({}) == shop.bidders() == set()
        assert bool(shop.local_plan().shares({})) == bool(width)
        shop.publisher.post(notices, {"count": 1}, 201 if width else 409)
        shop.publisher.post("/deliveries", {"rows": [row | {"day": days(day, day)["ends_on"]}]}, 200 if width else 422)
    assert [day["day"] for day in shop.pacing(booking)["days"]] == list(days(3, 4).values())


def test_a_booking_at_risk_moves_within_its_days(market):
    first, second, buyer = market.publisher(), market.publisher(), market.advertiser()
    period = stocked(market, first, mode="continuous")
    buyer.purchase(period, ({}, 150_000), **days(4, 5))
    second.declare(period, ({}, 500_000, 2))
    first.declare(period, ({}, 0, 2))
    [moved] = market.until(lambda: second.list("/bookings"))
    assert {name: moved[name] for name in part(1, 1, 0)} == part(4, 5, 100_000)
    assert first.list("/bookings")[0]["at_risk_impressions"] == 50_000


def order(buyer, impressions, flight, status=None, **terms):
    body = {"lines": [{"targeting": {}, "impressions": impressions}], "max_cpm": 3, **days(*flight), **terms}
    return buyer.post(f"/campaigns/{buyer.campaign()}/orders", body, status)


def two_periods(market, publisher, **terms):
    return [stocked(market, publisher, starts_on=NEXT_MONTH + timedelta(start), **terms) for start in (0, 10)]


def test_an_order_across_periods_is_split_by_its_days(market):
    buyer, periods = market.advertiser(), two_periods(market, market.publisher())
    quotes = buyer.post("/quotes", {"targeting": {}, "impressions": 100_001, **days(8, 12)})["data"]
    assert [(q["period_id"], q["impressions"], q["available"]) for q in quotes] == [
        (periods[0], 60_000, 300_000),
        (periods[1], 40_001, 200_000),
    ]
    placed = order(buyer, 100_001, (8, 12), firm=True)
    for period in periods:
        market.clear(period)
    contracts = buyer.get(f"/campaigns/{placed['campaign_id']}/orders/{placed['id']}")["contracts"]
    assert [c["lines"][0]["flights"] for c in contracts] == [[part(8, 10, 60_000)], [part(11, 12, 40_001)]]
    assert faulty_field(order(buyer, 1_000, (18, 22), 422)) == "ends_on"
    assert order(buyer, 1_000, (8, 12), 409, purchase=True)["code"] == "not_continuous"


def test_a_purchase_across_periods_is_all_or_nothing(market):
    buyer, periods = market.advertiser(), two_periods(market, market.publisher(), mode="continuous")
    market.advertiser().purchase(periods[1], ({}, 150_000), **days(11, 12))
    refusal = order(buyer, 200_000, (9, 12), 409, purchase=True)
    assert (refusal["code"], refusal["period_id"], buyer.list("/contracts")) == ("not_enough_stock", periods[1], [])
    assert [c["total"] for c in order(buyer, 100_000, (9, 12), purchase=True)["contracts"]] == ["100.00", "100.00"]


def test_a_booking_that_overlaps_both_parts_makes_room_only_once(market):
    publisher, buyer = market.publisher(), market.advertiser()
    two_periods(market, publisher, mode="continuous")
    month = stocked(market, publisher, starts_on=NEXT_MONTH + timedelta(5))
    buyer.demand(month, ({}, 800_000), firm=True)
    market.clear(month)
    assert order(buyer, 400_000, (9, 12), 409, purchase=True)["code"] == "not_enough_stock"
    assert len(order(buyer, 200_000, (9, 12), purchase=True)["contracts"]) == 2


def test_stated_weights_keep_to_the_days_of_the_demand(market):
    period, buyer = stocked(market), market.advertiser()
    campaign = buyer.campaign()
    buyer.put(f"/campaigns/{campaign}/utility", {"rho": 0, "items": [{"targeting": {}, "weight": 1}]})
    buyer.demand(period, budget=100, campaign=campaign, **days(2, 3))
    market.clear(period)
    assert buyer.last_offer()["lines"][0]["flights"] == [part(2, 3, 50_000)]


def test_a_booking_whose_first_days_went_to_a_flight_keeps_its_cheap_stock(market, set_time):
    period, buyer = market.period(days=2, mode="continuous"), market.advertiser()
    market.publisher().declare(period, ({"s": "cheap"}, 20_000, 1), ({"s": "dear"}, 20_000, 5))
    buyer.purchase(period, ({}, 10_000), **days(1, 1))
    buyer.purchase(period, ({}, 10_000))
    set_time(NEXT_MONTH + timedelta(1))
    assert [buyer.quote(period, {"s": kind})["available"] for kind in ("cheap", "dear")] == [0, 10_000]


def test_an_order_warns_of_demand_that_it_replaces_or_that_no_clearing_answers(market):
    buyer = market.advertiser()
    stocked(market, mode="continuous")
    path = f"/campaigns/{buyer.campaign()}/orders"
    body = {"lines": [{"targeting": {}, "impressions": 1_000}], "max_cpm": 3}
    first, second = (buyer.post(path, body | days(day, day))["warnings"] for day in (1, 5))
    assert len(first) == 1 and "makes no offers" in first[0] and "replaces" in second[0]


def test_an_order_goes_by_its_highest_price_when_a_new_card_comes_while_it_is_placed(market):
    period, buyer = stocked(market, mode="continuous"), market.advertiser()
    caller, campaign = Caller(buyer.id, "advertiser", ""), buyer.campaign()
    new = NewOrder(lines=[{"targeting": {}, "impressions": 1_000}], max_cpm=3, purchase=True, **days(1, 2))
    priced = price_order(market.exchange, caller, campaign, new)
    market.advertiser().demand(period, ({}, 1_000), budget=2_500)
    market.clear(period)
    placed = market.exchange.database.write(lambda db: place_order(market.exchange, db, caller, priced))
    assert str(placed.contracts[0].total) == "2.50"
