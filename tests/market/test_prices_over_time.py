"""Only trade moves what stock is worth, and nothing sells for less."""

from datetime import timedelta

import pytest

from tests.support.market import NEXT_MONTH

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}
BOTH = (MICHIGAN, 100_000, 2), (OHIO, 300_000, 2)


def week(market, publisher, number, *lots, **fields):
    period = market.period(NEXT_MONTH + timedelta(7 * number), days=7, **fields)
    publisher.declare(period, *(lots or BOTH))
    return period


def card(market, period):
    return {good.get("state", "any"): cpm for good, cpm in market.prices(period)}


def offered(buyer):
    return [(line["impressions"], line["cpm"]) for line in buyer.last_offer()["lines"]]


def decline(buyer):
    buyer.post(f"/offers/{buyer.last_offer()['id']}/decline")


def sell_michigan_at_five(market, period):
    buyer = market.advertiser()
    buyer.demand(period, (MICHIGAN, 1), budget=500)
    market.clear(period)
    assert offered(buyer) == [(100_000, "5.00")]
    return buyer


@pytest.mark.parametrize("mode", ["periodic", "continuous"])
def test_a_period_opens_at_the_last_price_that_traded(market, mode):
    publisher = market.publisher()
    first, later = week(market, publisher, 0), week(market, publisher, 2, mode=mode)
    buyer = sell_michigan_at_five(market, first)
    assert card(market, later)["mi"] == "2.00", "an offer is no trade"
    contract = buyer.accept()
    assert (card(market, later)["mi"], card(market, later)["oh"]) == ("5.00", "2.00")
    assert buyer.quote(later, MICHIGAN)["cpm"] == "5.00"

    publisher.declare(later, (MICHIGAN, 100_000, 7))
    assert card(market, later)["mi"] == "7.00", "never below today's floor"
    publisher.declare(later, *BOTH)
    market.admin.post(f"/contracts/{contract['id']}/cancel", {"reason": "A mistake"})
    assert card(market, later)["mi"] == "2.00"


def test_a_buyer_who_answers_the_opening_prices_is_learned_and_gets_what_it_would_choose(market):
    publisher, rival, buyer = market.publisher(), market.advertiser(), market.advertiser()
    campaign = buyer.campaign()

    def choice(michigan_cpm):
        shares = michigan_cpm**-4, 2.0**-4  # Equal weights and ρ = 0.8.
        return [
            round(400_000 * share / sum(shares) / cpm) for share, cpm in zip(shares, (michigan_cpm, 2), strict=True)
        ]

    for number in range(3):
        period = week(market, publisher, number)
        rival.demand(period, (MICHIGAN, 1), budget=500)
        wanted = choice(float(card(market, period)["mi"]))
        buyer.demand(period, *zip((MICHIGAN, OHIO), wanted, strict=True), campaign=campaign)
        market.clear(period)
        rival.accept(), buyer.accept()
    assert buyer.get(f"/campaigns/{campaign}/utility")["rho"] == pytest.approx(0.8, abs=0.001)
    [(michigan, cpm), _] = offered(buyer)
    assert michigan == pytest.approx(choice(float(cpm))[0], rel=0.01)


def test_declined_money_sets_no_later_price(market):
    publisher, buyer, other = market.publisher(), market.advertiser(), market.advertiser()
    first, second = week(market, publisher, 0), week(market, publisher, 1, mode="continuous")
    buyer.demand(first, (MICHIGAN, 1), budget=5_000)
    market.clear(first)
    assert offered(buyer) == [(100_000, "50.00")]
    decline(buyer)
    market.clear(second)
    assert card(market, second)["mi"] == "2.00"
    other.demand(first, (OHIO, 10_000))
    market.clear(first)
    assert other.quote(first, MICHIGAN)["cpm"] == "2.00"


@pytest.mark.parametrize("pins", [[], [MICHIGAN]])
def test_a_good_with_no_new_demand_keeps_its_price(market, pins):
    publisher, other = market.publisher(), market.advertiser()
    first, second = (week(market, publisher, number, pinned_goods=pins) for number in range(2))
    sell_michigan_at_five(market, first).accept()
    for period in first, second:
        other.demand(period, (OHIO, 10_000))
        market.clear(period)
        assert card(market, period) == {"mi": "5.00", "oh": "2.00"}


def test_a_carried_price_falls_when_less_money_asks(market):
    publisher, buyer = market.publisher(), market.advertiser()
    first, second, third = (week(market, publisher, number) for number in range(3))
    buyer.demand(first, ({}, 1), budget=2_400)
    market.clear(first)
    assert buyer.accept()["lines"][0]["cpm"] == "6.00"
    buyer.demand(second, (MICHIGAN, 50_000))
    market.clear(second)
    assert offered(buyer) == [(100_000, "3.00")]
    assert card(market, second) == {"mi": "3.00", "any": "3.00"}
    buyer.accept()
    assert [buyer.quote(third, state)["cpm"] for state in (MICHIGAN, OHIO)] == ["3.00", "6.00"]


def test_leftovers_set_no_price(market):
    period, first, late = week(market, market.publisher(), 0), market.advertiser(), market.advertiser()
    first.demand(period, (MICHIGAN, 1), budget="529.99")
    market.clear(period)
    assert offered(first) == [(99_998, "5.30")]
    first.accept()
    late.demand(period, (MICHIGAN, 30_000), (OHIO, 10_000))
    market.clear(period)
    assert [line["reason"] for line in late.last_offer()["left_out"]] == ["sold_out"]
    assert card(market, period) == {"mi": "5.30", "oh": "2.00"}


@pytest.mark.parametrize("rival_accepts", [True, False])
@pytest.mark.parametrize("asks_for", [MICHIGAN, {}])
def test_declining_never_buys_the_same_stock_for_less(market, rival_accepts, asks_for):
    period = week(market, market.publisher(), 0, (MICHIGAN, 100_000, 2))
    rival, buyer = market.advertiser(), market.advertiser()
    for each in rival, buyer:
        each.demand(period, (MICHIGAN, 150_000))
    market.clear(period)
    assert offered(buyer) == [(50_000, "6.00")]
    rival.accept() if rival_accepts else decline(rival)
    decline(buyer)

    buyer.demand(period, (asks_for, 1), budget=60, max_cpm=5)
    market.clear(period)
    assert buyer.last_offer()["state"] == "unfilled"
    buyer.demand(period, (asks_for, 1), budget=60)
    market.clear(period)
    assert offered(buyer) == [(10_000, "6.00")]


def test_a_declined_price_binds_neither_other_buyers_nor_other_stock(market):
    period, newcomer = week(market, market.publisher(), 0), market.advertiser()
    decline(buyer := sell_michigan_at_five(market, period))
    buyer.demand(period, ({}, 1), budget=100)
    newcomer.demand(period, (MICHIGAN, 1), budget=100)
    market.clear(period)
    assert offered(buyer) == offered(newcomer) == [(50_000, "2.00")]


def test_waiting_for_a_later_clearing_does_not_undercut_those_who_accepted(market):
    period = week(market, market.publisher(), 0)
    first, second, late = (market.advertiser() for _ in range(3))
    for each in first, second:
        each.demand(period, (MICHIGAN, 150_000))
    market.clear(period)
    first.accept(), decline(second)
    late.demand(period, ({}, 1), budget=600)
    market.clear(period)
    assert offered(late) == [(300_000, "2.00")], "Michigan's price does not spread to Ohio"
    late.accept()
    late.demand(period, ({}, 1), budget=60)
    market.clear(period)
    assert offered(late) == [(10_000, "6.00")]


@pytest.mark.parametrize(("second_request", "rho"), [(50_000, 0.5), (51_000, 0.0)])
def test_a_request_that_ignores_prices_does_not_fix_the_mix(market, second_request, rho):
    period, buyer = week(market, publisher := market.publisher(), 0), market.advertiser()
    campaign = buyer.demand(period, (MICHIGAN, 50_000), (OHIO, 50_000))["campaign_id"]
    publisher.declare(period, (MICHIGAN, 100_000, 5), (OHIO, 300_000, 2))
    buyer.demand(period, (MICHIGAN, second_request), (OHIO, second_request), campaign=campaign)
    utility = buyer.get(f"/campaigns/{campaign}/utility")
    assert (utility["rho"], utility["identified"]) == (rho, False)

    question = buyer.get(f"/campaigns/{campaign}/what-if")["lines"]
    same_mix = [{"targeting": line["targeting"], "cpm": line["cpm"], "impressions": 40_000} for line in question]
    assert buyer.post(f"/campaigns/{campaign}/what-if", {"lines": same_mix})["rho"] == -10


def test_what_a_buyer_pays_for_having_declined_sets_no_price_for_others(market):
    publisher = market.publisher()
    period, later, other = week(market, publisher, 0), week(market, publisher, 1), market.advertiser()
    decline(buyer := sell_michigan_at_five(market, period))
    buyer.demand(period, (MICHIGAN, 1), budget=10)
    market.clear(period)
    assert offered(buyer) == [(2_000, "5.00")]
    buyer.accept()
    other.demand(period, (MICHIGAN, 1), budget=10)
    market.clear(period)
    assert (offered(other), card(market, later)["mi"]) == ([(5_000, "2.00")], "2.00")


@pytest.mark.parametrize(("days_gone", "cpm"), [(0, "5.01"), (2, "4.01"), (5, "2.51"), (8, "2.00")])
def test_prices_ease_down_while_the_last_periods_buyers_stay_away(market, set_time, days_gone, cpm):
    publisher, regular = market.publisher(), market.advertiser()
    before, period = (market.period(NEXT_MONTH + timedelta(days), days=10, mode="continuous") for days in (-10, 0))
    publisher.declare(before, (MICHIGAN, 1_000_000, 5))
    publisher.declare(period, (MICHIGAN, 1_000_000, 2))
    regular.purchase(before, (MICHIGAN, 1_000_000))
    set_time(NEXT_MONTH, days=days_gone)
    market.advertiser().purchase(period, (MICHIGAN, 1_000))
    market.clear(period)
    assert market.admin.quote(period, MICHIGAN)["cpm"] == cpm


@pytest.mark.parametrize("traded_before", [False, True])
def test_a_price_that_everyone_declined_is_quoted_no_more(market, traded_before):
    publisher, inflater, reader = market.publisher(), market.advertiser(), market.advertiser()
    if traded_before:
        sell_michigan_at_five(market, week(market, publisher, 0)).accept()
    period = week(market, publisher, 1)
    inflater.demand(period, (MICHIGAN, 1), budget=4_000)
    market.clear(period)
    assert reader.quote(period, MICHIGAN)["cpm"] == "40.00"
    decline(inflater)
    assert reader.quote(period, MICHIGAN)["cpm"] == ("5.00" if traded_before else "2.00")
    assert (
        inflater.quote(period, MICHIGAN)["cpm"] == inflater.demand(period, (MICHIGAN, 1))["lines"][0]["cpm"] == "40.00"
    )


def test_another_good_that_sold_at_the_same_price_keeps_no_declined_price_alive(market):
    period, ohio_buyer = week(market, market.publisher(), 0), market.advertiser()
    ohio_buyer.demand(period, (OHIO, 1), budget=1_500)
    decline(sell_michigan_at_five(market, period))
    assert offered(ohio_buyer) == [(300_000, "5.00")]
    assert [market.admin.quote(period, good)["cpm"] for good in (MICHIGAN, OHIO)] == ["2.00", "5.00"]


def test_a_line_kept_open_with_one_impression_is_offered_when_the_others_become_dear(market):
    publisher, buyer = market.publisher(), market.advertiser()
    campaign = buyer.campaign()
    buyer.demand(week(market, publisher, 0), (MICHIGAN, 2_048), (OHIO, 2_048), campaign=campaign)
    period = week(market, publisher, 1, (MICHIGAN, 10_000, 2), (OHIO, 300_000, 8))
    buyer.demand(period, (MICHIGAN, 4_096), (OHIO, 1), campaign=campaign, budget=1_000)
    market.clear(period)
    (michigan, price), (ohio, _) = offered(buyer)
    # With sigma = 6 it takes equal numbers at equal prices. Without Ohio, Michigan would cost 100.00.
    assert michigan / ohio == pytest.approx((8 / float(price)) ** 6, rel=0.02) and float(price) < 15


def test_a_buyer_who_declined_is_quoted_for_the_stock_that_is_left(market):
    period, buyer = week(market, market.publisher(), 0), market.advertiser()
    market.advertiser().demand(period, (OHIO, 300_000), firm=True)
    decline(decliner := sell_michigan_at_five(market, period))
    assert [each.quote(period, {})["cpm"] for each in (buyer, decliner)] == ["2.00", "5.00"]
    assert "offered any impression at 5.00" in decliner.demand(period, ({}, 1_000))["warnings"][0]


@pytest.mark.parametrize("earlier_buyer_has_no_stock", [False, True])
def test_withdrawn_demand_holds_up_no_continuous_price(market, earlier_buyer_has_no_stock):
    publisher, bluffer = market.publisher(), market.advertiser()
    if earlier_buyer_has_no_stock:
        market.advertiser().purchase(week(market, publisher, 0, mode="continuous"), (OHIO, 500))
    period = week(market, publisher, 1, (MICHIGAN, 100_000, 2), mode="continuous")
    demand = bluffer.demand(period, (MICHIGAN, 1), budget=3_000)
    market.clear(period)
    assert card(market, period) == {"mi": "30.00"}
    bluffer.delete(f"/campaigns/{demand['campaign_id']}/demand/{demand['id']}")
    assert [market.clear(period)["rate_card_version"] for _ in range(2)] == [2, None]
    assert card(market, period) == {"mi": "2.00"}


@pytest.mark.parametrize(("last", "opening"), [(1_000, "2.00"), (10_000, "20.00")])
def test_a_last_trade_that_is_small_beside_the_others_sets_no_opening_price(market, last, opening):
    publisher, buyer = market.publisher(), market.advertiser()
    period = week(market, publisher, 0, (MICHIGAN, 100_000, 2), (MICHIGAN, last, 20), mode="continuous")
    for impressions in 100_000, last:
        buyer.purchase(period, (MICHIGAN, impressions))
    assert card(market, week(market, publisher, 1))["mi"] == opening


@pytest.mark.parametrize(
    ("terms", "expected"),
    [({"goal": "impressions", "max_cpm": 6}, [(20_000, "2.00")]), ({}, [(20_000, "2.00")]), ({"budget": 81}, [])],
)
@pytest.mark.parametrize("rival_asks_for_too_much", [False, True])
def test_leftovers_are_sold_to_demand_that_they_can_fill(market, terms, expected, rival_asks_for_too_much):
    period, buyer = week(market, market.publisher(), 0, (MICHIGAN, 5_000_000, 2)), market.advertiser()
    market.advertiser().demand(period, (MICHIGAN, 4_960_000), firm=True)
    market.clear(period)
    if rival_asks_for_too_much:
        [warning] = (rival := market.advertiser()).demand(period, (MICHIGAN, 300_000))["warnings"]
        assert "40,000 are left over" in warning
    buyer.demand(period, (MICHIGAN, 20_000), **terms)
    market.clear(period)
    assert offered(buyer) == expected
    if rival_asks_for_too_much:
        assert [line["reason"] for line in rival.last_offer()["left_out"]] == ["sold_out"]


@pytest.mark.parametrize(
    ("left", "asked", "sold"),
    [(700, [250, 30_000, 450], [250, 0, 450]), (700, [30_000], [0]), (1_900, [400, 30_000, 100], [400, 1_500, 0])],
)
def test_leftovers_go_to_the_earliest_lines_at_the_price_that_stands(market, left, asked, sold):
    period, buyers = week(market, market.publisher(), 0), [market.advertiser() for _ in asked]
    market.advertiser().demand(period, (OHIO, 300_000 - left), firm=True)
    market.clear(period)
    for buyer, impressions in zip(buyers, asked, strict=True):
        buyer.demand(period, (OHIO, impressions), (MICHIGAN, 1_000), goal="impressions", max_cpm=50)
    market.clear(period)
    assert list(map(offered, buyers)) == [[(n, "2.00") for n in (ohio, 1_000) if n] for ohio in sold]
    assert card(market, period)["oh"] == "2.00"


def test_budgets_that_are_driven_onto_leftovers_do_not_bid_them_up(market):
    period, early, late = week(market, market.publisher(), 0), market.advertiser(), market.advertiser()
    market.advertiser().demand(period, (OHIO, 299_300), firm=True)
    market.clear(period)
    early.demand(period, (OHIO, 300))
    late.demand(period, (OHIO, 300), (MICHIGAN, 50_000))
    market.advertiser().demand(period, (MICHIGAN, 2_000_000))
    market.clear(period)
    assert offered(early) == [(300, "2.00")]
    assert [(line["targeting"], line["reason"]) for line in late.last_offer()["left_out"]] == [(OHIO, "sold_out")]
    assert card(market, period) == {"mi": "41.01", "oh": "2.00"}
