"""From opening a contingent sale to its contracts."""

import math
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest

from exchange.infra.clock import now
from tests.support.contingent_sales import (
    MICHIGAN,
    OHIO,
    answer,
    bid,
    close,
    contract_of,
    halving,
    offer_of,
    open_sale,
    outcomes,
    submit,
    table,
)

one_database = pytest.mark.parametrize("backend", ["sqlite"])


def test_offers_give_quantity_and_payment_under_each_supply_and_stay_private(start_market):
    market = start_market(fee="0.2")
    period, publisher, rival_publisher = market.period(), market.publisher("Daily"), market.publisher()
    keen, modest, stingy, guaranteed = (market.advertiser() for _ in range(4))
    publisher.declare(period, (MICHIGAN, 10_000, "0.8"))
    guaranteed.demand(period, (MICHIGAN, 6_000))
    market.clear(period)
    sale = open_sale(publisher, period, (MICHIGAN, 10_000, 14_000, "0.8"))
    assert keen.events("contingent_sale_opened")[0]["details"] == {"sale_id": sale, "period_id": period}

    submit(keen, sale, table((1, 1)))
    stated = submit(keen, sale, table((5_000, 25)))
    assert (stated["matched"], stated["max_total"]) == ({"low": 4_000, "expected": 8_000, "high": 12_000}, "25.00")
    submit(modest, sale, table((6_000, 18)))
    submit(stingy, sale, halving("0.9", 1_000))
    assert keen.get(f"/contingent-sales/{sale}/valuation") == stated
    assert close(publisher, sale) == {"sale_id": sale, "offers": 3}

    # The floor is 1.00 before the fee. The keen buyer displaces the modest one's 3.00, and then the floor.
    assert outcomes(offer_of(keen)) == [(4_000, 12), (5_000, 11), (5_000, 5)]
    assert outcomes(offer_of(modest)) == [(0, 0), (3_000, 3), (6_000, 6)]
    assert [point["impressions"] for point in offer_of(modest)["curve"]] == [0] * 6 + [
        1_000 * n for n in (1, 2, 3, 4, 5, 6, 6)
    ]
    assert (offer_of(stingy)["state"], answer(stingy, status=409)["code"]) == ("unfilled", "offer_unfilled")
    outlook = publisher.get(f"/contingent-sales/{sale}")["outlook"]
    assert outlook["expected"] == {"supply": 8_000, "impressions": 8_000, "payment": "14.00"}
    assert keen.list("/ledger") == []

    contract = answer(keen)
    assert answer(keen) == contract == contract_of(keen)
    assert contract["terms"]["curve"] == offer_of(keen)["curve"]
    assert keen.get("/ledger")["balances"] == {"advertiser": "-25.00"}
    assert answer(modest, "decline")["state"] == answer(modest, "decline")["state"] == "declined"
    assert (answer(modest, status=409)["code"], answer(keen, "decline", 409)["code"]) == (
        "offer_declined",
        "offer_accepted",
    )

    for other in (publisher, market.admin):
        assert other.list("/contingent-contracts") == [contract | {"terms": None}]
        other.get(f"/contingent-sales/{sale}/valuation", 403)
        other.get(f"/contingent-offers/{contract['offer_id']}", 403)
    for stranger in (modest, rival_publisher):
        stranger.get(f"/contingent-contracts/{contract['id']}", 404)
    modest.get(f"/contingent-offers/{contract['offer_id']}", 404)
    modest.post(f"/contingent-offers/{contract['offer_id']}/accept", status=404)
    guaranteed.get(f"/contingent-sales/{sale}/valuation", 404)
    rival_publisher.get(f"/contingent-sales/{sale}", 404)
    rival_publisher.get("/contingent-contracts", 404, sale_id=sale)
    assert rival_publisher.list("/contingent-sales") == []
    assert [(seen["publisher"], seen["outlook"]) for seen in keen.list("/contingent-sales")] == [("Daily", None)]
    assert market.faults() == []

    assert market.settle(period, early=True)["billed"] == "0.00"
    assert (contract_of(keen)["state"], contract_of(keen)["billed"]) == ("settled", "0.00")
    assert keen.get("/ledger")["balances"] == {"advertiser": "0.00"}
    assert market.faults() == []


@one_database
def test_every_smooth_kind_falls_to_half_its_first_price_where_the_buyer_says(market):
    period, publisher = market.period(), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 10**7, 10**7, 3))
    kinds = [{}, {"kind": "logarithmic"}, {"kind": "power", "exponent": 0.5}]
    buyers = [market.advertiser() for _ in kinds]
    for buyer, kind in zip(buyers, kinds, strict=True):
        submit(buyer, sale, halving("6.00", 2_000_000, **kind))
    close(market.admin, sale)
    for buyer, value in zip(buyers, [6_000 / math.log(2), 12_000 * math.log(2), 8_000], strict=True):
        expected = offer_of(buyer)["expected"]
        assert (expected["impressions"], expected["payment"]) == (2_000_000, "6000.00")
        assert float(expected["value"]) == pytest.approx(value, abs=2e-6)


@one_database
def test_an_invalid_valuation_is_refused_with_the_reason(market):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    sale, campaign = open_sale(publisher, period, (MICHIGAN, 10**7, 10**7, 1)), buyer.campaign()
    market.publisher().declare(period, (OHIO, 1_000, 1))
    for sets, field, reason in [
        ([table((1_000, 1), (2_000, 3))], "sets[0].points", "not concave"),
        ([halving(6, 9), table((1_000, 3), (2_000, 2))], "sets[1].points", "not increasing"),
        ([halving(6, 9, kind="power", exponent=1.5)], "sets[0].exponent", "not strictly concave"),
        ([halving(6, 9, kind="power", exponent=0.99)], "sets[0].exponent", "at most 0.9"),
        ([halving(6, 9, kind="power")], "sets[0].exponent", "is required"),
        ([halving(6, 9, exponent=0.5)], "sets[0].exponent", "is not used"),
        ([halving(0, 9)], "sets[0].first_cpm", "greater than 0"),
        ([halving(6, 9, MICHIGAN, OHIO)], "sets[0].items[1].targeting", "no stock in this sale matches state = oh"),
        ([halving(6, 9, {"stat": "mi"})], "sets[0].items[0].targeting", "'state'"),
        ([halving(6, 9, *[{}] * 11)] * 2, "sets", "the limit is 20"),
        ([halving(10**6, 10**12)], "sets", "the limit of 1,000,000,000"),
    ]:
        refusal = submit(buyer, sale, *sets, campaign=campaign, status=422)
        assert field in refusal["detail"] and reason in refusal["detail"], refusal
    submit(buyer, sale, halving(6, 9), campaign=market.advertiser().campaign(), status=404)
    buyer.get(f"/contingent-sales/{sale}/valuation", 404)


def test_the_most_at_stake_counts_against_credit_until_it_is_released(market):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser(credit_limit=30)
    sale = open_sale(publisher, period, (MICHIGAN, 5_000, 5_000, 1))

    def used():
        return Decimal(market.admin.get(f"/accounts/{buyer.id}")["credit_used"])

    assert submit(buyer, sale, table((5_000, 31)), status=409)["code"] == "credit_limit_exceeded"
    submit(buyer, sale, table((10_000, 50)))
    assert used() == 25
    buyer.delete(f"/contingent-sales/{sale}/valuation", 204)
    assert used() == 0
    submit(buyer, sale, table((10_000, 50)))
    publisher.declare(period, (MICHIGAN, 8_000, 1))
    close(publisher, sale)
    assert (used(), answer(buyer, status=409)["code"], offer_of(buyer)["state"]) == (
        40,
        "credit_limit_exceeded",
        "open",
    )

    market.admin.patch(f"/accounts/{buyer.id}", {"credit_limit": 40})
    accept = f"/contingent-offers/{offer_of(buyer)['id']}/accept"
    with ThreadPoolExecutor(4) as threads:
        assert len({contract["id"] for contract in threads.map(buyer.post, [accept] * 4)}) == 1
    assert used() == 40
    market.settle(period, early=True)
    assert used() == 0


def test_a_sale_closes_once_on_time_and_ends_with_its_period(market):
    period, publisher, buyer = market.period(offer_lifetime_seconds=1), market.publisher(), market.advertiser()
    sales = f"/periods/{period}/contingent-sales"
    assert publisher.post(sales, status=409)["code"] == "no_supply"
    cancelled = open_sale(publisher, period, (MICHIGAN, 5_000, 6_000, 1))
    assert publisher.post(sales, status=409)["code"] == "sale_exists"
    submit(buyer, cancelled, halving(6, 1_000))
    job = publisher.post(f"/contingent-sales/{cancelled}/close")
    assert submit(buyer, cancelled, halving(7, 1_000), status=409)["code"] == "sale_closing"
    publisher.post(f"/contingent-sales/{cancelled}/cancel")
    assert publisher.wait(job, "failed")["code"] == "sale_cancelled"
    assert (len(buyer.events("contingent_sale_cancelled")), buyer.list("/contingent-offers")) == (1, [])

    publisher.post(sales, {"closes_at": str(now())}, 422)
    sale = open_sale(publisher, period)
    submit(buyer, sale, halving(6, 1_000))
    jobs = [publisher.post(f"/contingent-sales/{sale}/close") for _ in range(2)]
    assert publisher.wait(jobs[0]) == publisher.wait(jobs[1])
    assert len(buyer.list("/contingent-offers")) == 1
    assert publisher.post(f"/contingent-sales/{sale}/cancel", status=409)["code"] == "sale_closed"

    punctual, idle = market.publisher(), market.publisher()
    open_sale(punctual, period, (OHIO, 10, 20, 0), closes_at=str(now() + timedelta(seconds=1.5)))
    open_sale(idle, period, (OHIO, 10, 20, 0))
    market.until(lambda: punctual.events("contingent_sale_closed") and offer_of(buyer)["state"] == "expired")
    assert answer(buyer, status=409)["code"] == "offer_expired"
    market.settle(period, early=True)
    assert [seen["state"] for seen in buyer.list("/contingent-sales")] == [
        "cancelled",
        "settled",
        "settled",
        "cancelled",
    ]


def cities_booked(market, *bookings, expected=100_000):
    """A publisher with 100,000 guaranteed in each of three cities, and its period."""
    period, publisher, buyer = market.period(mode="continuous"), market.publisher(), market.advertiser()
    lots = [{"attributes": {"city": city}, "impressions": 100_000, "floor_cpm": 1} for city in "abc"]
    publisher.put(f"/periods/{period}/inventory", {"lots": [lot | {"expected_impressions": expected} for lot in lots]})
    for cities, impressions in bookings:
        buyer.purchase(period, ({"city": list(cities)}, impressions))
    return publisher, period


def test_a_sale_offers_nothing_that_overlapping_bookings_need(market):
    publisher, period = cities_booked(market, ("ab", 100_000), ("bc", 200_000))
    assert publisher.post(f"/periods/{period}/contingent-sales", status=409)["code"] == "no_supply"

    publisher, period = cities_booked(market, ("ab", 100_000), ("bc", 200_000), expected=110_000)
    outlook = publisher.post(f"/periods/{period}/contingent-sales")["outlook"]
    assert [outlook[name]["supply"] for name in ("low", "expected", "high")] == [0, 30_000, 60_000]


def test_a_booking_that_the_guarantee_no_longer_covers_has_the_uncertain_traffic_first(market):
    publisher, period = cities_booked(market, ("a", 100_000))
    sale = open_sale(publisher, period, ({"city": "a"}, 60_000, 110_000, 1))
    outlook = publisher.get(f"/contingent-sales/{sale}")["outlook"]
    assert [outlook[name]["supply"] for name in ("low", "expected", "high")] == [0, 10_000, 60_000]


@pytest.mark.parametrize("ending", ["its time", "settlement"])
def test_a_buyer_is_told_when_its_offer_expires(market, ending):
    period, publisher = market.period(offer_lifetime_seconds=1 if ending == "its time" else 900), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 0, 1_000, 1))
    buyer = bid(market, sale, halving(5, 1_000))
    close(publisher, sale)
    if ending == "settlement":
        market.settle(period, early=True)
    (event,) = market.until(lambda: buyer.events("contingent_offer_expired"))
    assert (event["details"]["offer_id"], event["details"]["sale_id"]) == (offer_of(buyer)["id"], sale)
    assert answer(buyer, status=409)["code"] == "offer_expired"
    assert buyer.get("/account")["credit_used"] == "0.00"
