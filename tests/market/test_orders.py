"""Demand with a minimum or that is firm, and the least booking."""

MICHIGAN = {"state": "mi"}


def stocked(market, *lots, **terms):
    period = market.period(**terms)
    market.publisher().declare(period, *(lots or [(MICHIGAN, 2_000_000, 2)]))
    return period


def offered(buyer):
    return [(line["impressions"], line["cpm"]) for line in buyer.last_offer()["lines"]]


def reasons(buyer):
    return [line["reason"] for line in buyer.last_offer()["left_out"]]


def test_demand_that_misses_its_minimum_leaves_the_market_and_raises_no_price(market):
    period = stocked(market)
    first, second = market.advertiser(), market.advertiser()
    for buyer in first, second:
        buyer.demand(period, (MICHIGAN, 1_500_000), min_impressions=1_200_000)
    market.clear(period)
    assert offered(first) == [(1_500_000, "2.00")]
    assert (second.last_offer()["state"], reasons(second)) == ("unfilled", ["under_min_impressions"])


def test_firm_demand_becomes_a_contract_and_a_period_may_admit_no_other(market):
    period, buyer = stocked(market, firm_only=True), market.advertiser(credit_limit=3_000)
    assert buyer.demand(period, (MICHIGAN, 1_000), status=422)["errors"][0]["field"] == "firm"
    buyer.demand(period, (MICHIGAN, 500_000), firm=True)
    market.clear(period, dry_run=True)
    assert buyer.list("/contracts") == []
    market.clear(period)
    [contract] = buyer.list("/contracts")
    assert (contract["total"], buyer.last_offer()["contract_id"]) == ("1000.00", contract["id"])
    assert (len(buyer.events("contract_made")), buyer.events("offer_made")) == (1, [])
    assert buyer.get("/account")["credit_used"] == "1000.00"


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


def test_a_continuous_period_makes_no_offers_so_none_is_firm(market):
    period, buyer = stocked(market, mode="continuous"), market.advertiser()
    assert buyer.demand(period, (MICHIGAN, 1_000), status=422, firm=True)["errors"][0]["field"] == "firm"
