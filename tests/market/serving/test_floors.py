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
