"""The whole job over HTTP, on one publisher's real report with its ten sites as publishers."""

import random
from collections import Counter
from decimal import Decimal

from benchmarks import check_market
from tests.support.real_report import site_logs

CAMPAIGNS = 110


def test_ten_real_sites_and_a_hundred_campaigns_clear_twice(market):
    logs, rng = site_logs(), random.Random(2)
    period, publishers, counted = market.period(days=7), {}, {}
    for site, log in logs.items():
        publisher = publishers[site] = market.publisher(f"Site {site}")
        rules = [{"targeting": {"device_category_id": 2}, "cpm": "1.75"}]
        publisher.put("/floors", {"default_cpm": round(rng.uniform(0.3, 1.5), 2), "rules": rules})
        counted[site] = publisher.upload(log)["impressions"]
    assert (len(counted), sum(counted.values()), counted["349"]) == (10, 13_458_334, 2_618_382)

    buyers = [market.advertiser(f"Agency {number}") for number in range(5)]
    values = {a["name"]: [v["value"] for v in a["values"][:4]] for a in buyers[0].list("/attributes")}
    assert values.keys() == {"site_id", "ad_type_id", "geo_id", "device_category_id", "os_id", "ad_unit_id"}
    supplied = []
    while len(supplied) < 60:
        targeting = {
            name: rng.sample(values[name], rng.choice([1, 1, 2]))
            for name in rng.sample(sorted(values), rng.randint(1, 3))
        }
        quote = buyers[0].quote(period, targeting)
        if quote["matched"] > 10_000 and quote["targeting"] not in supplied:
            supplied.append(quote["targeting"])

    def clear(campaigns):
        for _ in range(campaigns):
            lines = [(targeting, rng.randint(1_000, 40_000)) for targeting in rng.sample(supplied, rng.randint(1, 4))]
            rng.choice(buyers).demand(period, *lines, **({"max_cpm": 3} if rng.random() < 0.2 else {}))
        clearing = market.clear(period)
        files = [market.admin.get(f"/clearings/{clearing['clearing_id']}/{name}") for name in ("market", "result")]
        assert list(check_market.faults(*files)) == []
        assert len(files[0]["buyers"]) == campaigns
        return sum(lot["impressions"] for lot in files[0]["lots"])

    on_sale = clear(CAMPAIGNS)
    offers = [(buyer, offer) for buyer in buyers for offer in buyer.list("/offers", state="open")]
    assert len(offers) >= 100
    taken = Counter()
    for buyer, offer in offers:
        assert 0 < Decimal(offer["total"]) <= Decimal(offer["budget"])
        answer = rng.choice(["accept", "accept", "decline", "wait"])
        taken[answer] += sum(line["impressions"] for line in offer["lines"])
        if answer != "wait":
            buyer.post(f"/offers/{offer['id']}/{answer}")
    booked = sum(booking["impressions"] for publisher in publishers.values() for booking in publisher.list("/bookings"))
    assert booked == taken["accept"]
    unsold = on_sale - taken["accept"] - taken["wait"]
    assert 0 <= unsold - clear(20) < on_sale / 100, "all but the leftovers of goods that sold out"
