from datetime import UTC, datetime, timedelta

from exchange.market.guaranteed.tables import Delivery

MICHIGAN = {"state": "mi"}
FIRST_DAY = datetime.now(UTC).date() - timedelta(20)
AMOUNTS = "billed", "paid_to_publishers", "fees"


def test_a_dry_run_shows_the_amounts_that_settling_then_bills_and_what_looks_wrong(start_market):
    market = start_market(fee="0.15")
    period, publisher, buyer = market.period(FIRST_DAY, mode="continuous"), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 7_000_000, "1.70"))
    contracts = [buyer.purchase(period, (MICHIGAN, size)) for size in (3_000_000, 20_000, 10_000, 5_001, 4_000)]
    typed, silent, disputed, sound, cancelled = (booking["id"] for booking in buyer.list("/bookings"))
    days = [str(FIRST_DAY + timedelta(day)) for day in range(2)]
    market.exchange.database.write(lambda db: db.add(Delivery(booking_id=disputed, day=FIRST_DAY, counted=6_000)))
    rows = [(typed, 1, 5_000_000), (disputed, 0, 9_000), (sound, 0, 3_333), (cancelled, 0, 1_000)]
    publisher.post("/deliveries", {"rows": [{"booking_id": b, "day": days[d], "impressions": n} for b, d, n in rows]})
    market.admin.post(f"/contracts/{contracts[-1]['id']}/cancel", {"reason": "Asked to"})

    booking = buyer.get(f"/bookings/{disputed}")
    assert (booking["counted"], booking["reported"], booking["delivered"]) == (6_000, 9_000, 9_000)
    ledger, preview = market.admin.list("/ledger"), market.settle(period, dry_run=True)
    assert [(doubt["kind"], doubt["booking_id"], doubt["amount"]) for doubt in preview["doubts"]] == [
        ("over_forecast", typed, "6000.00"),
        ("no_delivery", silent, "40.00"),
        ("over_counted", disputed, "6.00"),
    ]
    assert (preview["billed"], market.admin.list("/ledger")) == ("6026.666", ledger)
    [outcome] = preview["publishers"]
    assert (outcome["billed"], outcome["owed_impressions"], outcome["limited"]) == ("6026.666", 3_036_001, False)
    assert outcome["short_impressions"] == 20_000 + 1_000 + 1_668
    settled = market.settle(period)
    assert [preview[name] for name in AMOUNTS] == [settled[name] for name in AMOUNTS]
