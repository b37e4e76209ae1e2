import base64
import time
from collections import Counter
from datetime import timedelta

import pytest
from sqlalchemy import update

from exchange.decide import DeliveryPlan
from exchange.engine.delivery import planning
from exchange.errors import NotFound
from exchange.infra.clock import now
from exchange.market.contingent.serving import ContingentServing
from exchange.market.notices import reservations
from exchange.market.notices import tokens as notices
from exchange.market.plans.schedule import request_due_plans
from exchange.market.plans.tables import StoredPlan
from tests.support.market import Actor
from tests.support.serving import BANNER, at_once

MI, OH = {"state": "mi"}, {"state": "oh"}
NOTHING = {"booking_id": None, "creative": None, "notice_url": None}
sqlite_only = pytest.mark.parametrize("backend", ["sqlite"])


def test_a_booking_is_planned_served_counted_once_reported_and_billed(market, shop):
    shop.stock((MI, 1000), (OH, 1000))
    booking = shop.book(MI, 700, BANNER)
    request_due_plans(market.exchange)
    market.until(lambda: shop.publisher.request("GET", "/delivery-plan").is_success)

    assert shop.decide(OH) == shop.decide(MI, sizes=["728x90"]) == NOTHING
    ads = [shop.first_ad({"State": " MI", "never seen": 1}, sizes=["728x90", "300x250"]) for _ in range(3)]
    assert ads[0]["booking_id"] == booking["id"]
    assert ads[0]["creative"]["landing_domain"] == "shop.example.com"
    assert shop.pacing(booking)["delivered"] == 0
    assert {r.status_code for r in at_once(shop.notify, [ad["notice_url"] for ad in ads[:2]] * 6)} == {204}
    assert market.http.post(ads[0]["notice_url"]).status_code == 204
    url = ads[2]["notice_url"]
    altered = [
        url[:-9] + ("A" if url[-9] != "A" else "B") + url[-8:],
        url[:-1],
        f"{url}A",
        f"{url}!",
        f"{url}.é",
        f"{url}é",
    ]
    assert {shop.notify(address).status_code for address in altered} == {404}

    (report,) = shop.publisher.list("/pacing")
    assert (report["delivered"], report["billable"], report["status"]) == (2, "0.004", "on_pace")
    assert [(day["day"], day["delivered"]) for day in shop.pacing(booking)["days"]] == [(str(shop.today), 2)]
    assert f'"{shop.today}",2,' in shop.advertiser.request("GET", "/pacing.csv").text
    for stranger in market.publisher(), market.advertiser():
        stranger.get(f"/bookings/{booking['id']}/pacing", 404)
        stranger.get(f"/bookings/{booking['id']}/creatives", 404)

    assert market.settle(shop.period, early=True)["billed"] == "0.004"
    assert [shop.notify(ads[2]["notice_url"]).json()["code"] for _ in range(2)] == ["booking_closed"] * 2
    assert shop.pacing(booking)["status"] == "ended_short"
    shop.refresh()
    assert [shop.decide(MI) for _ in range(10)] == [NOTHING] * 10


def test_two_servers_under_concurrent_requests_serve_exactly_the_goal(market, start_market, shop):
    shop.stock((MI, 70))
    booking = shop.book(MI, 60, BANNER)
    shop.plan()
    servers = [shop.publisher, Actor(start_market(), shop.publisher.api_key)]

    def ask(turn):
        return servers[turn % 2].post("/decisions", {"attributes": MI})["notice_url"]

    urls = []
    market.until(lambda: urls.extend(filter(None, at_once(ask, range(90)))) or len(urls) >= 60)
    assert len(urls) == len(set(urls)) == 60
    at_once(servers[1].market.http.get, urls)
    shop.refresh()
    assert not any(map(ask, range(10)))
    assert (shop.pacing(booking)["delivered"], shop.pacing(booking)["status"]) == (60, "complete")


def test_ads_that_are_never_shown_are_served_again_and_billing_stops_at_the_goal(market, shop, monkeypatch):
    minute = reservations.this_minute()
    monkeypatch.setattr(reservations, "this_minute", lambda: minute)
    shop.stock((MI, 24))
    booking = shop.book(MI, 20, BANNER)
    shop.plan()
    first = shop.first_ad(MI)["notice_url"]
    minute += 1  # What was left of the first minute's block is given back.
    late = [shop.first_ad(MI)["notice_url"] for _ in range(19)]
    assert shop.notify(first).is_success
    assert [shop.decide(MI) for _ in range(5)] == [NOTHING] * 5

    minute += reservations.HOLD_MINUTES + 1
    again = shop.publisher.post(f"/bookings/{booking['id']}/notices", {"count": 50})["notice_urls"]
    assert len(again) == 19
    at_once(shop.notify, again + late[:5])
    assert shop.pacing(booking)["delivered"] == 25
    monkeypatch.setattr(notices, "LIFETIME_SECONDS", -1)
    assert shop.notify(late[5]).json()["code"] == "notice_expired"
    assert market.settle(shop.period, early=True)["billed"] == "0.04"


@sqlite_only
def test_an_unknown_gender_counts_in_part_once_the_advertiser_allows_it(shop):
    shop.stock(({"gender": "m"}, 550), ({"gender": "f"}, 450), ({}, 1000))
    booking = shop.book({"gender": "m"}, 480, BANNER)
    shop.plan()
    assert [shop.decide({}) for _ in range(10)] == [NOTHING] * 10

    path = f"/contracts/{booking['contract_id']}/serving"
    shop.publisher.put(path, {"count_unknown": ["gender"]}, 403)
    shop.advertiser.put(path, {"count_unknown": ["age"]}, 422)
    shop.advertiser.put(path, {"count_unknown": ["Gender"]})
    shop.plan()
    token = shop.first_ad({"gender": None})["notice_url"].rpartition("/")[2]
    assert shop.market.exchange.shared(notices.SigningKey).signer().read(token).rate == 0.55

    local = DeliveryPlan(shop.publisher.get("/delivery-plan.json"), seed=0)
    assert {local.decide({}) for _ in range(50)} == {(booking["id"], 0.55), None}
    urls = shop.publisher.post(f"/bookings/{booking['id']}/notices", {"count": 200})["notice_urls"]
    at_once(shop.notify, [f"{url}?rate=0.55" for url in urls])
    assert 75 <= shop.pacing(booking)["delivered"] <= 145  # 110, give or take five deviations.


@sqlite_only
def test_a_long_booking_makes_room_for_a_short_one_and_a_later_one_waits_its_turn(market, shop):
    shop.stock((MI, 100_000))
    week = market.period(shop.today + timedelta(1), 2, mode="continuous")
    shop.publisher.declare(week, (MI, 20_000, None))
    long, short = shop.book(MI, 50_000, BANNER), shop.book(MI, 16_000, BANNER, period=week)
    assert [row["projected_shortfall"] for row in shop.plan().values()] == [0, 0]
    local = DeliveryPlan(shop.publisher.get("/delivery-plan.json"))
    today, tomorrow = local.shares(MI), local.shares(MI, at=time.time() + 86_400)
    assert list(today) == [long["id"]]
    assert today[long["id"]] > 0.6 > 0.2 > tomorrow[long["id"]]
    assert tomorrow[short["id"]] > 0.8
    assert set(Counter(shop.decide(MI)["booking_id"] for _ in range(30))) <= {long["id"], None}
    assert shop.pacing(short)["status"] == "upcoming"
    shop.publisher.post(f"/bookings/{short['id']}/notices", {"count": 1}, 409)


def test_the_plan_is_remade_on_schedule_and_names_what_will_fall_short(market, shop, monkeypatch):
    shop.stock((MI, 10_000))
    booking = shop.book(MI, 8_000, BANNER)
    assert shop.plan()[booking["id"]]["projected_shortfall"] == 0
    shop.publisher.post(
        "/deliveries", {"rows": [{"booking_id": booking["id"], "day": str(shop.today), "impressions": 50}]}
    )
    market.exchange.database.write(lambda db: db.execute(update(StoredPlan).values(next_at=now())))
    request_due_plans(market.exchange)
    market.until(lambda: shop.publisher.get("/delivery-plan")["bookings"][0]["remaining"] == 7_950)

    shop.stock((MI, 1_000))
    request_due_plans(market.exchange)
    (warning,) = market.until(lambda: shop.publisher.events("booking_behind"))
    assert shop.pacing(booking)["projected_shortfall"] == warning["details"]["projected_shortfall"] > 4_000
    shop.refresh()
    assert shop.decide(MI)["booking_id"] == booking["id"]
    shop.plan()
    assert len(shop.publisher.events("booking_behind")) == 1

    monkeypatch.setattr(planning, "MAX_CONTRACTS", 0)
    jobs = [shop.publisher.post("/delivery-plan", status=202) for _ in range(2)]
    assert jobs[0]["id"] == jobs[1]["id"]
    shop.publisher.wait(jobs[0], "failed")
    shop.refresh()
    assert "at most 0 bookings" in shop.publisher.get("/delivery-plan")["error"]
    assert shop.decide(MI)["booking_id"] == booking["id"]


@sqlite_only
def test_only_a_booking_with_a_creative_is_served_and_markup_stays_text(market, shop):
    shop.stock((MI, 100))
    booking = shop.book(MI, 85)
    path = f"/campaigns/{booking['campaign_id']}/creatives"
    shop.plan()
    assert (shop.decide(MI), shop.pacing(booking)["status"]) == (NOTHING, "no_creative")
    for fault in {"markup": "<b>"}, {"image_url": None}, {"landing_url": "javascript:alert(1)"}, {"width": 0}:
        shop.advertiser.post(path, BANNER | fault, 422)
    market.advertiser().post(path, BANNER, 404)

    image = shop.advertiser.post(path, BANNER | {"landing_url": "https://a.example/?a=1&b='x"})
    assert image["markup"].startswith('<a href="https://a.example/?a=1&amp;b=%27x"')
    shop.advertiser.delete(f"{path}/{image['id']}")
    script = shop.advertiser.post(path, BANNER | {"image_url": None, "markup": "<script>run()</script>"})
    listed = shop.publisher.request("GET", f"/bookings/{booking['id']}/creatives")
    assert (listed.headers["content-type"], listed.json()["data"]) == ("application/json", [script])
    shop.refresh()
    assert {shop.first_ad(MI)["creative"]["markup"] for _ in range(8)} == {"<script>run()</script>"}


@sqlite_only
def test_the_decision_route_keeps_the_rules_of_every_other_route(market, shop):
    shop.stock((MI, 100))
    shop.book(MI, 85, BANNER)
    shop.plan()
    assert market.http.post("/v1/decisions", json={"attributes": MI}).status_code == 401
    Actor(market, "wrong").post("/decisions", {"attributes": MI}, 401)
    shop.advertiser.post("/decisions", {"attributes": MI}, 403)
    assert market.publisher().post("/decisions", {"attributes": MI}) == NOTHING
    assert (
        shop.publisher.post("/decisions", {"attributes": MI, "sizes": ["big"]}, 422)["errors"][0]["field"] == "sizes[0]"
    )
    assert "not valid JSON" in shop.publisher.post("/decisions", status=422, content=b"{")["detail"]
    shop.publisher.post("/decisions", {"attributes": {"a": "x" * 200_000}}, 413)
    assert shop.decide({"": [], "state": {"a": [None]}, "b": 1e300, "c": "\0"}) == NOTHING

    once = {"headers": {"Idempotency-Key": "k"}}
    assert len({str(shop.publisher.post("/decisions", {"attributes": MI}, **once)) for _ in range(3)}) == 1
    shop.publisher.post("/decisions", {"attributes": OH}, 409, **once)

    keys = f"/accounts/{shop.publisher.id}/keys"
    second = shop.publisher.post(keys)
    Actor(market, second["api_key"]).post("/decisions", {"attributes": MI})
    shop.publisher.delete(f"{keys}/{second['id']}")
    market.until(lambda: Actor(market, second["api_key"]).request("POST", "/decisions").status_code == 401)


@sqlite_only
def test_a_plan_for_a_far_off_period_is_not_remade_for_every_sale(market, shop):
    shop.period = market.period(shop.today + timedelta(30), mode="continuous")
    shop.stock((MI, 1_000))
    shop.book(MI, 100)
    shop.plan()
    shop.book(MI, 100)
    for age, planned in (0, 1), (6, 2):
        aged = update(StoredPlan).values(made_at=now() - timedelta(minutes=age))
        market.exchange.database.write(lambda db, aged=aged: db.execute(aged))
        request_due_plans(market.exchange)
        market.run_jobs()
        assert len(shop.publisher.get("/delivery-plan")["bookings"]) == planned


def test_a_notice_hides_its_detail_and_gives_it_back():
    signer = notices.Signer(b"secret")
    tokens = [signer.issue("p", "b", 1.0, None, detail) for detail in ("0.14e790-24", "")]
    assert [signer.read(token).contingent_detail for token in tokens] == ["0.14e790-24", ""]
    assert b"14e790" not in base64.urlsafe_b64decode(tokens[0] + "==")
    assert len(tokens[0]) == len(tokens[1])


@sqlite_only
def test_guarantees_are_served_when_contingent_contracts_cannot_load(market, shop, monkeypatch):
    monkeypatch.setattr(market.exchange.shared(ContingentServing), "load", lambda _: 1 / 0)
    shop.stock((MI, 100))
    booking = shop.book(MI, 85, BANNER)
    shop.plan()
    assert shop.first_ad(MI)["booking_id"] == booking["id"]


@pytest.mark.parametrize(
    ("body", "signature", "fields"),
    [
        (
            "WyI4MmQxYTU1M2M0ZTE3Y2M1NTAzOTY1OTUiLDE4MDAwMDAwMDAsImFjY18xIiwiYmtnXzEiLDAuNSwzMDAwMDAwMCxudWxsXQ",
            "64750ee63dc22f791638ecf55c43b2f3",
            ("bkg_1", 0.5, 30_000_000, None),
        ),
        (
            "WyI0MDQwN2UyNmNlMTlkYjIwZDVhOTZhODciLDE4MDAwMDAwMDAsImFjY18xIiwiY2djXzEiLDEuMCxudWxsLCJ6WjQvOHBZU2d1VW9E"
            "R1g1dUcrRk54ZjBDUW1OaUtsS3hSRWZDNzBkQm5sL0hqRFFUVE9yakJCeFdKVGUwK0psIl0",
            "f2e6160dfb4c2c46cef312e1555c95bd",
            ("cgc_1", 1.0, None, "1.1e8480-5"),
        ),
    ],
)
def test_a_token_that_the_first_release_issued_is_still_read(body, signature, fields, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1_800_000_060)
    assert notices.Signer(bytes(range(32))).read(f"{body}.{signature}")[1:] == (1_800_000_000, "acc_1", *fields)
    with pytest.raises(NotFound):
        notices.Signer(bytes(32)).read(f"{body}.{signature}")
