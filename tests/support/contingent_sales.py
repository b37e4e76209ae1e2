"""The steps of a contingent sale, for tests over HTTP."""

from decimal import Decimal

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
