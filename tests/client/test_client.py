"""What the client adds to the API: types, pages, retries, and errors."""

import socket
from datetime import timedelta
from decimal import Decimal

import pytest

from exchange.client import Client, ExchangeError, connection
from exchange.decide import DeliveryPlan
from tests.support.market import NEXT_MONTH

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

MICHIGAN = {"state": "mi"}


def test_a_whole_trade_through_the_client(market, tmp_path, monkeypatch, set_time):
    monkeypatch.setattr(connection, "_PAGE_SIZE", 2)
    set_time(today := NEXT_MONTH)
    admin = Client(market.url, market.admin.api_key)
    publisher, buyer = (
        Client(market.url, admin.accounts.create("A", role).api_key) for role in ("publisher", "advertiser")
    )
    assert [account.role for account in admin.accounts.list()] == ["admin", "publisher", "advertiser"]
    with market.running_jobs():
        period = admin.periods.open("Now", today, today + timedelta(1), mode="continuous")
        publisher.inventory.declare(
            period.id, [{"attributes": MICHIGAN, "impressions": 9_000, "floor_cpm": Decimal("4.51")}]
        )
        assert publisher.inventory.supply_tree(period.id).nodes == []
        campaign = buyer.campaigns.create("Spring")
        buyer.campaigns.add_creative(campaign.id, 300, 250, "https://spoke.example/", markup="Ad")
        quote = buyer.prices.quote(period.id, MICHIGAN)
        line = {"targeting": MICHIGAN, "impressions": quote.available, "cpm": quote.cpm}
        contract = buyer.campaigns.purchase(campaign.id, period.id, [line], rate_card_version=quote.rate_card_version)
        assert contract.total == -buyer.ledger.balances()["advertiser"] == Decimal("40.59")
        buyer.campaigns.retract_utility(campaign.id)
        assert buyer.contracts.set_serving(contract.id, count_unknown=["state"]).count_unknown == ["state"]

        [booking] = publisher.bookings.list()
        assert publisher.bookings.get(booking.id) == booking
        assert publisher.bookings.set_serving(booking.id, priority=2).priority == 2
        assert publisher.serving.set_settings(objective="kl").objective == "kl"
        assert [creative.markup for creative in publisher.bookings.creatives(booking.id)] == ["Ad"]
        assert [planned.booking_id for planned in publisher.serving.replan().bookings] == [booking.id]
        (tmp_path / "plan.json").write_text(publisher.serving.plan_file())
        assert list(DeliveryPlan.load(tmp_path / "plan.json").shares(MICHIGAN)) == [booking.id]
        assert publisher.serving.decide({"state": "oh"}).booking_id is None
        assert len(publisher.serving.reserve_notices(booking.id, 3).notice_urls) == 3

        assert admin.clearings.result(admin.clearings.run(period.id).id)["prices"] == [pytest.approx(4.51)]
        with pytest.raises(ExchangeError) as failed:
            admin.clearings.run(period.id, deadline_seconds=1e-9)
        assert failed.value.code == "deadline_exceeded"
    assert [action.action for action in admin.events.admin_actions()][:2] == ["account_created"] * 2


def test_an_id_cannot_reach_another_route(market):
    with Client(market.url, market.admin.api_key) as admin:
        for mistyped in ("", "..", "../accounts", "x?y"):
            with pytest.raises(ExchangeError) as refused:
                admin.periods.get(mistyped)
            assert refused.value.status == 404


def test_a_request_whose_answer_is_lost_takes_effect_once(market, monkeypatch):
    buyer = Client(market.url, market.advertiser().api_key)
    send, losses = buyer._connection._http.request, [True]

    def lossy(*arguments, **options):
        response = send(*arguments, **options)
        if losses and losses.pop():
            raise connection.httpx.ReadError("the answer was lost")
        return response

    monkeypatch.setattr(buyer._connection._http, "request", lossy)
    created = buyer.campaigns.create("Once")
    assert list(buyer.campaigns.list()) == [created]


def test_no_server_is_a_clear_error(backend, monkeypatch):
    monkeypatch.setattr(connection, "_PAUSES_BETWEEN_TRIES", (0,))
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ExchangeError, match=r"No answer from http://127\.0\.0\.1"):
            Client(f"http://127.0.0.1:{unheard.getsockname()[1]}", "key").accounts.get()


def test_an_order_with_dates_labels_and_terms_through_the_client(market):
    seller = market.publisher("Gazette")
    admin, publisher, buyer = (Client(market.url, it.api_key) for it in (market.admin, seller, market.advertiser()))
    day = [NEXT_MONTH + timedelta(offset) for offset in range(4)]
    terms = {"mode": "continuous", "cancellation_days": None, "cancellation_share": Decimal("0.5")}
    periods = [admin.periods.open("Two days", day[first], day[first + 1], **terms) for first in (0, 2)]
    for period in periods:
        lots = [{"attributes": {"geo_id": geo}, "impressions": 2_000, "floor_cpm": 2} for geo in (124, 187)]
        publisher.inventory.declare(period.id, lots)
    labels = publisher.vocabulary.set_labels([{"attribute": "geo_id", "values": {124: "North", 187: "South"}}])
    assert labels == publisher.vocabulary.labels() and labels.labels[0].name == "geo"
    assert admin.vocabulary.set_aliases(values={"geo": {"up": "north"}}) == buyer.vocabulary.aliases()

    campaign = buyer.campaigns.create("Spring", only_publishers=[each.id for each in buyer.accounts.publishers()])
    assert buyer.campaigns.change(campaign.id, paused=True).only_publishers == [seller.id]
    assert buyer.campaigns.change(campaign.id, only_publishers=None).only_publishers is None
    south, days = {"geo": {"not": "up"}}, {"starts_on": day[1], "ends_on": day[3]}
    quotes = buyer.prices.quote_order(south, **days, purchase=True, campaign_id=campaign.id)
    assert [(quote.starts_on, quote.available) for quote in quotes] == [(day[1], 1_000), (day[2], 2_000)]
    lines = [{"targeting": south, "impressions": 3_000}]
    order = buyer.campaigns.place_order(campaign.id, lines, **days, max_cpm=2, purchase=True)
    assert buyer.campaigns.order(campaign.id, order.id).contracts == order.contracts

    creative = buyer.campaigns.add_creative(campaign.id, 300, 250, "https://a.example/", markup="Ad", ends_on=day[2])
    assert publisher.blocks.set(domains=["bets.example"], require_approval=True) == publisher.blocks.get()
    assert [(each.id, each.ends_on) for each in publisher.reviews.list(status="pending")] == [(creative.id, day[2])]
    assert publisher.reviews.reject(creative.id, "Dull").reviews[0].reason == "Dull"
    assert publisher.reviews.approve(creative.id).reviews[0].status == "approved"

    with pytest.raises(ExchangeError) as refused:
        buyer.contracts.cancel(order.contracts[1].id, "Plans", max_fee=1)
    assert (refused.value.code, refused.value.problem["cancellation_fee"]) == ("price_changed", "2.00")
    assert buyer.contracts.cancel(order.contracts[1].id, "Plans", part="all", max_fee=2).billed == 2
    admin.periods.delete(admin.periods.open("Oops", "2090-01-01", "2090-01-01").id)
    assert [period.id for period in admin.periods.list()] == [period.id for period in periods]
