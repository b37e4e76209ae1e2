"""Delivery, settlement, statements, events and the audit."""

import csv
from datetime import date, timedelta

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from tests.support.market import NEXT_MONTH

MICHIGAN = {"state": "mi"}
PAST = date(2024, 6, 1)


def report(publisher, booking, *impressions, status=None, first_day=PAST):
    rows = [
        {"booking_id": booking["id"], "day": str(first_day + timedelta(day)), "impressions": count}
        for day, count in enumerate(impressions)
    ]
    return publisher.post("/deliveries", {"rows": rows}, status)


def test_settlement_bills_delivery_up_to_the_goal_and_pays_floors_after_the_fee(start_market):
    market = start_market(fee="0.15")
    period, short, generous, buyer = market.period(PAST), market.publisher(), market.publisher(), market.advertiser()
    for publisher in (short, generous):
        publisher.declare(period, (MICHIGAN, 100_000, 2))
    buyer.demand(period, (MICHIGAN, 20_000))
    market.clear(period)
    contract = buyer.accept()
    assert (contract["lines"][0]["cpm"], contract["total"]) == ("2.36", "47.20"), "2.35 less 15% would be under 2.00"
    assert market.admin.get("/ledger")["balances"] == {"advertiser": "-47.20", "escrow": "47.20"}

    [half], [whole] = short.list("/bookings"), generous.list("/bookings")
    report(short, half, 9_000, 1_000)
    assert report(short, half, 4_000)["delivered"] == {half["id"]: 5_000}, "a day reported again is replaced"
    report(generous, whole, 8_000, 8_000)
    report(generous, half, 1, status=404)
    assert report(short, half, *[1] * 11, status=422)["errors"][0]["field"] == "rows[10].day"

    totals = market.settle(period)
    assert totals == {"period_id": period, "billed": "35.40", "paid_to_publishers": "30.09", "fees": "5.31"}
    assert market.settle(period) == totals
    assert [actor.get("/ledger")["balances"] for actor in (buyer, short, generous)] == [
        {"advertiser": "-35.40"},
        {"publisher": "10.03"},
        {"publisher": "20.06"},
    ]
    assert market.admin.get("/ledger")["balances"]["escrow"] == "0.00"
    assert [actor.list("/contracts")[0]["billed"] for actor in (buyer, short)] == ["35.40", "11.80"]
    assert report(short, half, 9_000, status=409)["code"] == "booking_closed"
    assert buyer.demand(period, (MICHIGAN, 1), status=409)["code"] == "period_closed"
    assert buyer.get("/account")["credit_used"] == "0.00"
    assert market.faults() == []


def test_a_period_settles_early_only_on_request_and_then_holds_no_stock(market, set_time):
    set_time(today := NEXT_MONTH)
    period, twin = market.period(today), market.period(today)
    publisher, buyer, undecided = market.publisher(), market.advertiser(), market.advertiser()
    for each in (period, twin):
        publisher.declare(each, (MICHIGAN, 100_000, 2))
    for advertiser in (buyer, undecided):
        advertiser.demand(period, (MICHIGAN, 10_000))
    market.clear(period)
    buyer.accept()
    [booking] = publisher.list("/bookings")
    report(publisher, booking, 500, 500, 500, first_day=today, status=422)
    report(publisher, booking, 500, first_day=today)
    assert buyer.quote(twin, MICHIGAN)["available"] == 80_000

    assert market.admin.post(f"/periods/{period}/settlement", status=409)["code"] == "period_not_ended"
    assert market.settle(period, early=True)["billed"] == "1.00"
    assert undecided.last_offer()["state"] == "expired"
    assert buyer.quote(twin, MICHIGAN)["available"] == 100_000


def test_anothers_report_is_refused_and_not_empty_and_text_stays_text(market):
    period, publisher = market.period(PAST, mode="continuous", name="@SUM(A1)"), market.publisher("Ça; =1+1")
    buyer, stranger = market.advertiser('=HYPERLINK("x")'), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, "4.51"))
    contract = buyer.purchase(period, (MICHIGAN, 1_000), campaign=buyer.campaign("-2+3\nx"))
    stranger.get("/ledger", 404, account_id=buyer.id)
    stranger.get("/ledger.csv", 404, account_id=buyer.id)
    stranger.get("/bookings", 404, contract_id=contract["id"])
    stranger.get("/offers", 404, campaign_id=contract["campaign_id"])
    stranger.get("/contracts", 404, campaign_id=contract["campaign_id"])
    buyer.get("/contracts", 404, period_id="per_unknown")

    def download(actor, path):
        return list(csv.DictReader(actor.request("GET", path).text.splitlines(keepends=True)))

    [entry], [booking] = download(buyer, "/ledger.csv"), download(publisher, "/bookings.csv")
    assert (entry["account"], entry["period"], entry["amount"]) == ('\'=HYPERLINK("x")', "'@SUM(A1)", "-4.51")
    assert (booking["campaign"], booking["publisher"], booking["cpm"]) == ("'-2+3\nx", "Ça; =1+1", "4.51")


def test_each_account_has_its_own_ordered_feed(market):
    period, publisher, buyer = market.period(PAST), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    buyer.demand(period, (MICHIGAN, 10_000))
    market.clear(period)
    assert [(event["number"], event["kind"]) for event in buyer.list("/events")] == [
        (1, "rate_card_published"),
        (2, "offer_made"),
    ]
    buyer.accept()
    market.settle(period)

    later = buyer.list("/events", cursor=2, limit=1)
    assert [(event["number"], event["kind"]) for event in later] == [(3, "contract_made"), (4, "contract_settled")]
    assert [event["kind"] for event in publisher.list("/events")] == [
        "rate_card_published",
        "booking_made",
        "stock_limited",
        "period_settled",
    ]


def test_the_ledger_cannot_be_edited_and_the_audit_finds_every_other_tampering(market):
    settled, period = market.period(PAST), market.period()
    publisher, buyer = market.publisher(), market.advertiser()
    for each in (settled, period):
        publisher.declare(each, (MICHIGAN, 10_000, 2))
        buyer.demand(each, (MICHIGAN, 10_000))
        market.clear(each)
        buyer.accept()
    report(publisher, publisher.list("/bookings")[0], 4_000)
    market.settle(settled)

    def execute(statement):
        market.exchange.database.write(lambda db: db.execute(text(statement)))

    for statement in (
        "UPDATE ledger_entries SET amount_micros = 0",
        "DELETE FROM ledger_entries",
        "DELETE FROM admin_actions",
    ):
        with pytest.raises(DBAPIError, match="append-only"):
            execute(statement)
    for table, column, fault in [
        ("bookings", "impressions", "is oversold by 1 impressions"),
        ("bookings", "cpm_micros", "do not add up to its lines"),
        ("contracts", "total_micros", "differs from"),
        ("contracts", "billed_micros", "is billed"),
        ("deliveries", "reported", "stands in the ledger as"),
        ("periods", "rate_card_version", "with the cards"),
    ]:
        execute(f"UPDATE {table} SET {column} = {column} + 1")
        assert any(fault in found for found in market.faults()), fault
        execute(f"UPDATE {table} SET {column} = {column} - 1")
    for entry, amount, unbalanced in [("ent_a", 1, True), ("ent_b", -1, False)]:
        execute(
            f"INSERT INTO ledger_entries SELECT '{entry}', min(id), 'fees', NULL, {amount} FROM ledger_transactions"
        )
        assert any("adds up to 1 micros" in found for found in market.faults()) == unbalanced


def test_the_worked_example_of_the_manual(market):
    period, publisher, a, b = market.period(PAST), market.publisher(), market.advertiser(), market.advertiser()
    ohio, campaign = {"state": "oh"}, b.campaign()
    publisher.declare(period, (MICHIGAN, 100_000, 2), (ohio, 300_000, 2))
    a.demand(period, (MICHIGAN, 150_000))
    b.put(f"/campaigns/{campaign}/utility", {"rho": 0, "items": [{"targeting": MICHIGAN, "weight": 1}]})
    b.demand(period, (MICHIGAN, 100_000), (ohio, 100_000), campaign=campaign)
    market.clear(period)

    offered = [[(line["impressions"], line["cpm"]) for line in buyer.last_offer()["lines"]] for buyer in (a, b)]
    assert offered == [[(60_000, "5.00")], [(40_000, "5.00"), (100_000, "2.00")]]
    b.accept()
    for booking, impressions in zip(publisher.list("/bookings"), (40_000, 90_000), strict=True):
        report(publisher, booking, impressions)
    assert market.settle(period)["billed"] == "380.00"
