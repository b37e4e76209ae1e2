"""Nothing is sold twice: across periods, as supply changes, and while a clearing runs."""

from datetime import timedelta

import pytest

from exchange.market.clearings import running
from tests.support.market import NEXT_MONTH

MICHIGAN = {"state": "mi"}


def test_overlapping_periods_share_their_days(market):
    month, week = market.period(days=30, mode="continuous"), market.period(days=6, mode="continuous")
    after = market.period(NEXT_MONTH + timedelta(30), days=6, mode="continuous")
    publisher, buyer = market.publisher(), market.advertiser()
    for period, impressions in [(month, 30_000), (week, 6_000), (after, 6_000)]:
        publisher.declare(period, (MICHIGAN, impressions, 1))

    buyer.purchase(month, (MICHIGAN, 26_000))
    quote = buyer.quote(week, MICHIGAN)
    assert (quote["matched"], quote["available"], quote["contention"]["other_periods"]) == (6_000, 4_000, 2_000)
    buyer.purchase(week, (MICHIGAN, 4_001), status=409)
    buyer.purchase(week, (MICHIGAN, 4_000))
    assert [buyer.quote(period, MICHIGAN)["available"] for period in (month, week, after)] == [0, 0, 6_000]


def test_periods_in_different_zones_overlap_by_the_hour(market):
    london = market.period(days=1, mode="continuous")
    tokyo = market.period(NEXT_MONTH + timedelta(1), days=1, time_zone="Asia/Tokyo")
    publisher, buyer = market.publisher(), market.advertiser()
    for period in (london, tokyo):
        publisher.declare(period, (MICHIGAN, 24_000, 1))
    buyer.purchase(london, (MICHIGAN, 24_000))
    buyer.demand(tokyo, (MICHIGAN, 30_000))
    market.clear(tokyo)
    assert buyer.accept()["lines"][0]["impressions"] == 15_000


def test_a_running_period_sells_only_the_days_left(market, set_time):
    set_time(today := NEXT_MONTH)
    period, buyer = market.period(today - timedelta(6), days=10, mode="continuous"), market.advertiser()
    publisher = market.publisher()
    publisher.declare(period, (MICHIGAN, 10_000, 1))
    assert buyer.quote(period, MICHIGAN)["available"] == 4_000
    buyer.purchase(period, (MICHIGAN, 3_000))
    assert buyer.quote(period, MICHIGAN)["available"] == 1_000
    assert buyer.list("/bookings")[0]["starts_on"] == str(today)

    buyer.demand(period, (MICHIGAN, 5_000))
    market.clear(period)
    assert market.prices(period) == [(MICHIGAN, "2.00")], "8.00 is after the 4,000 that did not go by unsold"

    publisher.declare(period, (MICHIGAN, 5_000, 1))
    market.run_jobs()
    assert publisher.list("/bookings")[0]["at_risk_impressions"] == 1_000, "earlier days cannot cover it"


def test_hours_that_have_gone_are_not_for_sale(market, set_time):
    period, publisher, buyer = market.period(days=1, mode="continuous"), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 24_000, 1))
    assert buyer.quote(period, MICHIGAN)["available"] == 24_000
    set_time(NEXT_MONTH, hours=23)
    assert buyer.purchase(period, (MICHIGAN, 1_001), status=409)["code"] == "not_enough_stock"
    buyer.purchase(period, (MICHIGAN, 600))
    assert buyer.quote(period, MICHIGAN)["available"] == 400, "what was just sold has not run yet"
    set_time(NEXT_MONTH, hours=23, minutes=31)
    assert buyer.quote(period, MICHIGAN)["available"] == 200


def test_a_clearing_sells_the_hours_left_by_the_rhythm_of_the_logs(market, set_time):
    period, publisher, buyer = market.period(days=1), market.publisher(), market.advertiser()
    rows = [
        f"{NEXT_MONTH - timedelta(back)} {hour:02}:00,mi,{2_000 if hour < 12 else 200}"
        for back in range(1, 29)
        for hour in range(24)
    ]
    set_time(NEXT_MONTH, hours=12)
    publisher.upload("\n".join(["time,state,impressions", *rows]))
    whole_day = publisher.get(f"/periods/{period}/inventory")["impressions"]
    buyer.demand(period, (MICHIGAN, 24_000), budget=1_000)
    market.clear(period)
    assert 1 / 11 <= buyer.accept()["lines"][0]["impressions"] / whole_day < 1 / 7


def test_less_supply_changes_no_contract_and_names_the_newest_bookings_at_risk(market):
    period, publisher, buyer = market.period(mode="continuous"), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    contracts = [buyer.purchase(period, (MICHIGAN, 40_000)) for _ in range(2)]

    publisher.declare(period, (MICHIGAN, 100_000, 50))
    market.run_jobs()
    assert publisher.list("/bookings", at_risk=True) == [], "a higher floor does not undo a sale"
    assert buyer.quote(period, MICHIGAN)["available"] == 20_000

    publisher.declare(period, (MICHIGAN, 50_000, 2))
    market.run_jobs()
    assert buyer.list("/contracts") == [contracts[0], contracts[1] | {"at_risk_impressions": 30_000}]
    [at_risk] = publisher.list("/bookings", at_risk=True)
    assert (at_risk["contract_id"], at_risk["at_risk_impressions"]) == (contracts[1]["id"], 30_000)
    for reader in (publisher, buyer, market.admin):
        assert [event["details"]["booking_id"] for event in reader.events("booking_at_risk")] == [at_risk["id"]]
    assert buyer.quote(period, MICHIGAN)["available"] == 0

    cancelled = market.admin.post(f"/contracts/{contracts[0]['id']}/cancel", {"reason": "Traffic fell"})
    market.run_jobs()
    assert (cancelled["state"], cancelled["cancellation_reason"], cancelled["billed"]) == (
        "cancelled",
        "Traffic fell",
        "0.00",
    )
    assert len(publisher.events("booking_covered")) == len(buyer.events("contract_cancelled")) == 1
    assert buyer.quote(period, MICHIGAN)["available"] == 10_000
    assert market.admin.list("/admin-actions")[-1]["details"] == {"reason": "Traffic fell"}


def test_an_offer_shows_before_acceptance_that_supply_has_fallen_under_it(market):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, 0.1 + 0.2))
    buyer.demand(period, (MICHIGAN, 80_000))
    market.clear(period)
    assert buyer.last_offer()["at_risk_impressions"] == 0
    publisher.declare(period, (MICHIGAN, 50_000, 2))
    market.run_jobs()
    offer = buyer.last_offer()
    assert (offer["state"], offer["total"], offer["at_risk_impressions"]) == ("open", "24.00", 30_000)


@pytest.fixture
def while_solving(monkeypatch):
    """Do something once, after a clearing has read its snapshot and before it publishes."""

    def arrange(action):
        pending, solve = [action], running.clear_with_mean_caps

        def interrupted(*arguments, **options):
            while pending:
                pending.pop()()
            return solve(*arguments, **options)

        monkeypatch.setattr(running, "clear_with_mean_caps", interrupted)

    return arrange


def test_a_clearing_starts_again_when_its_stock_was_sold_meanwhile(market, while_solving):
    period, other = market.period(), market.period(mode="continuous")
    publisher, buyer, rival = market.publisher(), market.advertiser(), market.advertiser()
    for each in (period, other):
        publisher.declare(each, (MICHIGAN, 100_000, 1))
    buyer.demand(period, (MICHIGAN, 200_000))
    while_solving(lambda: rival.purchase(other, (MICHIGAN, 60_000)))
    market.clear(period)
    assert [(line["impressions"], line["cpm"]) for line in buyer.last_offer()["lines"]] == [(40_000, "5.00")]
    assert len(market.admin.list(f"/periods/{period}/clearings")) == 1


def test_a_clearing_starts_again_when_a_floor_rose_meanwhile(market, while_solving):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, 1))
    buyer.demand(period, (MICHIGAN, 10_000))
    while_solving(lambda: publisher.declare(period, (MICHIGAN, 100_000, 2)))
    market.clear(period)
    assert [(line["impressions"], line["cpm"]) for line in buyer.last_offer()["lines"]] == [(5_000, "2.00")]


def test_demand_replaced_during_a_clearing_waits_for_the_next(market, while_solving):
    period, buyer = market.period(), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 100_000, 1))
    campaign = buyer.demand(period, (MICHIGAN, 10_000))["campaign_id"]
    while_solving(lambda: buyer.demand(period, (MICHIGAN, 7_000), campaign=campaign))
    assert market.clear(period)["offers"] == 0
    market.clear(period)
    assert [offer["lines"][0]["impressions"] for offer in buyer.list("/offers")] == [7_000]


def test_what_is_sold_stays_sold_as_days_pass(market, set_time):
    first, publisher, buyer = NEXT_MONTH, market.publisher(), market.advertiser()
    month, week = (market.period(first, days=days, mode="continuous") for days in (30, 6))
    zones = [({"zone": str(zone)}, 7, 1) for zone in range(100)]
    publisher.declare(month, (MICHIGAN, 30_000, 1), *zones)
    publisher.declare(week, (MICHIGAN, 6_000, 1))
    buyer.purchase(month, (MICHIGAN, 26_000))
    buyer.purchase(week, (MICHIGAN, 4_000))
    every_zone = {"zone": [attributes["zone"] for attributes, _, _ in zones]}
    buyer.purchase(month, (every_zone, 700))
    for days in (3, 7, 20):
        set_time(first, days=days - 1, hours=days)
        assert buyer.quote(month, MICHIGAN)["available"] == 0, "the month catches up on what the week took"
        assert buyer.quote(month, every_zone)["available"] == 0, "rounding each lot frees nothing"


def test_a_coming_period_cannot_push_bookings_into_days_that_are_gone(market, set_time):
    first, publisher, buyer = NEXT_MONTH, market.publisher(), market.advertiser()
    whole, end = market.period(first, mode="continuous"), market.period(first + timedelta(6), days=4)
    publisher.declare(whole, (MICHIGAN, 10_000, 1))
    publisher.declare(end, (MICHIGAN, 4_000, 1))
    buyer.purchase(whole, (MICHIGAN, 5_000))
    assert buyer.quote(end, MICHIGAN)["available"] == 4_000
    set_time(first, days=5)
    assert [buyer.quote(period, MICHIGAN)["available"] for period in (whole, end)] == [2_500, 2_500]
