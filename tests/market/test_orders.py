"""Demand for a quantity, with a minimum, or firm."""

import pytest

from benchmarks import check_market

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}


def stocked(market, *lots, **terms):
    period = market.period(**terms)
    market.publisher().declare(period, *(lots or [(MICHIGAN, 2_000_000, 2)]))
    return period


def order(market, period, *lines, max_cpm=6, buyer=None, **terms):
    buyer = buyer or market.advertiser()
    buyer.demand(period, *lines, goal="impressions", max_cpm=max_cpm, **terms)
    return buyer


def offered(buyer):
    return [(line["impressions"], line["cpm"]) for line in buyer.last_offer()["lines"]]


def reasons(buyer):
    return [line["reason"] for line in buyer.last_offer()["left_out"]]


@pytest.mark.parametrize(
    ("rival_budget", "offer"), [(1, [(500_000, "2.00")]), (7_000, [(500_000, "4.67")]), (13_000, [])]
)
def test_an_order_gets_its_quantity_at_the_clearing_price_or_nothing_above_its_cap(market, rival_budget, offer):
    period = stocked(market)
    buyer = order(market, period, (MICHIGAN, 500_000))
    market.advertiser().demand(period, (MICHIGAN, 1), budget=rival_budget)
    clearing = f"/clearings/{market.clear(period)['clearing_id']}"
    assert offered(buyer) == offer
    assert reasons(buyer) == ([] if offer else ["above_max_cpm"])
    assert not list(check_market.faults(market.admin.get(f"{clearing}/market"), market.admin.get(f"{clearing}/result")))


def test_each_line_stands_alone(market):
    period = stocked(market, (MICHIGAN, 100_000, 2), (OHIO, 100_000, 9))
    buyer = market.advertiser()
    demand = buyer.demand(period, (MICHIGAN, 33_333), (OHIO, 10_000), goal="impressions", max_cpm=6)
    assert demand["budget"] == "259.998"
    assert [("oh" in warning, "At 9.00" in warning) for warning in demand["warnings"]] == [(True, True)]
    market.clear(period)
    assert (offered(buyer), reasons(buyer)) == ([(33_333, "2.00")], ["above_max_cpm"])


def test_orders_that_fit_exactly_pay_the_floor_and_a_budget_still_limits_one(market):
    period = stocked(market)
    buyers = [order(market, period, (MICHIGAN, 1_000_000)), order(market, period, (MICHIGAN, 2_000_000), budget=2_000)]
    market.clear(period)
    assert list(map(offered, buyers)) == [[(1_000_000, "2.00")]] * 2


def test_demand_that_misses_its_minimum_leaves_the_market_and_raises_no_price(market):
    period = stocked(market)
    first, second = (order(market, period, (MICHIGAN, 1_500_000), min_impressions=1_200_000) for _ in range(2))
    market.clear(period)
    assert offered(first) == [(1_500_000, "2.00")]
    assert (second.last_offer()["state"], reasons(second)) == ("unfilled", ["under_min_impressions"])


def test_an_order_that_was_declined_is_filled_again_at_that_price(market):
    period, rival = stocked(market), market.advertiser()
    buyer = order(market, period, (MICHIGAN, 500_000))
    rival.demand(period, (MICHIGAN, 1), budget=7_000)
    market.clear(period)
    for each in buyer, rival:
        each.post(f"/offers/{each.last_offer()['id']}/decline")
    [warning] = buyer.demand(period, (MICHIGAN, 500_000), goal="impressions", max_cpm=6)["warnings"]
    assert "4.67" in warning
    market.clear(period)
    assert offered(buyer) == [(500_000, "4.67")]


def test_firm_demand_becomes_a_contract_and_a_period_may_admit_no_other(market):
    period, buyer = stocked(market, firm_only=True), market.advertiser(credit_limit=3_000)
    assert buyer.demand(period, (MICHIGAN, 1_000), status=422)["errors"][0]["field"] == "firm"
    order(market, period, (MICHIGAN, 500_000), buyer=buyer, firm=True)
    market.clear(period, dry_run=True)
    assert buyer.list("/contracts") == []
    market.clear(period)
    [contract] = buyer.list("/contracts")
    assert (contract["total"], buyer.last_offer()["contract_id"]) == ("1000.00", contract["id"])
    assert (len(buyer.events("contract_made")), buyer.events("offer_made")) == (1, [])
    assert buyer.get("/account")["credit_used"] == "1000.00"


def test_a_purchase_uses_up_the_quantity_that_was_announced(market):
    period, buyer = stocked(market, mode="continuous"), market.advertiser()
    campaign = buyer.demand(period, (MICHIGAN, 500_000), goal="impressions", max_cpm=6)["campaign_id"]
    buyer.purchase(period, (MICHIGAN, 400_000), campaign=campaign)
    announced = buyer.list(f"/campaigns/{campaign}/demand")[0]
    assert (announced["lines"][0]["impressions"], announced["budget"]) == (100_000, "600.00")
    buyer.purchase(period, (MICHIGAN, 100_000), campaign=campaign)
    assert buyer.list(f"/campaigns/{campaign}/demand")[0]["state"] == "replaced"


def test_terms_that_cannot_be_met_are_refused_by_name(market):
    period, buyer = stocked(market, mode="continuous"), market.advertiser()
    for field, terms in [
        ("max_cpm", {"goal": "impressions"}),
        ("min_impressions", {"goal": "impressions", "max_cpm": 6, "min_impressions": 1_001}),
        ("firm", {"firm": True}),
    ]:
        assert buyer.demand(period, (MICHIGAN, 1_000), status=422, **terms)["errors"][0]["field"] == field


def test_a_clearing_makes_no_tiny_booking_while_a_larger_publisher_has_room(market):
    period, buyer = stocked(market, (MICHIGAN, 1_000_000, 2)), market.advertiser()
    for _ in range(10):
        market.publisher().declare(period, (MICHIGAN, 2_500, 2))
    buyer.demand(period, (MICHIGAN, 5_000))
    market.clear(period)
    buyer.accept()
    assert [booking["impressions"] for booking in buyer.list("/bookings")] == [5_000]

    buyer.demand(period, (MICHIGAN, 1_020_000))
    market.clear(period)
    assert offered(buyer) == [(1_020_000, "2.00")], "but it does not refuse stock that the line needs"


@pytest.mark.parametrize(("max_cpm", "offered"), [(11, [900_000, 100_000]), ("3.80", [900_000, 100_000]), ("3.79", [])])
def test_max_cpm_caps_the_mean_of_an_offer(market, max_cpm, offered):
    period, buyer, states = market.period(), market.advertiser(), [{"state": "mi"}, {"state": "oh"}]
    market.publisher().declare(period, (states[0], 10**6, 2), (states[1], 10**6, 20))
    buyer.demand(period, (states[0], 900_000), (states[1], 100_000), max_cpm=max_cpm)
    market.clear(period)
    assert [line["impressions"] for line in buyer.last_offer()["lines"]] == offered
