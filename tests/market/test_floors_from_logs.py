"""Until a floor is saved, a log's own prices are the floors."""

from datetime import date, timedelta

from tests.support.logs import as_csv

FRONT, BACK = {"placement": "front"}, {"placement": "back"}


def log(**cpm):
    days = [date.today() - timedelta(back) for back in range(1, 15)]
    rows = [[day, name, 50_000, 50 * price] for day in days for name, price in cpm.items()]
    return as_csv([["date", "placement", "impressions", "revenue"], *rows])


def cleared_cpm(market, period, targeting):
    buyer = market.advertiser()
    buyer.demand(period, (targeting, 10_000))
    market.clear(period)
    [line] = buyer.last_offer()["lines"]
    buyer.post(f"/offers/{buyer.last_offer()['id']}/decline")
    return line["impressions"], line["cpm"]


def test_the_logs_prices_are_the_floors_until_one_is_saved(market):
    period, publisher = market.period(), market.publisher()
    publisher.upload(log(front=12, back=3))
    assert cleared_cpm(market, period, {}) == (10_000, "3.00")
    assert cleared_cpm(market, period, FRONT) == (10_000, "12.00")
    assert not publisher.events("no_floor")
    publisher.put("/floors", {"default_cpm": 0})
    assert {lot["floor_cpm"] for lot in publisher.get(f"/periods/{period}/inventory")["data"]} == {"0.00"}


def test_they_are_the_floors_of_declared_lots_too(market):
    period, publisher = market.period(), market.publisher()
    publisher.upload(log(front=12, back=3))
    lots = publisher.declare(period, (FRONT, 1_000, None), (BACK, 1_000, 1))["data"]
    assert [lot["floor_cpm"] for lot in lots] == ["12.00", "1.00"]


def test_rivals_do_not_see_the_exact_spot_price(market):
    period, publisher = market.period(), market.publisher()
    publisher.upload(log(front=3.37))
    assert {cpm for _, cpm in market.prices(period)} == {"3.50"}
    publisher.put("/floors", {"default_cpm": 1})
    assert {cpm for _, cpm in market.prices(period)} == {"3.50"}


def test_with_neither_both_are_warned_once_even_before_a_period_opens(market):
    publisher = market.publisher()
    publisher.upload(log(front=0))
    market.until(lambda: market.admin.events("no_floor"))
    period = market.period()
    [warning] = [text for text in publisher.get(f"/periods/{period}/inventory")["warnings"] if "floor" in text]
    publisher.declare(period, (FRONT, 1_000, None))
    assert market.clear(period, dry_run=True)["warnings"] == [f"{publisher.id}: {warning}"]
    assert len(publisher.events("no_floor")) == len(market.admin.events("no_floor")) == 1
    publisher.put("/floors", {"default_cpm": 1})
    assert publisher.get(f"/periods/{period}/inventory")["warnings"] == []
