"""The steps of a contingent sale, for tests over HTTP."""

from decimal import Decimal

from exchange.market.contingent.serving import save_contingent_supply
from exchange.market.serving.ad_server import AdServers
from tests.support.serving import BANNER

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}


def open_sale(publisher, period, *lots, **fields):
    """Each lot is `(attributes, guaranteed, expected, floor_cpm)`. With none, the publisher's logs give the stock."""
    if lots:
        names = "attributes", "impressions", "expected_impressions", "floor_cpm"
        publisher.put(f"/periods/{period}/inventory", {"lots": [dict(zip(names, lot, strict=True)) for lot in lots]})
    return publisher.post(f"/periods/{period}/contingent-sales", fields or None, 201)["id"]


def halving(first_cpm, halved_at, *targetings, **fields):
    return {
        "items": [{"targeting": t} for t in targetings or [{}]],
        "first_cpm": first_cpm,
        "halved_at": halved_at,
        **fields,
    }


def table(*points, targeting=None):
    rows = [{"impressions": impressions, "value": value} for impressions, value in points]
    return {"items": [{"targeting": targeting or {}}], "kind": "table", "points": rows}


def submit(buyer, sale, *sets, campaign=None, status=None):
    body = {"campaign_id": campaign or buyer.campaign(), "sets": sets}
    return buyer.put(f"/contingent-sales/{sale}/valuation", body, status)


def bid(market, sale, *sets, creatives=(BANNER,)):
    """A new advertiser that has submitted these sets."""
    buyer = market.advertiser()
    campaign = buyer.campaign()
    for creative in creatives:
        buyer.post(f"/campaigns/{campaign}/creatives", creative)
    submit(buyer, sale, *sets, campaign=campaign)
    return buyer


def serve(market, publisher, impressions):
    """Ask for a decision on each impression and show its ad. Returns who got each."""
    market.exchange.shared(AdServers).expire()
    winners = []
    for attributes in impressions:
        decision = publisher.post("/decisions", {"attributes": attributes})
        if decision["notice_url"]:
            assert market.http.get(decision["notice_url"]).status_code == 204
        winners.append(decision["booking_id"])
    save_contingent_supply(market.exchange)
    return winners


def close(seller, sale):
    return seller.wait(seller.post(f"/contingent-sales/{sale}/close", status=202))


def offer_of(buyer):
    return buyer.list("/contingent-offers")[-1]


def answer(buyer, verb="accept", status=None):
    return buyer.post(f"/contingent-offers/{offer_of(buyer)['id']}/{verb}", status=status)


def contract_of(buyer):
    return buyer.list("/contingent-contracts")[-1]


def outcomes(offer):
    return [(offer[name]["impressions"], Decimal(offer[name]["payment"])) for name in ("low", "expected", "high")]
