"""A quote can be bought at, and a purchase pays what its stock is worth."""

from decimal import Decimal
from random import Random

import pytest

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}


def quoted(buyer, period, targeting, impressions=None):
    quote = buyer.post(f"/periods/{period}/quotes", {"targeting": targeting, "impressions": impressions})
    assert sum(quote["contention"].values()) == quote["matched"] - quote["available"]
    return quote["cpm"], quote["available"]


def buy(buyer, period, *lines, status=None):
    """Each line is `(targeting, impressions, cpm)`. Returns the prices paid, or the refusal."""
    rows = [dict(zip(("targeting", "impressions", "cpm"), line, strict=True)) for line in lines]
    answer = buyer.purchase(period, ({}, 1), lines=rows, status=status)
    return answer if status else [line["cpm"] for line in answer["lines"]]


@pytest.mark.parametrize("left", [0, 1])
def test_a_quote_prices_unsold_stock(market, left):
    period, buyer = market.period(mode="continuous"), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 100_000, 1))
    market.publisher().declare(period, (MICHIGAN, 1_000_000, 3))
    assert buy(buyer, period, (MICHIGAN, 100_000 - left, 6)) == ["1.00"]
    assert quoted(buyer, period, MICHIGAN) == ("3.00", 1_000_000 + left)
    assert buy(buyer, period, (MICHIGAN, 50_000, 6)) == ["3.00"]


@pytest.mark.parametrize("mode", ["periodic", "continuous"])
def test_a_quote_gives_the_price_at_which_so_many_are_there(market, mode):
    period, buyer = market.period(mode=mode), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 1_000, "0.50"), (OHIO, 1_000_000, 5))
    assert quoted(buyer, period, {}) == quoted(buyer, period, {}, 1_000) == ("0.50", 1_000)
    assert quoted(buyer, period, {}, 1_001) == quoted(buyer, period, {}, 10**9) == ("5.00", 1_001_000)
    [warning] = buyer.demand(period, ({}, 500_000))["warnings"]
    assert "so many cost 5.00" in warning


def test_lines_that_share_cheap_stock_climb_no_further_than_they_must(market):
    period, buyer = market.period(mode="continuous"), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 10_000, 1), (OHIO, 10_000, 3), (OHIO, 10_000, 5))
    refusal = buy(buyer, period, ({}, 25_000, 4), status=409)
    assert refusal["code"] == "not_enough_stock"
    assert refusal["lines"] == [{"targeting": {}, "cpm": "3.00", "available": 20_000}]
    assert buy(buyer, period, ({}, 10_000, 9), (MICHIGAN, 10_000, 9)) == ["3.00", "1.00"]


def test_a_purchase_takes_only_stock_whose_worth_it_pays(market):
    period, buyer = market.period(mode="continuous"), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 100_000, 2), (OHIO, 300_000, 2))
    market.advertiser().demand(period, (MICHIGAN, 250_000), ({}, 0))
    market.clear(period)
    assert quoted(buyer, period, {}) == ("2.00", 300_000)
    buy(buyer, period, ({}, 300_001, 2), status=409)
    assert buy(buyer, period, ({}, 300_000, 2)) == ["2.00"]
    assert buy(buyer, period, ({}, 1_000, 2), status=409)["code"] == "price_changed"
    assert quoted(buyer, period, OHIO)[1] == 0, "not even by moving the first booking onto Michigan"
    assert quoted(buyer, period, MICHIGAN) == ("5.00", 100_000)


@pytest.mark.parametrize("seed", range(3))
def test_every_quote_can_be_bought_at(market, seed):
    random, period, buyer = Random(seed), market.period(mode="continuous"), market.advertiser()
    cells = [{"state": state, "device": device} for state in ("mi", "oh") for device in ("phone", "desktop")]
    for _ in range(2):
        market.publisher().declare(period, *((cell, 20_000, random.choice([1, 2, 4])) for cell in cells))
    audiences = [{}, MICHIGAN, OHIO, {"device": "phone"}, *cells]
    bought = 0
    for step in range(20):
        if step % 5 == 4:
            market.advertiser().demand(period, (random.choice(audiences), 1), budget=random.randint(50, 300))
            market.clear(period)
        audience = random.choice(audiences)
        cpm, available = quoted(buyer, period, audience, wanted := random.randint(1, 25_000))
        if wanted := min(wanted, available):
            assert buy(buyer, period, (audience, wanted, str(Decimal(cpm) + 10))) == [cpm]
            bought += wanted
    assert bought > 80_000
    assert not market.admin.list("/bookings", at_risk=True)


def test_a_quote_does_not_show_the_exact_order_of_one_or_two_rivals(market):
    period, state = market.period(mode="continuous"), {"state": "mi"}
    market.publisher().declare(period, (state, 1_000_000, 2))
    watcher, *rivals = (market.advertiser() for _ in range(4))

    def seen_by(reader):
        quote = reader.quote(period, state)
        return quote["matched"], quote["available"], quote["contention"]["booked"]

    rivals[0].purchase(period, (state, 123_456))
    assert seen_by(watcher) == (996_544, 876_544, 120_000)
    assert seen_by(rivals[0]) == seen_by(market.admin) == (1_000_000, 876_544, 123_456)
    for rival in rivals[1:]:
        rival.purchase(period, (state, 1_000))
    assert seen_by(watcher) == (1_000_000, 874_544, 125_456)
