"""Who trades with whom."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from tests.support.contingent_sales import close, open_sale, submit, table
from tests.support.market import faulty_field
from tests.support.serving import BANNER


@pytest.fixture
def network(market):
    """A period, and two publishers with 100,000 each at a floor of 2.00."""

    def opened(**terms):
        period, publishers = market.period(**terms), [market.publisher(name) for name in ("Planet", "Bugle")]
        for publisher, site in zip(publishers, ["planet.example", "bugle.example"], strict=True):
            publisher.declare(period, ({"site": site}, 100_000, 2))
        return period, *publishers

    return opened


def sellers(answer):
    return {publisher["name"]: publisher["impressions"] for publisher in answer["publishers"]}


def test_a_campaign_buys_only_from_its_publishers_and_bids_only_those_up(market, network):
    (period, planet, bugle), choosy, easy = network(), market.advertiser(), market.advertiser()
    assert [(p["name"], p["sites"]) for p in choosy.list("/publishers")] == [
        ("Planet", ["planet.example"]),
        ("Bugle", ["bugle.example"]),
    ]
    campaign = choosy.campaign()
    choosy.patch(f"/campaigns/{campaign}", {"except_publishers": [planet.id]})
    changed = choosy.patch(f"/campaigns/{campaign}", {"only_publishers": [planet.id], "name": "New"})
    assert (changed["name"], changed["except_publishers"]) == ("New", None)
    assert sellers(choosy.quote(period, {}, campaign_id=campaign)) == {"Planet": 100_000}
    choosy.demand(period, ({}, 1_000), budget=600, campaign=campaign)
    easy.demand(period, ({}, 50_000))
    assert market.checked(market.clear(period)) == []
    assert [(sellers(offer), offer["total"]) for offer in (choosy.last_offer(), easy.last_offer())] == [
        ({"Planet": 100_000}, "600.00"),
        ({"Bugle": 50_000}, "100.00"),
    ]
    assert market.prices(period) == [({}, "2.00")]
    for change, field in (
        ({"only_publishers": [easy.id]}, "only_publishers[0]"),
        ({"only_publishers": []}, "only_publishers"),
        ({"only_publishers": [planet.id], "except_publishers": [bugle.id]}, "except_publishers"),
    ):
        assert faulty_field(choosy.patch(f"/campaigns/{campaign}", change, 422)) == field


@pytest.mark.parametrize("kind", ["advertisers", "domains", "categories"])
def test_blocked_stock_is_neither_quoted_nor_sold_and_looks_like_none(market, network, kind):
    (period, planet, _), buyer = network(mode="continuous"), market.advertiser()
    campaign = buyer.campaign()
    buyer.post(f"/campaigns/{campaign}/creatives", BANNER | {"categories": ["IAB7-39"]})
    planet.put(
        "/blocks", {kind: [{"advertisers": buyer.id, "domains": "https://Example.com/", "categories": "iab7"}[kind]]}
    )
    quote = buyer.quote(period, {})
    assert (quote["matched"], sellers(quote), set(quote["contention"].values())) == (100_000, {"Bugle": 100_000}, {0})
    refusal = buyer.purchase(period, ({}, 100_001), campaign=campaign, status=409)
    assert refusal["code"] == "not_enough_stock" and "block" not in str(refusal)
    buyer.purchase(period, ({}, 100_000), campaign=campaign)
    assert planet.list("/bookings") == [] and market.advertiser().quote(period, {})["available"] == 100_000


def test_a_block_ends_open_offers_leaves_contracts_and_keeps_bookings_from_moving_in(market, network):
    (period, planet, bugle), signed, waiting = network(), market.advertiser(), market.advertiser()
    signed.demand(period, ({}, 40_000), firm=True)
    waiting.demand(period, ({}, 160_000))
    market.clear(period)
    before = sellers(signed.last_offer())
    for publisher in planet, bugle:
        publisher.put("/blocks", {"advertisers": [signed.id, waiting.id]})
    assert waiting.last_offer()["state"] == "expired" and signed.list("/contracts")[0]["state"] == "active"
    losing = planet if "Planet" in before else bugle
    losing.declare(period, ({}, 0, 2))
    market.until(lambda: signed.list("/contracts")[0]["at_risk_impressions"])
    assert sellers(signed.last_offer()) == before
    assert faulty_field(planet.put("/blocks", {"advertisers": [bugle.id]}, 422)) == "advertisers[0]"
    assert faulty_field(planet.put("/blocks", {"domains": ["not a domain"]}, 422)) == "domains[0]"


def test_a_blocked_buyer_has_no_part_in_a_contingent_sale(market, network):
    (period, planet, _), buyer = network(), market.advertiser()
    sale, valued = open_sale(planet, period), table((100_000, 1_000), targeting={})
    submit(buyer, sale, valued)
    planet.put("/blocks", {"advertisers": [buyer.id]})
    assert submit(buyer, sale, valued, status=422)["code"] == "no_supply"
    close(planet, sale)
    assert buyer.list("/contingent-offers") == []


def test_a_creative_waits_for_approval_and_stops_when_rejected(shop):
    shop.stock(({}, 100_000))
    shop.publisher.put("/blocks", {"require_approval": True})
    assert shop.publisher.put("/blocks", {"categories": ["IAB25"]})["require_approval"]
    booking = shop.book({}, 90_000, BANNER)
    shop.plan()
    [pending] = shop.publisher.call("GET", "/creatives?status=pending")["data"]
    assert shop.publisher.events("creative_pending")[0]["details"]["creative_ids"] == [pending["id"]]
    assert shop.served({}) == shop.bidders() == set() and shop.pacing(booking)["status"] == "no_creative"
    shop.market.publisher().post(f"/creatives/{pending['id']}/approve", status=404)

    shop.publisher.post(f"/creatives/{pending['id']}/approve")
    assert shop.served({}) == shop.bidders() == {booking["id"]}
    shop.publisher.post(f"/creatives/{pending['id']}/reject", {"reason": "It flashes."})
    assert shop.served({}) == set() and shop.publisher.list(f"/bookings/{booking['id']}/creatives") == []
    [review] = shop.advertiser.list(f"/campaigns/{booking['campaign_id']}/creatives")[0]["reviews"]
    assert (review["status"], review["reason"]) == ("rejected", "It flashes.")
    assert "It flashes." in shop.advertiser.events("creative_rejected")[0]["message"]


def test_a_creative_that_comes_after_the_purchase_is_blocked_in_serving(shop):
    shop.stock(({}, 100_000))
    shop.publisher.put("/blocks", {"domains": ["casino.example"]})
    booking = shop.book({}, 90_000, BANNER)
    path = f"/campaigns/{booking['campaign_id']}/creatives"
    [review] = shop.advertiser.post(path, BANNER | {"landing_url": "https://win.casino.example/"})["reviews"]
    assert review["status"] == "rejected" and "casino" not in review["reason"]
    shop.plan()
    assert {shop.first_ad({})["creative"]["landing_domain"] for _ in range(20)} == {"shop.example.com"}


@pytest.mark.parametrize("backend", ["postgresql"])
def test_a_choice_of_publishers_waits_for_a_clearing_that_is_publishing(market, network):
    (period, planet, _), buyer = network(), market.advertiser()
    campaign, database = buyer.campaign(), market.exchange.database
    buyer.demand(period, ({}, 150_000), campaign=campaign, firm=True)
    job = market.admin.post(f"/periods/{period}/clearings", status=202)

    def wait_until_blocked(count, or_done):
        blocked = text(
            "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        )
        while not or_done.done():
            with database.read() as db:
                if db.scalar(blocked) >= count:
                    return

    def hold_the_demand(db):
        db.execute(text("SELECT id FROM demands FOR UPDATE"))
        wait_until_blocked(1, threads.submit(market.admin.wait, job))
        choosing = threads.submit(buyer.patch, f"/campaigns/{campaign}", {"except_publishers": [planet.id]})
        wait_until_blocked(2, choosing)
        return choosing.done()

    with ThreadPoolExecutor(2) as threads:
        answered_first = database.write(hold_the_demand)
    assert not answered_first and planet.list("/bookings")


def test_an_offer_cannot_be_accepted_while_its_campaign_excludes_one_of_its_publishers(market, network):
    (period, planet, _), buyer = network(), market.advertiser()
    path = f"/campaigns/{buyer.demand(period, ({}, 150_000))['campaign_id']}"
    market.clear(period)
    buyer.patch(path, {"except_publishers": [planet.id]})
    assert buyer.post(f"/offers/{buyer.last_offer()['id']}/accept", status=409)["code"] == "offer_at_risk"
    buyer.patch(path, {"except_publishers": None})
    assert buyer.accept()["total"] == "300.00"
