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
