"""What happens when a publisher does not keep its word, or a contract ends early."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from tests.support.market import NEXT_MONTH
from tests.support.serving import BANNER, Shop

MICHIGAN = {"state": "mi"}
PAST = date(2024, 1, 1)


def report(publisher, booking, impressions, day=None, status=None):
    row = {"booking_id": booking["id"], "day": str(day or booking["starts_on"]), "impressions": impressions}
    return publisher.post("/deliveries", {"rows": [row]}, status)


def trade_week(market, week, buyer, publishers, **terms):
    """Each publisher is `(actor, declared, what it really has)`. Returns what each earned."""
    period = market.period(PAST + timedelta(7 * week), days=7, **terms)
    for publisher, declared, _ in publishers:
        publisher.declare(period, (MICHIGAN, declared, "0.10"))
    buyer.demand(period, (MICHIGAN, 1_000), budget=5_000)
    market.clear(period)
    buyer.accept()
    for publisher, _, real in publishers:
        for booking in publisher.list("/bookings", period_id=period):
            report(publisher, booking, min(real, booking["impressions"]))
    market.settle(period)
    return [Decimal(p.get("/ledger", period_id=period)["balances"].get("publisher", 0)) for p, *_ in publishers]


def test_stock_that_is_never_delivered_stops_diluting_the_price(market):
    buyer, honest, liar = market.advertiser(), market.publisher(), market.publisher()
    earned = [
        trade_week(market, week, buyer, [(honest, 1_000_000, 1_000_000), (liar, 9_000_000 * (1 + 9 * week), 0)])[0]
        for week in range(4)
    ]
    assert earned[0] == 500 and min(earned[1:]) > 4_900
    assert liar.events("stock_limited")[0]["details"]["daily_stock_limit"] == 1_429
    assert honest.get("/account")["daily_stock_limit"] is None


def test_a_record_is_earned_back_in_three_periods(market):
    buyer, publisher = market.advertiser(), market.publisher()
    for week, real in enumerate([90_000, *[10**6] * 4]):
        trade_week(market, week, buyer, [(publisher, 990_000, real)])
    sold = [booking["impressions"] for booking in publisher.list("/bookings")]
    assert sold == pytest.approx([990_000, 99_000, 123_750, 495_000, 990_000], rel=0.003)


def test_small_deliveries_earn_back_only_a_little(market):
    buyer, publisher, rival = market.advertiser(), market.publisher(), market.publisher()
    for week, real in enumerate([0, *[10**6] * 3]):
        trade_week(market, week, buyer, [(publisher, 5_000_000, real), (rival, 100, 100)])
    assert publisher.get("/account")["daily_stock_limit"] * 7 == pytest.approx(200_000, rel=0.01)


def test_declaring_the_truth_costs_nothing_more_and_an_admin_can_clear_a_record(market):
    buyer, publisher, later = market.advertiser(), market.publisher(), market.period(days=7)
    trade_week(market, 0, buyer, [(publisher, 2_000_000, 1_000_000)])
    assert publisher.declare(later, (MICHIGAN, 1_000_000, 1))["available"] == 1_000_000
    inventory = publisher.declare(later, (MICHIGAN, 2_000_000, 1))
    assert inventory["available"] == pytest.approx(1_005_000, rel=1e-3)
    assert "only 50.2% of this stock is on sale" in inventory["warnings"][0]
    market.admin.patch(f"/accounts/{buyer.id}", {"clear_record": True}, 422)
    market.admin.patch(f"/accounts/{publisher.id}", {"clear_record": True})
    assert buyer.quote(later, MICHIGAN)["available"] == 2_000_000


def test_a_penalty_for_shortfall_is_credited_to_the_buyer(start_market):
    market = start_market(fee="0.1")
    period = market.period(PAST, mode="continuous", shortfall_penalty="0.25")
    buyer, publisher = market.advertiser(), market.publisher()
    publisher.declare(period, (MICHIGAN, 100_000, "1.80"))
    buyer.purchase(period, (MICHIGAN, 100_000))
    report(publisher, publisher.list("/bookings")[0], 60_000)
    totals = {"period_id": period, "billed": "100.00", "paid_to_publishers": "88.00", "fees": "12.00"}
    assert market.settle(period, dry_run=True).items() >= (totals | {"penalties": "20.00"}).items()
    assert market.settle(period) == market.settle(period) == totals | {"penalties": "20.00"}
    for reader in (buyer, publisher):
        assert [(c["billed"], c["penalty"]) for c in reader.list("/contracts")] == [("120.00", "20.00")]
    assert [(e["kind"], e["purpose"], e["amount"]) for e in buyer.list("/ledger")][-1] == ("close", "penalty", "20.00")
    assert market.faults() == []


def test_days_that_the_buyer_lost_are_not_the_publishers_shortfall(market, set_time):
    period = market.period(mode="continuous", shortfall_penalty=1)
    publisher, late, absent, cancelled = market.publisher(), *(market.advertiser() for _ in range(3))
    publisher.declare(period, (MICHIGAN, 10**6, 1))
    contracts = {buyer: buyer.purchase(period, (MICHIGAN, 100_000)) for buyer in (late, absent, cancelled)}
    cancelled.post(f"/campaigns/{contracts[cancelled]['campaign_id']}/creatives", BANNER)
    set_time(NEXT_MONTH, days=2, hours=9)
    market.admin.post(f"/contracts/{contracts[cancelled]['id']}/cancel", {"reason": "Asked"})
    set_time(NEXT_MONTH, days=6, hours=9)
    late.post(f"/campaigns/{contracts[late]['campaign_id']}/creatives", BANNER)
    set_time(NEXT_MONTH, days=10)
    market.settle(period)
    assert [buyer.list("/contracts")[0]["penalty"] for buyer in contracts] == ["30.00", "0.00", "20.00"]


@pytest.fixture
def sold(market):
    """A contract and an open offer at 2.00, each of 40,000 at one publisher."""
    period, publisher, signer, waiter = market.period(), market.publisher(), market.advertiser(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 80_000, 2))
    for buyer in (signer, waiter):
        buyer.demand(period, (MICHIGAN, 40_000))
    market.clear(period)
    signer.accept()
    return period, publisher, signer, waiter


def shares(buyer):
    return [(b["publisher_id"], b["state"], b["impressions"], b["cpm"]) for b in buyer.list("/bookings")]


@pytest.mark.parametrize("other_stock_comes", ["before", "after"])
def test_withdrawn_stock_moves_to_another_publisher_at_the_same_price(market, sold, other_stock_comes):
    period, publisher, signer, waiter = sold
    other, dear = market.publisher(), market.publisher()
    dear.declare(period, (MICHIGAN, 10**6, "2.01"))
    steps = [(other, (MICHIGAN, 10**6, 1)), (publisher, (MICHIGAN, 10_000, 2))]
    for actor, lot in steps if other_stock_comes == "before" else reversed(steps):
        actor.declare(period, lot)
        market.run_jobs()
    assert waiter.last_offer()["at_risk_impressions"] == 0
    assert waiter.accept()["total"] == "80.00"
    assert shares(signer) == [(publisher.id, "booked", 10_000, "2.00"), (other.id, "booked", 30_000, "2.00")]
    assert shares(waiter) == [(other.id, "booked", 40_000, "2.00")]
    assert [event["details"]["moved_impressions"] for event in signer.events("booking_moved")] == [30_000]
    assert len(signer.events("booking_at_risk")) == (other_stock_comes == "after")
    assert signer.post(
        f"/contracts/{signer.list('/contracts')[0]['id']}/cancel", {"reason": "No", "part": "at_risk"}, 409
    )


def test_a_buyer_may_cancel_what_cannot_be_moved_and_no_more(market, sold):
    period, publisher, signer, waiter = sold
    publisher.declare(period, (MICHIGAN, 25_000, 2))
    market.run_jobs()
    assert waiter.post(f"/offers/{waiter.last_offer()['id']}/accept", status=409)["code"] == "offer_at_risk"
    [contract] = signer.list("/contracts", state="active")
    cancel = f"/contracts/{contract['id']}/cancel"
    waiter.post(cancel, {"reason": "Not mine"}, 404)
    assert (contract["at_risk_impressions"], signer.post(cancel, {"reason": "Short"})["state"]) == (15_000, "active")
    assert shares(signer) == [(publisher.id, "booked", 25_000, "2.00"), (publisher.id, "cancelled", 15_000, "2.00")]
    assert len(publisher.events("booking_cancelled")) == 1
    publisher.declare(period)
    market.run_jobs()
    assert signer.post(cancel, {"reason": "Gone"})["state"] == "cancelled"
    assert signer.get("/account")["credit_used"] == "0.00"
    market.settle(period, early=True)
    assert "delivered 0 of the 40,000" in publisher.events("stock_limited")[0]["message"]


def test_what_may_have_run_stays_with_its_publisher(market, set_time):
    period, publisher, other = market.period(mode="continuous"), market.publisher(), market.publisher()
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    (buyer := market.advertiser()).purchase(period, (MICHIGAN, 100_000))
    set_time(NEXT_MONTH, days=4, hours=6)
    other.declare(period, (MICHIGAN, 10**6, 2))
    publisher.declare(period)
    market.run_jobs()
    # 103 of its 240 hours have gone, or will have by the time that plans and notices stop.
    assert shares(buyer) == [(publisher.id, "booked", 42_917, "2.00"), (other.id, "booked", 57_083, "2.00")]
    assert other.list("/bookings")[0]["starts_on"] == str(NEXT_MONTH + timedelta(4))


def test_a_booking_moves_only_once_into_stock_that_two_periods_share(market):
    periods = [market.period(mode="continuous") for _ in range(2)]
    publisher, other, buyer = market.publisher(), market.publisher(), market.advertiser()
    for period in periods:
        publisher.declare(period, (MICHIGAN, 100_000, 2))
    for period in periods:
        buyer.purchase(period, (MICHIGAN, 50_000))
    for period in periods:
        other.declare(period, (MICHIGAN, 70_000, 2))
    market.run_jobs()
    for period in periods:
        publisher.declare(period)
    market.run_jobs()
    assert sum(booking["impressions"] for booking in other.list("/bookings")) == 70_000


def test_serving_stops_at_a_cancellation_and_what_ran_is_paid_for_until_settlement(market, set_time):
    set_time(NEXT_MONTH, hours=1)
    shop = Shop(market)
    shop.stock((MICHIGAN, 100_000))
    booking = shop.book(MICHIGAN, 90_000, BANNER)
    shop.plan()
    shown = shop.first_ad(MICHIGAN)
    assert market.admin.post(f"/contracts/{booking['contract_id']}/cancel", {"reason": "Asked"})["billed"] == "0.00"
    assert {shop.decide(MICHIGAN)["booking_id"] for _ in range(20)} == {None}
    assert shop.notify(shown["notice_url"]).status_code == 204
    assert report(shop.publisher, booking, 1_500)["delivered"] == {booking["id"]: 1_500}
    set_time(NEXT_MONTH, days=1)
    assert report(shop.publisher, booking, 1, NEXT_MONTH + timedelta(1), 409)["code"] == "booking_closed"
    assert (shop.advertiser.list("/contracts")[0]["billed"], market.faults()) == ("3.00", [])
    preview = market.settle(shop.period, dry_run=True)
    assert {d["kind"]: d["amount"] for d in preview["doubts"]} == {
        "after_cancellation": "3.00",
        "over_counted": "2.998",
    }
    assert preview["billed"] == market.settle(shop.period, early=True)["billed"] == "3.00"
    assert shop.publisher.get("/ledger")["balances"] == {"publisher": "3.00"}
    assert report(shop.publisher, booking, 2_000, status=409)["code"] == "booking_closed"


def test_an_ad_that_was_shown_before_its_booking_moved_is_paid_for(market, set_time):
    set_time(NEXT_MONTH)
    shop, other = Shop(market), market.publisher()
    shop.stock((MICHIGAN, 100_000))
    booking = shop.book(MICHIGAN, 96_000, BANNER)
    shop.plan()
    shown = shop.first_ad(MICHIGAN)
    other.declare(shop.period, (MICHIGAN, 10**6, 2))
    shop.stock()
    market.run_jobs()
    assert [share[2] for share in shares(shop.advertiser)] == [400, 95_600]
    assert shop.notify(shown["notice_url"]).status_code == 204
    assert report(shop.publisher, booking, 300)["delivered"] == {booking["id"]: 300}
    assert market.settle(shop.period, early=True)["billed"] == "0.60"


@pytest.mark.parametrize(("left", "cancelled", "credit"), [(0, 95_600, "0.00"), (24_000, 72_000, "48.00")])
def test_what_a_buyer_gives_up_is_never_billed_and_uses_no_credit(market, set_time, left, cancelled, credit):
    set_time(NEXT_MONTH)
    period, publisher = market.period(mode="continuous", shortfall_penalty="0.5"), market.publisher()
    publisher.declare(period, (MICHIGAN, 96_000, 2))
    contract = (buyer := market.advertiser()).purchase(period, (MICHIGAN, 96_000))
    publisher.declare(period, (MICHIGAN, left, 2))
    market.run_jobs()
    given_up = buyer.post(f"/contracts/{contract['id']}/cancel", {"reason": "Too few"})["cancelled_impressions"]
    assert (given_up, buyer.get("/account")["credit_used"]) == (cancelled, credit)
    for booking in publisher.list("/bookings"):
        report(publisher, booking, booking["impressions"])
    market.settle(period, early=True)
    settled = buyer.get(f"/contracts/{contract['id']}")
    assert Decimal(settled["billed"]) == Decimal(96_000 - cancelled) / 500
    assert Decimal(settled["penalty"]) == Decimal(cancelled) / 1_000
    # What ran counts towards its record, though no day had ended.
    assert f"delivered {96_000 - cancelled:,} of the 96,000" in publisher.events("stock_limited")[0]["message"]
