"""No ad runs on stock whose floor its price does not pay."""

import pytest

from exchange.decide import DeliveryPlan
from tests.support.serving import BANNER, Shop

FRONT, BACK = {"slot": "front"}, {"slot": "back"}
pytestmark = pytest.mark.parametrize("backend", ["sqlite"])


def shares(shop, booking, *impressions):
    shop.plan()
    plan = DeliveryPlan(shop.publisher.get("/delivery-plan.json"))
    return [plan.shares(impression).get(booking["id"], 0) for impression in impressions]


@pytest.mark.parametrize("front_floor", ["20.00", "1.01"])
def test_a_booking_never_runs_on_a_declared_lot_whose_floor_it_does_not_pay(shop, front_floor):
    shop.publisher.put("/floors", {"default_cpm": 0})
    shop.publisher.declare(shop.period, (FRONT, 100_000, front_floor), (BACK, 100_000, "1.00"))
    booking = shop.book({}, 50_000, BANNER)
    front, back = shares(shop, booking, FRONT, BACK)
    assert (booking["cpm"], front) == ("1.00", 0)
    assert back >= 0.5
    assert {shop.decide(FRONT)["booking_id"] for _ in range(60)} == {None}
    assert shop.first_ad(BACK)["booking_id"] == booking["id"]


def test_the_floor_that_a_price_pays_is_what_is_left_after_the_fee(start_market):
    shop = Shop(start_market(fee="0.2"))
    shop.publisher.declare(shop.period, (FRONT, 100_000, "1.10"), (BACK, 100_000, "1.00"))
    booking = shop.book({}, 50_000, BANNER)
    assert (booking["cpm"], shares(shop, booking, FRONT)) == ("1.25", [0])


def test_a_floor_that_rises_after_the_sale_stops_no_contract_and_opens_no_dearer_stock(shop):
    shop.publisher.declare(shop.period, (FRONT, 100_000, "3.01"), (BACK, 100_000, 1))
    booking = shop.book({}, 50_000, BANNER)
    shop.publisher.declare(shop.period, (FRONT, 100_000, "3.01"), (BACK, 100_000, 3))
    front, back = shares(shop, booking, FRONT, BACK)
    assert front == 0
    assert back >= 0.5


def test_a_booking_runs_on_a_cheap_lot_that_no_impression_tells_from_a_dear_one(shop):
    shop.publisher.declare(shop.period, (BACK, 100_000, 1), (BACK, 100_000, 3), (FRONT, 100_000, 2))
    front, back = shares(shop, shop.book({}, 50_000, BANNER), FRONT, BACK)
    assert front == 0
    assert back >= 0.25


def test_only_what_the_publisher_took_away_runs_on_dearer_stock_and_it_is_told(shop):
    shop.publisher.declare(shop.period, (FRONT, 100_000, 20), (BACK, 100_000, 1))
    older, newer = shop.book({}, 50_000, BANNER), shop.book({}, 50_000, BANNER)
    inventory = shop.publisher.declare(shop.period, (FRONT, 100_000, 20), (BACK, 99_000, 1))
    assert "1,000 impressions will run on stock with a floor of up to 20.00" in inventory["warnings"][0]
    (older_front, older_back), (newer_front, newer_back) = (shares(shop, b, FRONT, BACK) for b in (older, newer))
    assert (older_front, older_back + newer_back) == (0, pytest.approx(1))
    # 1,000 of the front's traffic, of which up to a tenth has gone by today.
    assert 1_000 / 100_000 <= newer_front <= 1_000 / 90_000


def test_a_reader_that_knows_no_limits_on_floors_still_leaves_a_dear_booking_its_stock(shop):
    shop.publisher.declare(shop.period, (FRONT, 100_000, 20), (BACK, 100_000, 1))
    cheap, dear = shop.book({}, 100_000, BANNER), shop.book(FRONT, 30_000, BANNER)
    assert shares(shop, cheap, FRONT, BACK) == [0, pytest.approx(1)]
    file = shop.publisher.get("/delivery-plan.json")
    known = "id", "targeting", "value_cpm", "even_share", "priority", "bid", "top_bid_cpm", "unknown_rates", "window"
    rules = [{"targeting": rule["targeting"], "cpm": rule["cpm"]} for rule in file["floors"]["rules"]]
    as_first_read = {name: file[name] for name in ("format", "objective")} | {
        "floors": {"default_cpm": file["floors"]["default_cpm"], "rules": rules},
        "bookings": [{name: booking[name] for name in known} for booking in file["bookings"]],
    }
    assert DeliveryPlan(as_first_read).shares(FRONT)[dear["id"]] >= 0.3
