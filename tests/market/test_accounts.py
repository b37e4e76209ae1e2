"""Accounts, keys, periods, and what every route shares."""

from datetime import date

from sqlalchemy import select

from exchange.infra.tables import Base
from tests.support.market import ADMIN_KEY, Actor


def everything_stored(market):
    with market.exchange.database.read() as db:
        return repr([db.execute(select(table)).all() for table in Base.metadata.sorted_tables])


def test_no_key_is_stored_yet_a_retry_gets_the_same_one(market):
    body, once = {"name": "Acme", "role": "advertiser"}, {"Idempotency-Key": "a"}
    created = market.admin.post("/accounts", body, 201, headers=once)

    assert market.admin.post("/accounts", dict(reversed(body.items())), 201, headers=once) == created
    assert market.admin.post("/accounts", body | {"name": "Other"}, 409, headers=once)["code"] == "idempotency_conflict"
    assert [account["name"] for account in market.admin.list("/accounts", role="advertiser")] == ["Acme"]
    stored = everything_stored(market)
    assert "Acme" in stored
    assert created["api_key"] not in stored
    assert ADMIN_KEY not in stored


def test_keys_rotate_and_a_revoked_one_stops_at_once(market):
    old = market.advertiser()
    keys = f"/accounts/{old.id}/keys"
    [first] = old.list(keys)
    assert old.delete(f"{keys}/{first['id']}", 409)["code"] == "last_key"

    second = old.post(keys)
    new = Actor(market, second["api_key"])
    new.delete(f"{keys}/{first['id']}")
    assert old.get("/account", 401)["code"] == "unauthenticated"
    assert new.get("/account")["id"] == old.id

    market.admin.delete(f"{keys}/{second['id']}")
    new.get("/account", 401)
    assert [action["action"] for action in market.admin.list("/admin-actions")] == ["account_created", "key_revoked"]


def test_lists_come_a_page_at_a_time_in_either_order(market):
    buyer = market.advertiser()
    ids = [buyer.campaign(f"Campaign {number}") for number in range(5)]
    assert len(buyer.get("/campaigns", limit=2)["data"]) == 2
    assert [campaign["id"] for campaign in buyer.list("/campaigns", limit=2)] == ids
    assert [campaign["id"] for campaign in buyer.list("/campaigns", limit=2, newest_first=True)] == ids[::-1]


def test_bad_input_names_its_field_and_stores_nothing(market):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    demand = f"/campaigns/{buyer.campaign()}/demand"
    days = {"name": "p", "starts_on": "2031-05-01", "ends_on": "2031-05-31"}
    line = {"targeting": {}, "impressions": 1}

    def lines(*rows):
        return {"period_id": period, "lines": list(rows)}

    before = everything_stored(market)
    for send, path, body, field in [
        (market.admin.post, "/accounts", {"name": " ", "role": "admin"}, "name"),
        (market.admin.post, "/accounts", {"name": "a\0b", "role": "admin"}, "name"),
        (market.admin.post, "/accounts", {"name": "a", "role": "king"}, "role"),
        (market.admin.post, "/accounts", {"name": "a", "role": "publisher", "credit_limit": 1}, "credit_limit"),
        (market.admin.post, "/periods", days | {"ends_on": "2031-04-30"}, "ends_on"),
        (market.admin.post, "/periods", days | {"ends_on": "2033-01-01"}, "ends_on"),
        (market.admin.post, "/periods", days | {"time_zone": "Mars/Olympus"}, "time_zone"),
        (market.admin.post, "/periods", days | {"schedule": "often"}, "schedule"),
        (market.admin.post, "/periods", days | {"timezone": "UTC"}, "timezone"),
        (publisher.put, "/floors", {"default_cpm": -1}, "default_cpm"),
        (publisher.put, "/floors", {"default_cpm": "NaN"}, "default_cpm"),
        (publisher.put, "/floors", {"default_cpm": "1.0000001"}, "default_cpm"),
        (
            publisher.put,
            "/floors",
            {"default_cpm": 1, "rules": [{"targeting": {"a": []}, "cpm": 1}]},
            "rules[0].targeting.a",
        ),
        (buyer.post, demand, lines(line | {"impressions": -1}), "lines[0].impressions"),
        (buyer.post, demand, lines(line | {"impressions": True}), "lines[0].impressions"),
        (buyer.post, demand, lines(line | {"targeting": "all"}), "lines[0].targeting"),
        (buyer.post, demand, lines(line, line), "lines"),
        (buyer.post, demand, lines(line | {"impressions": 0}), "lines"),
        (buyer.post, demand, lines(), "lines"),
        (buyer.post, demand, lines(line) | {"budget": 0}, "budget"),
    ]:
        assert [fault["field"] for fault in send(path, body, 422)["errors"]] == [field], body
    broken = buyer.post(demand, status=422, content=b"{", headers={"Content-Type": "application/json"})
    assert "not valid JSON" in broken["detail"]
    assert everything_stored(market) == before


def test_size_and_rate_have_limits(start_market):
    market = start_market(max_body_bytes=1_000, max_upload_bytes=2_000, requests_per_second=1.5)
    publisher = market.publisher()
    assert market.admin.post("/accounts", {"name": "x" * 2_000, "role": "admin"}, 413)["code"] == "too_large"
    assert "2,000 bytes" in publisher.post("/logs", status=413, content=iter([b"a,b\n" * 300] * 2))["detail"]
    refused = market.until(lambda: (answer := publisher.request("GET", "/account")).status_code == 429 and [answer])
    assert refused[0].headers["Retry-After"] == "1"


def test_a_period_that_starts_on_a_clock_change_keeps_its_days(market):
    spring = market.period(date(2031, 3, 9), days=2, time_zone="America/New_York")
    period = market.admin.get(f"/periods/{spring}")
    assert (period["starts_at"], period["ends_at"]) == ("2031-03-09T05:00:00Z", "2031-03-11T04:00:00Z")

    # In Santiago the clocks skip midnight itself.
    skipped = market.period(date(2031, 9, 7), days=1, time_zone="America/Santiago")
    period = market.admin.get(f"/periods/{skipped}")
    assert (period["starts_at"], period["ends_at"]) == ("2031-09-07T04:00:00Z", "2031-09-08T03:00:00Z")
    inventory = market.publisher().declare(skipped, ({}, 1_000, 1))
    assert ([day["day"] for day in inventory["days"]], inventory["available"]) == (["2031-09-07"], 1_000)


def test_a_change_to_a_period_touches_only_the_fields_sent(market):
    path = f"/periods/{market.period(max_goods=5, time_zone='Asia/Kolkata')}"
    scheduled = market.admin.patch(path, {"schedule": "0 9 * * *"})
    assert (scheduled["max_goods"], scheduled["next_clearing_at"][10:]) == (5, "T03:30:00Z")
    assert market.admin.patch(path, {"name": "June"})["schedule"] == "0 9 * * *"
    assert market.admin.patch(path, {"schedule": None})["next_clearing_at"] is None
