"""Signing in and out, forged forms, and forms that are sent twice."""

from datetime import timedelta

from sqlalchemy import select, update

from exchange.api.tables import IdempotencyRecord
from exchange.console.tables import ConsoleSession
from exchange.infra.clock import now
from tests.console.visiting import Document, Visitor
from tests.support.market import Actor
from tests.support.serving import at_once

MICHIGAN = {"state": "mi"}


def stored(market, table):
    with market.exchange.database.read() as db:
        return str(db.execute(select(table.__table__)).all())


def test_a_session_works_in_every_process_and_ends_with_sign_out_its_key_or_its_time(market, start_market):
    buyer, visitor = market.advertiser(), Visitor(market)
    assert visitor.get("/offers?state=open").headers["location"] == "/sign-in?next=%2Foffers%3Fstate%3Dopen"
    refused = visitor.submit("/sign-in", key="exk_mistyped")
    assert refused.status_code == 422 and "unknown" in refused.text and "exk_mistyped" not in refused.text

    signed_in = visitor.submit("/sign-in?next=/offers", "/sign-in", key=buyer.api_key)
    cookie, token = signed_in.headers["set-cookie"], visitor.http.cookies["exchange_session"]
    assert signed_in.headers["location"] == "/offers"
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and "Secure" not in cookie
    assert buyer.api_key not in cookie + visitor.get("/").text + stored(market, ConsoleSession)
    assert token not in stored(market, ConsoleSession)
    assert visitor.get("/v1/account").status_code == 401
    Actor(market, token).get("/account", 401)

    elsewhere = Visitor(start_market())
    elsewhere.http.cookies.set("exchange_session", token)
    assert elsewhere.is_signed_in()
    visitor.submit("/activity", "/sign-out")
    assert not visitor.is_signed_in() and not elsewhere.is_signed_in()

    spare = buyer.post(f"/accounts/{buyer.id}/keys")
    first, second = Visitor(market, buyer), Visitor(market, Actor(market, spare["api_key"]))
    first.submit(f"/accounts/{buyer.id}", f"/accounts/{buyer.id}/keys/{spare['id']}/revoke")
    assert first.is_signed_in() and not second.is_signed_in()
    market.exchange.database.write(
        lambda db: db.execute(update(ConsoleSession).values(expires_at=now() - timedelta(seconds=1)))
    )
    assert not first.is_signed_in()


def test_sign_in_needs_its_own_form_stays_on_the_site_and_is_secure_behind_https(market):
    visitor, other, key = Visitor(market), Visitor(market), {"key": market.admin.api_key}
    form = visitor.page("/sign-in").forms["/sign-in"] | key
    assert other.post("/sign-in", form).status_code == 403
    other.page("/sign-in")
    assert other.post("/sign-in", form).status_code == 403
    assert visitor.post("/sign-in", key).status_code == 403
    assert visitor.post("/sign-in", form, headers={"Sec-Fetch-Site": "same-site"}).status_code == 403
    for destination in "//other.example", "/\\other.example", "https://other.example", "/\t/other.example":
        assert visitor.post("/sign-in", form | {"next": destination}).headers["location"] == "/"

    proxied = {"X-Forwarded-Proto": "https"}
    page = other.get("/sign-in", headers=proxied)
    cookie = {"Cookie": page.headers["set-cookie"].partition(";")[0]}
    signed_in = other.post("/sign-in", Document(page.text).forms["/sign-in"] | key, headers=proxied | cookie)
    for response in page, signed_in:
        assert response.headers["set-cookie"].startswith("__Host-") and "Secure" in response.headers["set-cookie"]


def test_a_form_that_is_sent_twice_acts_once_and_a_purchase_never_pays_more_than_was_shown(market):
    publisher, buyer, period = market.publisher(), market.advertiser(), market.period(mode="continuous")
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    visitor, page = Visitor(market, buyer), f"/campaigns/{buyer.campaign()}"

    def reviewed():
        line = {"lines[0].targeting:statement": '{"state": "MI"}', "lines[0].impressions:number": "10,000"}
        review = visitor.post(f"{page}/review", visitor.page(f"{page}/demand").forms[f"{page}/demand"] | line)
        return Document(review.text).forms[f"{page}/purchase"]

    form = reviewed()
    answers = [
        *at_once(lambda _: visitor.post(f"{page}/purchase", form), range(4)),
        visitor.post(f"{page}/purchase", form),
    ]
    [contract] = buyer.list("/contracts")
    assert contract["total"] == "20.00"
    assert {answer.headers["location"] for answer in answers} == {f"/contracts/{contract['id']}"}
    assert ["Your purchase is booked" in visitor.page("/contracts").text for _ in range(2)] == [True, False]

    visitor.post(f"{page}/purchase", reviewed())
    form = reviewed()
    publisher.declare(period, (MICHIGAN, 100_000, 3))
    refused = visitor.post(f"{page}/purchase", form)
    assert refused.status_code == 409 and "is 3.00, not 2.00" in refused.text
    assert Document(refused.text).forms[f"{page}/demand"]["lines[0].impressions:number"] == "10000"
    assert len(buyer.list("/contracts")) == 2

    admin = Visitor(market, market.admin)
    form = admin.page("/accounts").forms["/accounts"] | {"name": "Twice"}
    pages = [Document(admin.post("/accounts", form).text) for _ in range(2)]
    [key] = {given["value"] for shown in pages for _, given in shown.tags if given.get("id") == "new-key"}
    assert Actor(market, key).get("/account")["name"] == "Twice"
    assert key not in stored(market, IdempotencyRecord) + stored(market, ConsoleSession)
