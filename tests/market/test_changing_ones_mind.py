"""Pausing, cancelling and deleting. A contract here is for 100,000 at 2.00 over ten days."""

from datetime import timedelta

import pytest

from tests.support.market import NEXT_MONTH, days
from tests.support.serving import BANNER


class Deal:
    def __init__(self, market, set_time, *creatives, **terms):
        self.market, self._set_time = market, set_time
        self.publisher, self.buyer = market.publisher(), market.advertiser()
        terms = {"cancellation_days": 7, "cancellation_share": "0.5", "shortfall_penalty": "0.1"} | terms
        self.period, self.campaign = market.period(mode="continuous", **terms), self.buyer.campaign()
        self.publisher.declare(self.period, ({}, 100_000, 2))
        self.creatives = [self.buyer.post(f"/campaigns/{self.campaign}/creatives", c)["id"] for c in creatives]
        self.contract = self.buyer.purchase(self.period, ({}, 100_000), campaign=self.campaign)
        self.booking = self.publisher.list("/bookings")[0]["id"]

    def on(self, day, **later):
        self._set_time(NEXT_MONTH + timedelta(day - 1), **later)
        return self

    def pause(self, paused=True):
        self.buyer.patch(f"/campaigns/{self.campaign}", {"paused": paused})

    def deliver(self, first, last, each=10_000):
        rows = [
            {"booking_id": self.booking, "day": days(day, day)["ends_on"], "impressions": each}
            for day in range(first, last + 1)
        ]
        self.publisher.post("/deliveries", {"rows": rows})

    def cancel(self, status=None, **fields):
        return self.buyer.post(
            f"/contracts/{self.contract['id']}/cancel", {"reason": "Plans changed", **fields}, status
        )

    def settled(self):
        """The bill, the part of it that is a fee, and the publisher's penalty."""
        preview = self.on(11).market.settle(self.period, dry_run=True)
        assert self.market.settle(self.period)["billed"] == preview["billed"]
        contract = self.buyer.get(f"/contracts/{self.contract['id']}")
        return pytest.approx([float(contract[name]) for name in ("billed", "cancellation_fee", "penalty")], abs=0.005)


@pytest.fixture
def deal(market, set_time):
    return lambda *creatives, **terms: Deal(market, set_time, *creatives, **terms)


def test_pausing_stops_every_way_of_serving_and_both_sides_see_it(shop):
    shop.stock(({}, 100_000))
    booking = shop.book({}, 90_000, BANNER)
    path = f"/campaigns/{booking['campaign_id']}"
    shop.plan()
    assert shop.served({}) == {booking["id"]}
    assert shop.advertiser.patch(path, {"paused": True})["paused"]
    assert shop.served({}) == shop.bidders() == set()
    shop.market.until(lambda: not shop.local_plan().shares({}))
    assert shop.publisher.post(f"/bookings/{booking['id']}/notices", {"count": 1}, 409)["code"] == "booking_not_running"
    for side in shop.publisher, shop.advertiser:
        assert all(side.list(listed)[0]["paused"] for listed in ("/bookings", "/contracts", "/pacing"))
        assert len(side.events("campaign_paused")) == 1
    shop.advertiser.patch(path, {"paused": False})
    assert shop.market.until(lambda: shop.served({})) == {booking["id"]}


def test_cancelling_is_free_until_the_stated_day(deal):
    deal = deal()
    assert deal.contract["cancellation"] == {"free_until": days(-6, -6)["ends_on"], "share": "0.50"}
    assert deal.buyer.quote(deal.period, {}, **days(3, 4))["cancellation"]["free_until"] == days(-4, -4)["ends_on"]
    assert deal.on(-6, hours=23).cancel()["billed"] == "0.00"
    assert deal.buyer.quote(deal.period, {})["available"] == 100_000 and deal.settled() == [0, 0, 0]


def test_cancelling_later_costs_a_share_of_what_is_undelivered(deal):
    deal = deal(BANNER)
    assert deal.on(-5).buyer.list("/contracts")[0]["cancellation_fee"] == "100.00"
    deal.on(5).deliver(1, 3)
    assert deal.cancel(409, max_fee="69.99")["cancellation_fee"] == "70.00"
    assert [deal.cancel()["billed"] for _ in range(2)] == ["130.00", "130.00"]
    deal.deliver(4, 4)
    assert deal.settled() == [140, 60, 0]


def test_a_buyer_that_cancels_pays_nothing_for_what_the_publisher_had_failed_to_deliver(deal):
    deal = deal(BANNER)
    deal.on(5).deliver(1, 4, each=5_000)
    assert deal.cancel()["cancellation_fee"] == "80.00" and deal.settled() == [100, 60, 4]


def test_with_no_share_stated_a_buyer_cannot_cancel_late_and_owes_nothing_for_unused_stock(deal):
    deal = deal(cancellation_share=None)
    assert deal.on(-5).cancel(403) and deal.buyer.list("/contracts")[0]["cancellation_fee"] is None
    assert deal.settled() == [0, 0, 0]


def test_paused_time_is_the_buyers_loss_to_the_hour(deal):
    deal = deal(BANNER)
    deal.on(3, hours=12).pause()
    deal.on(7).pause(False)
    deal.on(11).deliver(1, 2)
    deal.deliver(3, 3, each=5_000)
    deal.deliver(7, 10)
    assert deal.settled() == [165, 35, 0] and deal.publisher.get("/account")["daily_stock_limit"] is None


def test_what_is_made_up_after_a_pause_costs_no_share(deal):
    deal = deal(BANNER)
    deal.on(1).pause()
    deal.on(6).pause(False)
    deal.on(11).deliver(6, 10, each=20_000)
    assert deal.settled() == [200, 0, 0]


def test_days_with_no_creative_cost_the_share_unless_something_ran(deal):
    deal = deal(BANNER | days(7, 20))
    deal.on(11).deliver(1, 1)
    deal.deliver(7, 9)
    assert deal.settled() == [130, 50, 2]


@pytest.mark.parametrize(("answer", "penalty"), [("reject", 0), (None, 20)])
def test_a_rejection_costs_nobody_and_leaving_a_creative_unanswered_costs_the_publisher(deal, answer, penalty):
    deal = deal(BANNER)
    deal.publisher.put("/blocks", {"require_approval": True})
    if answer:
        deal.publisher.post(f"/creatives/{deal.creatives[0]}/reject", {"reason": "No"})
    assert deal.settled() == [0, 0, penalty]


def test_a_repeated_request_to_cancel_what_is_at_risk_leaves_the_rest(deal):
    deal = deal()
    deal.publisher.declare(deal.period, ({}, 60_000, 2))
    deal.market.until(lambda: deal.buyer.list("/contracts")[0]["at_risk_impressions"])
    assert deal.on(-3).buyer.list("/contracts")[0]["cancellation_fee"] == "60.00"
    assert deal.cancel()["cancelled_impressions"] == 40_000 and deal.cancel(409)
    assert deal.cancel(part="all")["billed"] == "60.00" and deal.settled() == [60, 60, 8]


def test_signing_and_cancelling_does_not_buy_the_same_stock_for_less(market):
    period, buyer = market.period(), market.advertiser()
    market.publisher().declare(period, ({}, 100_000, 2))
    buyer.demand(period, ({}, 1_000), budget=500)
    market.clear(period)
    buyer.post(f"/contracts/{buyer.accept()['id']}/cancel", {"reason": "Too dear"})
    assert [each.quote(period, {})["cpm"] for each in (buyer, market.advertiser())] == ["5.00", "2.00"]
    assert market.admin.get(f"/periods/{market.period(firm_only=True)}")["cancellation_days"] is None


def test_only_a_period_with_no_trade_can_be_deleted(market):
    period, kept, publisher, buyer = (
        market.period(),
        market.period(),
        market.publisher(),
        market.advertiser(credit_limit=100),
    )
    for each in period, kept:
        publisher.declare(each, ({}, 100_000, 2))
        buyer.demand(each, ({}, 1_000))
        market.clear(each)
    buyer.accept()
    assert [market.admin.delete(f"/periods/{each}", 409)["code"] for each in (period, kept)] == ["period_has_trade"] * 2
    buyer.post(f"/offers/{buyer.list('/offers', state='open')[0]['id']}/decline")
    buyer.demand(period, ({}, 1_000))
    market.admin.delete(f"/periods/{period}", 204)
    assert buyer.quote(period, {}, 404) and buyer.get(f"/periods/{period}/rate-card", 404)
    assert buyer.events("period_deleted") and buyer.get("/account")["credit_used"] == "2.00"


@pytest.mark.parametrize("cause", ["pause", "late creative", "rejection"])
def test_time_that_a_buyer_lost_costs_neither_another_flight_nor_the_publisher(shop, set_time, cause):
    shop.stock(({}, 100_000))
    flight = shop.book({}, 20_000, BANNER, **days(3, 4))
    idle = shop.book({}, 80_000, *[BANNER] * (cause != "late creative"))
    path = f"/campaigns/{idle['campaign_id']}"
    shop.advertiser.patch(path, {"paused": cause == "pause"})
    if cause == "rejection":
        shop.publisher.post(f"/creatives/{shop.advertiser.list(f'{path}/creatives')[0]['id']}/reject", {"reason": "No"})
    set_time(NEXT_MONTH + timedelta(2))
    shop.advertiser.patch(path, {"paused": False})
    shop.advertiser.post(f"{path}/creatives", BANNER)
    shop.plan()
    assert shop.local_plan().shares({})[flight["id"]] > 0.99

    set_time(NEXT_MONTH + timedelta(10))
    rows = [
        {"booking_id": (flight if day < 5 else idle)["id"], "day": days(day, day)["ends_on"], "impressions": 10_000}
        for day in range(3, 11)
    ]
    shop.publisher.post("/deliveries", {"rows": rows})
    [outcome] = shop.market.settle(shop.period, dry_run=True)["publishers"]
    assert (outcome["owed_impressions"], outcome["short_impressions"]) == (80_000, 0)


@pytest.mark.parametrize("reaction", ["cancel", "pause", "retire"])
def test_no_answer_to_a_rejection_costs_the_buyer_more_than_none(deal, reaction):
    deal = deal(BANNER)
    deal.on(-2).publisher.post(f"/creatives/{deal.creatives[0]}/reject", {"reason": "No"})
    assert deal.on(3).buyer.list("/contracts")[0]["cancellation_fee"] == "0.00"
    retire = f"/campaigns/{deal.campaign}/creatives/{deal.creatives[0]}"
    deal.buyer.delete(retire) if reaction == "retire" else getattr(deal, reaction)()
    assert deal.settled() == [0, 0, 0]


def test_swapping_a_good_creative_for_a_blocked_one_is_no_way_out(deal):
    deal = deal(BANNER)
    deal.publisher.put("/blocks", {"domains": ["casino.example"]})
    deal.buyer.post(f"/campaigns/{deal.campaign}/creatives", BANNER | {"landing_url": "https://casino.example/"})
    deal.on(-2).buyer.delete(f"/campaigns/{deal.campaign}/creatives/{deal.creatives[0]}")
    assert deal.buyer.list("/contracts")[0]["cancellation_fee"] == "100.00" and deal.settled() == [100, 100, 0]


def test_a_booking_cancelled_beside_a_flight_was_owed_only_what_its_days_had_room_for(deal):
    deal = deal(BANNER)
    deal.publisher.declare(deal.period, ({}, 125_000, 2))
    flight = deal.buyer.purchase(deal.period, ({}, 25_000), campaign=deal.campaign, **days(3, 4))
    deal.on(5).deliver(1, 2, each=12_500)
    deal.booking = deal.publisher.list("/bookings", contract_id=flight["id"])[0]["id"]
    deal.deliver(3, 4, each=12_500)
    assert deal.cancel()["billed"] == "125.00" and deal.settled() == [125, 75, 0]


def test_a_late_creative_that_is_blocked_does_not_wipe_out_the_days_with_none(deal):
    deal = deal()
    deal.publisher.put("/blocks", {"categories": ["IAB25"]})
    deal.on(9).buyer.post(f"/campaigns/{deal.campaign}/creatives", BANNER | {"categories": ["IAB25"]})
    assert deal.buyer.list("/contracts")[0]["cancellation_fee"] == "100.00" and deal.settled() == [80, 80, 0]
