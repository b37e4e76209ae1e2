import gzip
import json
from datetime import timedelta

import numpy as np
import pytest

from tests.support.serving import BANNER
from tests.support.shared import shared_file

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])
USA = {"country": "usa"}


def request(imp=None, **fields):
    imps = [{"id": "1", "banner": {"format": [{"w": 728, "h": 90}, {"w": 300, "h": 250}]}, **(imp or {})}]
    return {"id": "r", "imp": imps, "device": {"geo": {"country": "USA"}}, **fields}


def bids(shop, asked, times=30):
    """The bids for one request whose impressions are offered many times over."""
    imps = [imp | {"id": f"{imp['id']}-{turn}"} for turn in range(times) for imp in asked["imp"]]
    response = shop.publisher.request("POST", "/openrtb", json=asked | {"imp": imps})
    assert (response.status_code, response.headers["x-openrtb-version"]) in ((200, "2.6"), (204, "2.6"))
    return response.json()["seatbid"][0]["bid"] if response.content else []


def test_bids_honour_the_request_and_are_counted_on_the_billing_notice(shop):
    shop.stock((USA, 10_000))
    booking = shop.book(USA, 7_000, BANNER | {"categories": ["IAB7-39"]})
    shop.plan()
    bid = bids(shop, request({"bidfloor": 2}, cur=["EUR", "USD"], badv=["p.example.com"], bcat=["IAB7-3"], new=1))[0]
    shown = {"price": 2, "w": 300, "h": 250, "mtype": 1, "adomain": ["shop.example.com"], "cid": booking["id"]}
    assert {name: bid[name] for name in shown} == shown
    for refusing in (
        request({"bidfloor": 2.01}),
        request({"bidfloor": 1, "bidfloorcur": "EUR"}),
        request({"bidfloor": "much"}),
        request({"banner": {"w": 1, "h": 1}}),
        request({"banner": None, "video": {}}),
        request({"pmp": {"private_auction": 1, "deals": [{"id": "other"}]}}),
        request(cur=["EUR"]),
        request(badv=["Example.com"]),
        request(bcat=["IAB7"]),
        request(device={"geo": {"country": "CAN"}}),
    ):
        assert bids(shop, refusing) == [], refusing

    assert shop.notify(bid["burl"].replace("${AUCTION_PRICE}", "1.25")).status_code == 204
    assert shop.notify(bids(shop, request())[0]["burl"]).status_code == 204
    assert shop.notify(bids(shop, request(test=1))[0]["burl"]).status_code == 204
    (day,) = shop.publisher.get(f"/bookings/{booking['id']}/pacing")["days"]
    assert (day["delivered"], day["spot_cpm"]) == (2, "1.25")
    assert shop.pacing(booking)["days"][0]["spot_cpm"] is None

    deep = json.dumps(request(cur="deep")).replace('"deep"', "[" * 1_010 + "]" * 1_010)
    assert "nested too deeply" in shop.publisher.post("/openrtb", status=400, content=deep)["detail"]
    packed = gzip.compress(json.dumps(request()).encode())
    assert shop.publisher.request("POST", "/openrtb", {"Content-Encoding": "gzip"}, content=packed).is_success
    for malformed in (
        b"{",
        b"[]",
        b'{"id": "r", "imp": []}',
        b'{"id": "r", "imp": [{}]}',
        b'{"id": {}, "imp": [{"id": 1}]}',
    ):
        shop.publisher.post("/openrtb", status=400, content=malformed)


def test_a_deal_is_bid_at_its_agreed_price_and_always_when_it_is_guaranteed(shop):
    shop.stock((USA, 10**10))
    booking = shop.book(USA, 100, BANNER)
    shop.publisher.put(f"/bookings/{booking['id']}/serving", {"deal_id": "D1"})
    shop.plan()
    deal = {"id": "D1", "bidfloor": 3.5, "at": 3, "guar": 1}
    private = request({"pmp": {"private_auction": 1, "deals": [deal]}})
    assert [(bid["dealid"], bid["price"]) for bid in bids(shop, private)] == [("D1", 3.5)] * 30
    assert bids(shop, request({"pmp": {"deals": [deal | {"guar": 0}]}})) == []
    assert bids(shop, request({"pmp": {"deals": [deal | {"wadomain": ["other.example"]}]}})) == []
    assert bids(shop, request({"pmp": {"deals": [deal | {"bidfloorcur": "EUR"}]}})) == []
    assert len(bids(shop, private, 100)) == 70


def test_a_barred_booking_leaves_a_guaranteed_deal_to_the_others(shop):
    shop.stock((USA, 10_000))
    shoes = shop.book(USA, 1_000, BANNER | {"landing_url": "https://shoes.example/"})
    wine = shop.book(USA, 1_000, BANNER | {"landing_url": "https://red.wine.example/", "categories": ["IAB8-18"]})
    for booking in (shoes, wine):
        shop.publisher.put(f"/bookings/{booking['id']}/serving", {"deal_id": "D1"})
    shop.plan()
    for terms, bars, left in [
        ({}, {"badv": ["wine.example"]}, shoes),
        ({}, {"bcat": ["IAB8"]}, shoes),
        ({"wadomain": ["wine.example"]}, {}, wine),
    ]:
        asked = request({"pmp": {"deals": [{"id": "D1", "guar": 1, **terms}]}}, **bars)
        assert [bid["cid"] for bid in bids(shop, asked)] == [left["id"]] * 30


def test_vendors_requests_match_the_stock_that_a_log_of_them_gives(shop):
    samples = [json.loads(path.read_text()) for path in sorted(shared_file("data/openrtb").glob("*.json"))]
    shop.publisher.upload("".join(json.dumps(sample) + "\n" for sample in samples * 100).encode())
    wishes = [{"os": "ios", "sizes:728x90": "true", "app": "628677149"}, {"site": "usabarfinder.com"}]
    wishes += [{"placement": "76334"}, {"site": "oprah.com", "region": "ny"}]
    wide = BANNER | {"width": 728, "height": 90}
    bookings = [shop.book(wish, shop.advertiser.quote(shop.period, wish)["available"], BANNER, wide) for wish in wishes]
    shop.publisher.put(f"/bookings/{bookings[1]['id']}/serving", {"deal_id": "DX-1985-010A"})
    shop.plan()
    assert [{bid["cid"] for bid in bids(shop, sample, 100)} for sample in samples] == [{b["id"]} for b in bookings]


@pytest.mark.parametrize("landscape", ["histogram", "lognormal"])
def test_bids_are_drawn_so_that_they_win_at_the_target_price_of_the_logs_landscape(shop, landscape):
    prices = np.random.default_rng(0).lognormal(0.5, 0.6, 14_000).round(2)
    rows = (f"{shop.today - timedelta(1 + row % 14)},usa,{price}\n" for row, price in enumerate(prices))
    shop.publisher.upload(("day,country,cpm\n" + "".join(rows)).encode(), price_column="cpm")
    assert shop.publisher.get("/bid-landscape")["lognormal"] == pytest.approx({"mu": 0.5, "sigma": 0.6}, abs=0.02)
    booking = shop.book(USA, 4_000, BANNER)
    shop.publisher.put("/serving-settings", {"objective": "kl", "landscape": landscape})
    shop.publisher.put(f"/bookings/{booking['id']}/serving", {"target_cpm": "1.3"})
    assert float(shop.plan()[booking["id"]]["spot_cpm"]) == pytest.approx(1.3, abs=0.001)
    share = shop.publisher.get("/delivery-plan.json")["bookings"][0]["even_share"] / 0.9
    offers = np.array([bid["price"] for _ in range(20) for bid in bids(shop, request(), 100)])
    won = offers[:, None] > prices[::10]
    assert won.mean(axis=1).sum() / 2_000 == pytest.approx(share, rel=0.12)
    assert (won * prices[::10]).sum() / won.sum() == pytest.approx(1.3, rel=0.08)
