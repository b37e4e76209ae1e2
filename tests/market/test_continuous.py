"""Continuous periods, where clearings only post prices and a purchase books at once."""

from datetime import timedelta

import pytest

from exchange.market.stock.unsold import UnsoldStock
from tests.support.market import NEXT_MONTH

MICHIGAN = {"state": "mi"}
OHIO = {"state": "oh"}


def test_a_purchase_books_in_full_or_says_what_is_available(market):
    period, publisher, buyer = market.period(mode="continuous"), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 400_000, "4.51"), (OHIO, 100_000, "4.51"))

    refusal = buyer.purchase(period, (MICHIGAN, 500_000), status=409)
    assert refusal["code"] == "not_enough_stock"
    assert refusal["lines"] == [{"targeting": MICHIGAN, "cpm": "4.51", "available": 400_000}]
    assert buyer.purchase(period, (MICHIGAN, 400_000), ({}, 100_001), status=409)["code"] == "not_enough_stock"
    assert buyer.list("/contracts") == []

    contract = buyer.purchase(period, ({}, 100_000), (MICHIGAN, 300_000))
    assert (contract["total"], publisher.list("/contracts")) == ("1804.00", [contract])
    assert [buyer.quote(period, state)["available"] for state in (MICHIGAN, OHIO, {})] == [100_000] * 3
    utility = buyer.get(f"/campaigns/{contract['campaign_id']}/utility")
    assert [item["targeting"] for item in utility["items"]] == [{}, MICHIGAN]


def test_a_buyer_never_pays_more_than_it_named(market):
    period, publisher, buyer = market.period(mode="continuous"), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, 3))
    order = {"lines": [{"targeting": MICHIGAN, "impressions": 1_000, "cpm": 2}]}
    assert buyer.purchase(period, (MICHIGAN, 1_000), status=409, **order)["code"] == "price_changed"

    buyer.demand(period, (MICHIGAN, 200_000))
    assert market.clear(period)["offers"] == 0
    stale = buyer.purchase(period, (MICHIGAN, 1_000), status=409, rate_card_version=0)
    assert (stale["code"], stale["rate_card_version"], stale["lines"][0]["cpm"]) == ("stale_rate_card", 1, "6.00")
    assert buyer.list("/offers") == []
    assert buyer.purchase(period, (MICHIGAN, 1_000))["total"] == "6.00"


def test_a_purchase_takes_no_stock_whose_floor_it_does_not_pay(market):
    period, buyer = market.period(mode="continuous"), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 1_000, 2), (OHIO, 5_000, 9))
    quote = buyer.quote(period, {})
    assert (quote["cpm"], quote["available"], quote["contention"]["above_price"]) == ("2.00", 1_000, 5_000)
    buyer.purchase(period, ({}, 1_001), status=409)


def test_prices_start_from_the_previous_period_and_follow_purchases(market):
    before = market.period(NEXT_MONTH - timedelta(10))
    period = market.period(mode="continuous")
    publisher, regular, newcomer = market.publisher(), market.advertiser(), market.advertiser()
    for each in (before, period):
        publisher.declare(each, (MICHIGAN, 100_000, 1))
    campaign = regular.demand(before, (MICHIGAN, 400_000))["campaign_id"]
    assert regular.purchase(before, (MICHIGAN, 1), status=409)["code"] == "not_continuous"

    def cleared_price():
        market.clear(period)
        return market.prices(period)[0][1]

    assert cleared_price() == "4.00"
    newcomer.purchase(period, (MICHIGAN, 25_000))
    assert cleared_price() == "5.00", "400 from the period before, and 100 spent"
    regular.demand(period, (MICHIGAN, 1), budget=200, campaign=campaign)
    assert cleared_price() == "3.00", "the campaign's own word replaces its past"
    regular.purchase(period, (MICHIGAN, 50_000), campaign=campaign)
    assert cleared_price() == "3.00", "spending an announced budget adds no money"


def test_a_purchase_respects_the_credit_limit(market):
    period, buyer = market.period(mode="continuous"), market.advertiser(credit_limit=10)
    market.publisher().declare(period, (MICHIGAN, 100_000, 2))
    buyer.purchase(period, (MICHIGAN, 5_000))
    assert buyer.purchase(period, (MICHIGAN, 1), status=409)["code"] == "credit_limit_exceeded"
    assert buyer.quote(period, MICHIGAN)["available"] == 95_000


@pytest.mark.parametrize(
    ("rival_buys", "floor", "outcome"),
    [(10_000, 2, "2.00"), (60_000, 2, "3.00"), (160_000, 2, "not_enough_stock"), (0, "2.50", "2.50"), (0, 1, "1.00")],
)
def test_others_trade_while_a_purchase_is_priced_and_it_pays_what_is_right_afterwards(
    market, monkeypatch, rival_buys, floor, outcome
):
    period, publisher = market.period(mode="continuous"), market.publisher()
    buyer, rival, price_together = market.advertiser(), market.advertiser(), UnsoldStock.price_together
    publisher.declare(period, (MICHIGAN, 100_000, 2), (OHIO, 100_000, 3))

    def order(impressions):
        return {"lines": [{"targeting": {}, "impressions": impressions, "cpm": 3}]}

    def interrupted(unsold, limits):
        monkeypatch.setattr(UnsoldStock, "price_together", price_together)
        if rival_buys:
            rival.purchase(period, ({}, 1), **order(rival_buys))
        else:
            publisher.declare(period, (MICHIGAN, 100_000, floor), (OHIO, 100_000, 3))
        return price_together(unsold, limits)

    monkeypatch.setattr(UnsoldStock, "price_together", interrupted)
    answer = buyer.purchase(period, ({}, 1), status=409 if outcome == "not_enough_stock" else 201, **order(50_000))
    assert answer.get("code", answer["lines"][0]["cpm"]) == outcome


def test_a_purchase_that_rivals_keep_overtaking_is_booked_in_the_end(market, monkeypatch):
    period, buyer, rival = market.period(mode="continuous"), market.advertiser(), market.advertiser()
    market.publisher().declare(period, *[({"tier": floor}, 10_000, floor) for floor in range(1, 8)])
    price_together, overtaken = UnsoldStock.price_together, []

    def overtaken_after_pricing(unsold, limits, at_least=()):
        priced = price_together(unsold, limits, at_least)
        if limits[0][1] == 5_000 and len(overtaken) < 4:
            overtaken.append(rival.purchase(period, ({}, 10_000))["lines"][0]["cpm"])
        return priced

    monkeypatch.setattr(UnsoldStock, "price_together", overtaken_after_pricing)
    contract = buyer.purchase(period, ({}, 1), lines=[{"targeting": {}, "impressions": 5_000, "cpm": 9}])
    assert (overtaken, contract["lines"][0]["cpm"]) == (["1.00", "2.00", "3.00", "4.00"], "5.00")
