"""The model's reading of statements, against stock that is forecast from logs and sold through supply trees."""

import random
from datetime import date, timedelta
from itertools import product

from benchmarks import check_market
from tests.support.logs import as_csv
from tests.support.market import NEXT_MONTH
from tests.support.model_flow import missing, room_for
from tests.support.model_season import any_targeting
from tests.support.model_words import SET, Reading, respelled

DAYS = [str(NEXT_MONTH + timedelta(offset)) for offset in range(3)]
PLACES = [{"country": "US", "state": "MI"}, {"country": "US", "state": "OH"}, {"country": "CA", "state": "ON"}]
PLACES += [{"country": "NA"}, {"country": "GB"}, {"geo_id": "187"}, {"geo_id": "38", "state": "ON"}]
OTHERS = {
    "device": ["phone", "desktop", "tv", ""],
    "section": ["soccer", "football", "news", ""],
    "channel": ["football", "news", ""],
    SET: ["cars", "bikes|cars", "boats", ""],
}
COLUMNS = "placement", "country", "state", "geo_id", *OTHERS
READING = Reading(values={"section": {"football": "soccer"}}, labels={"187": "United States", "38": "CAN"})


class LoggedStock:
    """Each profile has a placement of its own, so quotes give its forecast. The model works out all the rest."""

    def __init__(self, market, seed):
        self.market, self.random, self.profiles, self.seller_of = market, random.Random(seed), {}, {}
        self.period, self.publishers = market.period(days=len(DAYS)), [market.publisher() for _ in range(2)]
        for publisher in self.publishers:
            self._upload(publisher)
        market.admin.put("/aliases", {"values": READING.values})
        self.stock = {
            (placement, day): self._available({"placement": placement}, [day])
            for placement, day in product(self.profiles, DAYS)
        }

    def trade(self, buyers):
        """One clearing of firm demand, after which its bookings must fit and quotes must give what they leave."""
        orders = {}
        for _ in range(buyers):
            buyer, sellers = self.market.advertiser(), self.random.sample(self.publishers, self.random.randint(1, 2))
            only = {"only_publishers": [seller.id for seller in sellers]} if len(sellers) == 1 else {}
            campaign = buyer.post("/campaigns", {"name": "Campaign", **only})["id"]
            targeting, days = any_targeting(self.random), self._flight()
            cells = self._cells(targeting, days, sellers)
            terms = {"starts_on": days[0], "ends_on": days[-1], "firm": True, "status": 201 if cells else 422}
            size = 1 + int(sum(map(self.stock.get, cells)) * self.random.uniform(0.05, 0.7))
            buyer.demand(self.period, (targeting, size), campaign=campaign, **terms)
            orders[buyer] = cells
        before = self._needs()
        clearing = f"/clearings/{self.market.clear(self.period)['clearing_id']}"
        files = [self.market.admin.get(f"{clearing}/{name}") for name in ("market", "result")]
        assert list(check_market.faults(*files)) == []
        for buyer, cells in orders.items():
            booked = self._needs(buyer)
            assert all(own <= cells for own, _ in booked)
            assert booked or before or not cells, buyer.last_offer()
        needs = self._needs()
        assert missing(self.stock, needs) == 0
        for _ in range(2 * buyers):
            targeting, days = any_targeting(self.random), self._flight()
            cells = self._cells(targeting, days, self.publishers)
            assert self._available(targeting, days) == room_for(cells, self.stock, needs), (targeting, days)

    def _upload(self, publisher):
        rows, count = [], len(PLACES)
        dealt = {name: self.random.sample((values * count)[:count], count) for name, values in OTHERS.items()}
        for position, place in enumerate(PLACES):
            row = {name: values[position] for name, values in dealt.items()}
            row = respelled({name: value for name, value in (place | row).items() if value}, self.random)
            row["placement"] = placement = f"p{len(self.profiles)}"
            members = {f"{SET}:{member}": "true" for member in row.get(SET, "").split("|") if member}
            self.profiles[placement] = {name: value for name, value in row.items() if name != SET} | members
            self.seller_of[placement], size = publisher, self.random.randint(5_000, 50_000)
            rows += [[date.today() - timedelta(ago), size, *map(row.get, COLUMNS)] for ago in range(1, 15)]
        publisher.upload(as_csv([["date", "impressions", *COLUMNS], *rows]), set_columns=SET)
        publisher.put("/labels", {"labels": [{"attribute": "geo_id", "name": "country", "values": READING.labels}]})
        publisher.put("/floors", {"default_cpm": 1})

    def _flight(self):
        first = self.random.randrange(len(DAYS))
        return self.random.choice([DAYS, DAYS[first : self.random.randint(first + 1, len(DAYS))]])

    def _cells(self, targeting, days, sellers):
        own = [placement for placement, seller in self.seller_of.items() if seller in sellers]
        return set(product([p for p in own if READING.satisfies(self.profiles[p], targeting, logged=True)], days))

    def _needs(self, reader=None):
        sellers = {publisher.id: [publisher] for publisher in self.publishers}
        return [
            (self._cells(booking["targeting"], days, sellers[booking["publisher_id"]]), booking["impressions"])
            for booking in (reader or self.market.admin).list("/bookings")
            for days in [[day for day in DAYS if booking["starts_on"] <= day <= booking["ends_on"]]]
        ]

    def _available(self, targeting, days):
        body = {"targeting": targeting, "impressions": 10**9, "starts_on": days[0], "ends_on": days[-1]}
        return self.market.admin.post(f"/periods/{self.period}/quotes", body)["available"]
