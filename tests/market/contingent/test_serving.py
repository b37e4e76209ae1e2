"""Serving contingent contracts and settling them on the supply that came."""

from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from sqlalchemy import func, select, update
from sqlalchemy.orm import object_session

from exchange.engine.contingent.solve import solve
from exchange.engine.floors import Floors
from exchange.engine.targeting.statements import ANY
from exchange.market.audit.service import CHECKS
from exchange.market.contingent.bids import Bids, Category
from exchange.market.contingent.dispatch import ClosedSale, SaleDispatcher
from exchange.market.contingent.realised import RealisedSale
from exchange.market.contingent.serving import save_contingent_supply
from exchange.market.contingent.tables import ContingentContract, ContingentDelivery, ContingentOffer, RealisedSupply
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
    serve,
    table,
)
from tests.support.market import NEXT_MONTH, Actor
from tests.support.serving import BANNER, Shop


def running_period(market):
    """So long that the time of day at which the test runs hardly matters."""
    return market.period(datetime.now(UTC).date(), days=300)


def test_a_buyer_pays_what_its_impressions_cost_the_rivals_that_could_have_had_them(start_market):
    market = start_market(fee="0.2")
    period, publisher = running_period(market), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 10, 10, 8), (OHIO, 10, 10, 8))
    keen = bid(market, sale, table((12, "0.60"), targeting=MICHIGAN))
    modest = bid(market, sale, table((100, 3), targeting=MICHIGAN))
    refuser = bid(market, sale, table((100, 10), targeting=OHIO))
    without_creative = bid(market, sale, table((100, 9)), creatives=[])
    publisher.put(
        f"/periods/{period}/inventory",
        {
            "lots": [
                {"attributes": MICHIGAN, "impressions": 10, "expected_impressions": 30, "floor_cpm": 8},
                {"attributes": OHIO, "impressions": 1, "floor_cpm": 8},
            ]
        },
    )
    close(publisher, sale)
    assert serve(market, publisher, [MICHIGAN] * 3) == [None] * 3
    keen_id, modest_id, _ = (answer(buyer)["id"] for buyer in (keen, modest, without_creative))
    answer(refuser, "decline")

    assert Counter(serve(market, publisher, [MICHIGAN] * 29 + [OHIO])) == {keen_id: 12, modest_id: 17, None: 1}
    late = publisher.post("/decisions", {"attributes": MICHIGAN})["notice_url"]
    assert contract_of(keen)["delivered"] == 12
    save_contingent_supply(market.exchange)

    # The keen buyer displaces 30.00 a thousand. The modest one displaces only the floor, 10.00 before the fee.
    assert market.settle(period, early=True) == {
        "period_id": period,
        "billed": "0.53",
        "paid_to_publishers": "0.424",
        "fees": "0.106",
    }
    bills = [(contract_of(b)["value"], contract_of(b)["billed"]) for b in (keen, modest, without_creative)]
    assert bills == [("0.60", "0.36"), ("0.51", "0.17"), ("0.00", "0.00")]
    assert (keen.get("/ledger")["balances"], refuser.list("/ledger")) == ({"advertiser": "-0.36"}, [])
    assert [contract["value"] for contract in publisher.list("/contingent-contracts")] == [None] * 3
    assert market.http.get(late).json()["code"] == "booking_closed"
    assert serve(market, publisher, [MICHIGAN]) == [None]
    assert market.faults() == []

    keens = ContingentContract.id == keen_id
    for tampering, fault in [
        (update(ContingentContract).where(keens).values(billed_micros=360_002), "not 360000"),
        (update(ContingentContract).where(keens).values(billed_micros=100_000), "whose floors come to 120000"),
        (update(ContingentContract).where(keens).values(billed_micros=360_001), "stands in the ledger"),
        (update(ContingentDelivery).filter_by(contract_id=keen_id).values(impressions=2), "that it values at 100000"),
        (update(RealisedSupply).values(impressions=10**6), "not 120000"),
        (update(ContingentDelivery).values(set_position=3), "match none of its items"),
        (update(ContingentOffer).filter_by(state="declined").values(state="accepted"), "has no contract"),
    ]:
        with market.exchange.database.read() as db:
            db.execute(tampering)
            found = [found for check in CHECKS for found in check(db)]
        assert any(fault in sentence for sentence in found), (fault, found)


@pytest.mark.parametrize("refusal", ["decline", "silence", "no creative in a binding sale"])
def test_the_winner_pays_the_losers_bid_whatever_the_loser_does(market, refusal):
    period, publisher, binding = running_period(market), market.publisher(), "binding" in refusal
    sale = open_sale(publisher, period, (MICHIGAN, 40, 40, 1), binding=binding)
    winner, loser = bid(market, sale, table((1_000, 6))), bid(market, sale, table((1_000, 5)), creatives=[])
    close(publisher, sale)
    assert offer_of(loser)["expected"]["impressions"] == 0
    if binding:
        assert [contract_of(buyer)["state"] for buyer in (winner, loser)] == ["active"] * 2
        assert answer(loser, "decline", 409)["code"] == "offer_accepted"
    elif refusal == "decline":
        answer(loser, "decline")
    answer(winner)
    assert serve(market, publisher, [MICHIGAN] * 30) == [contract_of(winner)["id"]] * 30
    assert market.settle(period, early=True)["billed"] == "0.15"


def test_the_share_of_a_buyer_that_declined_goes_to_nobody_else(start_market, set_time):
    set_time(NEXT_MONTH)
    market = start_market()
    period, publisher = market.period(), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 30, 30, 1))
    refuser, stayer = bid(market, sale, table((10, "0.09"))), bid(market, sale, table((1_000, 5)))
    close(publisher, sale)
    answer(refuser, "decline")
    offered = answer(stayer)["terms"]["expected"]
    served = serve(market, publisher, [MICHIGAN] * 15)
    other_server = start_market()
    served += serve(other_server, Actor(other_server, publisher.api_key), [MICHIGAN] * 15)
    assert (served.count(None), offered["impressions"]) == (10, 20)
    assert market.settle(period, early=True)["billed"] == "0.02"
    assert market.faults() == []


@pytest.mark.parametrize("backend", ["sqlite"])
def test_serving_stops_at_the_most_that_a_contract_can_cost(market):
    period, publisher = running_period(market), market.publisher()
    tagged = {"usertag:10063": "true"}
    sale = open_sale(publisher, period, (tagged, 10, 10, 20))
    buyer = bid(market, sale, table((1_000, 25), targeting=tagged))
    close(publisher, sale)
    contract = answer(buyer)
    assert Counter(serve(market, publisher, [tagged] * 25)) == {contract["id"]: 10, None: 15}
    market.settle(period, early=True)
    assert Decimal(contract_of(buyer)["billed"]) == Decimal("0.2") < Decimal(contract["terms"]["max_total"])


@pytest.mark.parametrize("backend", ["sqlite"])
def test_guaranteed_bookings_come_first_and_the_rest_is_the_realised_supply(market):
    shop = Shop(market, days=300)
    shop.stock((MICHIGAN, 1_000), (OHIO, 1_000))
    booking = shop.book(MICHIGAN, 900, BANNER)
    sale = open_sale(shop.publisher, shop.period)
    buyer = bid(market, sale, table((10_000, 1_000)))
    close(shop.publisher, sale)
    contract = answer(buyer)
    shop.plan()
    served = Counter(serve(market, shop.publisher, [MICHIGAN] * 30 + [OHIO] * 10))
    assert served.keys() == {booking["id"], contract["id"]}
    assert served[booking["id"]] >= 20 and served[contract["id"]] >= 10
    with market.exchange.database.read() as db:
        assert db.scalar(select(func.sum(RealisedSupply.impressions))) == served[contract["id"]]


@pytest.mark.parametrize("backend", ["sqlite"])
@pytest.mark.parametrize(("late_ads", "billed"), [(0, "0.06"), (1, "0.08")])
def test_bills_are_made_before_settlement_takes_its_locks_and_again_if_counts_move(
    market, monkeypatch, late_ads, billed
):
    period, publisher = running_period(market), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 10, 10, 20))
    buyer = bid(market, sale, table((1_000, 25)))
    close(publisher, sale)
    answer(buyer)
    serve(market, publisher, [MICHIGAN] * 3)
    bills, in_transaction = RealisedSale.bills, []

    def watched(realised, buyers):
        in_transaction.append(object_session(realised.contracts[0]) is not None)
        if len(in_transaction) == 1:
            serve(market, publisher, [MICHIGAN] * late_ads)
        return bills(realised, buyers)

    monkeypatch.setattr(RealisedSale, "bills", watched)
    assert market.settle(period, early=True)["billed"] == billed
    assert in_transaction == [False] + [True] * late_ads


def test_valuations_of_absurd_sizes_are_billed_all_the_same():
    def stated(first_cpm, halved_at, *weights, **fields):
        return halving(first_cpm, halved_at, **fields) | {"items": [{"targeting": {}, "weight": w} for w in weights]}

    bids = Bids(
        [
            [stated("0.000001", 10**9, 0.8, 0.8), stated(6, 10**12, 1.0, 1.0)],
            [stated(6, 2_000_000, 1_000.0, 0.8), stated(2, 1_000, 1_000.0, 1.0)],
            [stated(6, 10**12, 0.001, 1.0, 1_000.0, kind="power", exponent=0.5)],
        ]
    )
    supply = Counter({Category(2_000_000, items): n for items, n in [(1459, 384), (1004, 13), (837, 1), (1917, 985)]})
    assert solve(bids.problem(list(supply), list(supply.values()))).certificate.log_gap < 1e-3
    contracts = {buyer: ContingentContract(max_total_micros=10**12) for buyer in range(3)}
    bill = RealisedSale(
        bids,
        contracts,
        supply,
        Counter({(4, Category(2_000_000, 1917)): 985}),
        dict.fromkeys(contracts, 10**9),
        True,
        Counter(),
    ).bills([2])[2]
    assert 985 * 2_000 <= bill.billed_micros < bill.value_micros


def test_a_new_plan_counts_ads_whose_notices_have_not_come():
    bids = Bids([[table((10, 1))]])
    sale = ClosedSale(bids, ["campaign"], Floors(1), 0, {Category(1, 1): 3.0})
    realised = RealisedSale(
        bids,
        {0: ContingentContract(id="contract", max_total_micros=10**9)},
        Counter(),
        Counter(),
        {0: 10**9},
        True,
        Counter(),
    )

    def plan():
        return SaleDispatcher(sale, realised, 1, 0, lambda category, agent: None)

    def ads(dispatcher, impressions):
        return sum(dispatcher.pick(ANY, bool) is not None for _ in range(impressions))

    first = plan()
    assert ads(first, 4) == 4
    second = plan()
    assert (ads(first, 3), ads(second, 50)) == (3, 3)


def test_a_cancelled_contract_pays_for_what_ran_and_stays_a_rival_only_for_that(start_market):
    market = start_market(fee="0.2")
    period, publisher = running_period(market), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 0, 10, 8))
    keen, modest = bid(market, sale, table((5, "0.25"))), bid(market, sale, table((100, 3)))
    close(publisher, sale)
    keen_id, modest_id = answer(keen)["id"], answer(modest)["id"]
    assert Counter(serve(market, publisher, [MICHIGAN] * 20)) == {keen_id: 5, modest_id: 15}
    late = publisher.post("/decisions", {"attributes": MICHIGAN})["notice_url"]

    for party in modest, publisher:
        party.post(f"/contracts/{modest_id}/cancel", {"reason": "No"}, 403)
    cancelled = market.admin.post(f"/contracts/{modest_id}/cancel", {"reason": "Wrong brand"})
    assert market.admin.post(f"/contracts/{modest_id}/cancel", {"reason": "Again"}) == cancelled
    # It displaced only the floor, 10.00 before the fee.
    assert (cancelled["state"], cancelled["billed"], cancelled["lines"]) == ("cancelled", "0.15", [])
    assert contract_of(modest)["cancellation_reason"] == "Wrong brand"
    assert (modest.get("/ledger")["balances"], modest.get("/account")["credit_used"]) == (
        {"advertiser": "-0.15"},
        "0.00",
    )
    for party in modest, publisher:
        (event,) = party.events("contingent_contract_cancelled")
        assert (event["details"]["contract_id"], event["details"]["sale_id"]) == (modest_id, sale)
    assert market.http.get(late).json()["code"] == "booking_closed"
    assert serve(market, publisher, [MICHIGAN] * 4) == [None] * 4
    assert market.faults() == []

    # The keen buyer's five came while the modest one, at 30.00 a thousand, still ran.
    assert market.settle(period, early=True)["billed"] == "0.30"
    assert [(contract_of(b)["state"], contract_of(b)["billed"]) for b in (keen, modest)] == [
        ("settled", "0.15"),
        ("cancelled", "0.15"),
    ]
    assert market.admin.post(f"/contracts/{keen_id}/cancel", {"reason": "Late"}, 409)["code"] == "contract_settled"
    assert market.faults() == []


def test_a_contract_that_is_cancelled_before_traffic_comes_changes_nobodys_bill(market):
    period, publisher = running_period(market), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 0, 10, 10))
    keen, modest = bid(market, sale, table((5, "0.25"))), bid(market, sale, table((100, 3)))
    close(publisher, sale)
    keen_id = answer(keen)["id"]
    assert market.admin.post(f"/contracts/{answer(modest)['id']}/cancel", {"reason": "Gone"})["billed"] == "0.00"
    assert Counter(serve(market, publisher, [MICHIGAN] * 20)) == {keen_id: 5, None: 15}
    assert market.settle(period, early=True)["billed"] == "0.15"


def test_both_sides_read_a_contingent_contracts_days_and_creatives_as_they_do_a_bookings(market):
    period, publisher = running_period(market), market.publisher()
    sale = open_sale(publisher, period, (MICHIGAN, 0, 100, 1))
    buyer = bid(market, sale, table((100, 3)))
    close(publisher, sale)
    contract, today = answer(buyer)["id"], str(datetime.now(UTC).date())
    serve(market, publisher, [MICHIGAN] * 3)
    for party in publisher, buyer, market.admin:
        report = party.get(f"/bookings/{contract}/pacing")
        assert party.list("/pacing", contract_id=contract) == [report]
        assert [(day["day"], day["delivered"]) for day in report["days"]] == [(today, 3)]
        assert (report["status"], report["delivered"], report["billable"]) == ("on_pace", 3, None)
        assert f'"{today}",3,' in party.request("GET", "/pacing.csv", params={"contract_id": contract}).text
        assert [c["image_url"] for c in party.list(f"/bookings/{contract}/creatives")] == [BANNER["image_url"]]
        assert party.list("/pacing") == []
    for stranger in market.publisher(), market.advertiser():
        for path in f"/bookings/{contract}/pacing", f"/bookings/{contract}/creatives":
            stranger.get(path, 404)
        stranger.get("/pacing", 404, contract_id=contract)
    market.settle(period, early=True)
    report = buyer.get(f"/bookings/{contract}/pacing")
    assert (report["status"], report["billable"]) == ("complete", "0.003")
