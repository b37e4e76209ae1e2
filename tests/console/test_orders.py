"""Dates, cancelling, blocks and vocabulary, through the forms alone."""

from datetime import timedelta

import pytest

from exchange.console.wording import days
from tests.console.visiting import Document, Visitor, words_of
from tests.support.market import NEXT_MONTH
from tests.support.serving import BANNER, Shop

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}


def day(number):
    return NEXT_MONTH + timedelta(number)


def dates(first, last):
    return {"starts_on": str(day(first)), "ends_on": str(day(last))}


def line(impressions, targeting='{"state": "mi"}', position=0):
    return {f"lines[{position}].targeting:statement": targeting, f"lines[{position}].impressions:number": impressions}


def two_periods(market, **terms):
    publisher = market.publisher("Daily News")
    periods = market.period(name="First", **terms), market.period(day(10), name="Second", **terms)
    for period, floor in zip(periods, (2, 3), strict=True):
        publisher.declare(period, (MICHIGAN, 100_000, floor), (OHIO, 100_000, floor))
    return publisher, periods


def test_a_request_across_periods_is_entered_once(market):
    _, periods = two_periods(market)
    buyer = market.advertiser()
    visitor, page = Visitor(market, buyer), f"/campaigns/{buyer.campaign()}/demand"
    order = line("10,000") | dates(7, 11) | {"max_cpm": "4"}
    for change, fault in [
        ({"ends_on": ""}, "Enter a date."),
        (dates(7, 25), f"No period is selling {day(20)}."),
        (dates(7, 2), "Must not be before the first day"),
        ({"min_impressions:number": "5"}, "Applies only to days that are all in one period."),
        ({"period_id": periods[0]}, "Must be one of the period's days"),
    ]:
        refused = visitor.submit(page, fields=order | change)
        assert refused.status_code == 422 and fault in words_of(refused)

    assert "up to $40.00 is in, split between First and Second" in visitor.reads(
        visitor.submit(page, fields=order).headers["location"]
    )
    assert [(d["period_id"], d["starts_on"], d["lines"][0]["impressions"]) for d in buyer.list(page)] == [
        (periods[0], str(day(7)), 6_000),
        (periods[1], str(day(10)), 4_000),
    ]


def test_the_days_that_are_left_are_the_whole_period_and_a_period_that_shares_days_is_named(market):
    shop = Shop(market)
    begun = market.period(shop.today - timedelta(3), 13, name="Begun")
    for period in shop.period, begun:
        shop.publisher.declare(period, (MICHIGAN, 100_000, 2))
    visitor, page = Visitor(market, shop.advertiser), f"/campaigns/{shop.advertiser.campaign()}/demand"
    for period in begun, shop.period:
        visitor.submit(f"{page}?period={period}", page, line("100") | {"max_cpm": "4"})
    assert [(d["period_id"], d["lines"][0]["starts_on"]) for d in shop.advertiser.list(page)] == [
        (begun, None),
        (shop.period, None),
    ]


def test_the_form_repeats_the_last_request_with_its_days(market):
    _, (period, _) = two_periods(market)
    buyer = market.advertiser()
    lines = [{"targeting": MICHIGAN, "impressions": 10}, {"targeting": OHIO, "impressions": 10, **dates(3, 4)}]
    first = buyer.demand(period, lines=lines, goal="impressions", max_cpm=3, **dates(2, 6))
    visitor, page = Visitor(market, buyer), f"/campaigns/{first['campaign_id']}/demand"
    assert visitor.page(page).forms[page]["lines[0].starts_on"] == ""
    visitor.submit(page)
    replaced, again = buyer.list(page)
    assert (replaced["state"], again["lines"], again["budget"]) == ("replaced", replaced["lines"], first["budget"])


def test_a_purchase_across_periods_is_all_or_nothing_at_each_lines_own_price(market):
    publisher, periods = two_periods(market, mode="continuous", cancellation_share="0.5")
    buyer = market.advertiser()
    visitor, page = Visitor(market, buyer), f"/campaigns/{buyer.campaign()}"

    def review(**more):
        order = visitor.page(f"{page}/demand").forms[f"{page}/demand"] | line("10,000") | dates(7, 11)
        return visitor.post(f"{page}/review", order | more)

    assert "Is under the price of state = mi in Second, $3.00." in words_of(review(max_cpm="2.5"))
    too_many = words_of(review(**line("60,000")))
    assert "Only 30,000" in too_many and "Buy for" not in too_many
    shown = review()
    for text in f"{days(day(7), day(9))} 6,000 $2.00 $12.00", "Daily News4,000", "costs 50%", "Buy for $24.00":
        assert text in words_of(shown)

    form = Document(shown.text).forms[f"{page}/purchase"]
    publisher.declare(periods[0], (MICHIGAN, 100_000, 2.5))  # Still under the other part's price.
    assert "is 2.50, not 2.00" in words_of(visitor.post(f"{page}/purchase", form))
    assert visitor.post(f"{page}/purchase", form | dates(7, 9)).status_code == 409
    assert buyer.list("/contracts") == []
    visitor.post(f"{page}/purchase", Document(review().text).forms[f"{page}/purchase"])
    assert [contract["total"] for contract in buyer.list("/contracts")] == ["15.00", "12.00"]


def test_flights_have_their_prices_and_days_on_the_rate_card_the_offer_and_the_clearing(market):
    publisher, crowded, patient = market.publisher("Daily News"), market.advertiser(), market.advertiser()
    publisher.declare(period := market.period(), ({}, 1_000_000, 2))
    crowded.demand(period, ({}, 1), budget=1_000, **dates(0, 1))
    lines = [{"targeting": {}, "impressions": 300_000}, {"targeting": {}, "impressions": 1_000, **dates(8, 9)}]
    patient.demand(period, lines=lines, goal="impressions", max_cpm=3)
    clearing = market.clear(period)["clearing_id"]

    visitor, first_two = Visitor(market, patient), days(day(0), day(1))
    assert f"Any impression {first_two} 0 $5.00" in visitor.reads("/rate-card")
    assert "Any impression Cheapest days 499,000 $2.00" in visitor.reads("/rate-card")
    offer = visitor.reads(f"/offers/{patient.last_offer()['id']}")
    assert f"{days(day(8), day(9))} 1,000 1,000" in offer and f"Any impression {days(day(2), day(9))} 300,000" in offer
    assert "Daily News301,000 impressions" in offer and "Cancelling is free until" in offer
    assert f"Any impression {first_two}" in Visitor(market, market.admin).reads(f"/clearings/{clearing}")
    assert "@" not in visitor.reads("/") + Visitor(market, market.admin).reads("/")


def test_the_rate_card_and_live_quotes_respect_blocks_and_the_campaigns_choice(market):
    (cheap, (period, _)), dear, buyer = two_periods(market), market.publisher("Weekly"), market.advertiser()
    dear.declare(period, (MICHIGAN, 50_000, 4))
    visitor, campaign = Visitor(market, buyer), buyer.campaign()

    def quoted(**more):
        asked = {"targeting": '{"state": "mi"}', "campaign": campaign, "impressions": 10, **dates(0, 1), **more}
        return visitor.get("/live/quote", params=asked).json()

    assert quoted() == {"cpm": 2, "price": "$2.00", "available": 20_000}
    assert quoted(**dates(8, 11)) == {"cpm": 2.5, "price": "$2.00 – $3.00", "available": 40_000}
    assert quoted(starts_on="soon") == {"fault": "First day: Enter a date."}
    settings = f"/campaigns/{campaign}/settings"
    assert "Tick at least one" in words_of(visitor.submit(settings, buy_from="only"))
    visitor.submit(settings, fields={"publishers[1]": dear.id}, buy_from="only")
    assert quoted() == {"cpm": 4, "price": "$4.00", "available": 10_000}
    visitor.submit(settings, fields={"publishers[1]": ""}, buy_from="except")
    assert quoted()["cpm"] == 2

    Visitor(market, cheap).submit("/blocks", fields={"advertisers[0]": buyer.id})
    assert "state mi 50,000at $4.00 $2.00" in visitor.reads("/rate-card?search=Michigan")
    assert "Available" not in Visitor(market, cheap).reads("/rate-card")


def test_a_buyer_never_pays_a_fee_that_it_was_not_shown(market, set_time):
    _, (period, _) = two_periods(market, mode="continuous", cancellation_share="0.5")
    buyer = market.advertiser()
    page = f"/contracts/{buyer.purchase(period, (MICHIGAN, 10_000))['id']}"
    set_time(day(-14), hours=23)
    visitor, action = Visitor(market, buyer), f"{page}/cancel?part=all"
    assert "You can cancel now for free" in visitor.reads(page)
    form = visitor.page(page).forms[action] | {"reason": "Plans changed"}
    set_time(day(-13), hours=1)
    refused = words_of(visitor.post(action, form))
    assert "Cancelling now costs $10.00" in refused and "You can cancel now for a fee of $10.00" in refused
    assert buyer.get(page)["state"] == "active"
    visitor.submit(page, action, reason="Plans changed")
    assert "Cancellation fee$10.00" in visitor.reads(page)


def test_a_pause_is_shown_to_both_sides(market):
    shop = Shop(market)
    shop.stock((MICHIGAN, 100_000))
    booking = shop.book(MICHIGAN, 1_000, BANNER)
    campaign, buyer = f"/campaigns/{booking['campaign_id']}", Visitor(market, shop.advertiser)
    pages = "/", "/contracts", f"/contracts/{booking['contract_id']}", "/delivery", f"/delivery/{booking['id']}"
    for paused in True, False:
        buyer.submit(campaign, f"{campaign}/pause")
        assert shop.advertiser.get(campaign)["paused"] == paused
        for visitor in buyer, Visitor(market, shop.publisher):
            for page in pages:
                shown = visitor.reads(page)
                assert ("is paused. See delivery" in shown or "Paused" in shown) == paused, page
                assert "No creative" not in shown


def test_pasted_lists_are_read_and_a_bad_line_is_named(market):
    shop = Shop(market)
    shop.stock(({"geo_id": 187}, 100_000))
    seller, admin = Visitor(market, shop.publisher), Visitor(market, market.admin)

    def label(text):
        return seller.submit("/labels", fields={"labels[0].attribute": "geo_id", "labels[0].values": text})

    assert "Line 2 needs two parts" in words_of(label("1,a\r\n2"))
    assert "Line 2 gives “1” a second meaning" in words_of(label("1,a\r\n1,b"))
    for text in (
        "id,label\r\n187,United States\r\n\r\n410,Korea, Republic of",
        "187\tUnited States\n410\tKorea, Republic of",
    ):
        label(text)
        seller.submit("/labels")  # As it is shown again.
        [saved] = shop.publisher.get("/labels")["labels"]
        assert saved["values"] == {"187": "united states", "410": "korea, republic of"}
    booking = shop.book({"geo": "united states"}, 1_000)
    harmful = label("187,Canada")
    assert harmful.status_code == 409 and booking["id"] in harmful.text

    assert "“no_such!”: Is not a domain" in words_of(seller.submit("/blocks", domains="a.example\nno_such!"))
    seller.submit("/blocks", domains="https://www.A.example/x", categories="iab7, IAB25", require_approval="true")
    seller.submit("/blocks", require_approval="")
    blocks = {"advertisers": [], "domains": ["a.example"], "categories": ["IAB7", "IAB25"], "require_approval": False}
    assert shop.publisher.get("/blocks") == blocks

    assert "itself an alias" in words_of(admin.submit("/aliases", names="a,b\nb,c"))
    admin.submit("/aliases", fields={"groups[0].attribute": "Section", "groups[0].pairs": "Sport,sports"}, names="a,b")
    admin.submit("/aliases")
    assert market.admin.get("/aliases") == {"names": {"a": "b"}, "values": {"section": {"sport": "sports"}}}


def test_a_period_opens_with_cancellation_terms_and_is_deleted_only_without_trade(market):
    admin, publisher = Visitor(market, market.admin), market.publisher()
    never = {"cancellation_days:number": "", "cancellation_share": "", "mode": "continuous"}
    usual, strict = (admin.submit("/periods/new", name="P", fields=f).headers["location"] for f in ({}, never))
    assert [(p["cancellation_days"], p["cancellation_share"]) for p in market.admin.list("/periods")] == [
        (14, "0.50"),
        (None, None),
    ]
    assert "Until 14 days before the flight" in admin.reads(usual) and "Free cancellingNever" in admin.reads(strict)

    form, period = admin.page(strict).forms[f"{strict}/delete"], strict.split("/")[-1]
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    market.advertiser().purchase(period, (MICHIGAN, 10))
    refused = words_of(admin.post(f"{strict}/delete", form))
    assert "has contracts or open offers" in refused and "Delete period" not in refused
    admin.submit(usual, f"{usual}/delete")
    assert [found["id"] for found in market.admin.list("/periods")] == [period]
    assert usual not in admin.page("/trail").links
