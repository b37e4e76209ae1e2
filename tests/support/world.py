"""A small exchange with one of everything, made over HTTP by one publisher and one advertiser."""

from datetime import UTC, date, datetime, timedelta
from itertools import count

from tests.support.contingent_sales import answer, bid, close, open_sale, submit, table
from tests.support.serving import BANNER

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}
LOTS = [(MICHIGAN, 1_000_000, 2), (OHIO, 1_000_000, "1.13")]
WANTED = [(MICHIGAN, 12_345), (OHIO, 6_789)]
VALUED = table((2_000_000, 10_000), targeting=OHIO)
NOT_OHIO = {"state": {"not": "oh"}}
ALIASES = {"names": {"province": "state"}, "values": {"state": {"mitten": "mi"}}}
LABELS = {"labels": [{"attribute": "state", "name": "lake", "values": {"mi": "Huron", "oh": "Erie"}}]}


class World:
    def __init__(self, market):
        """The market must run jobs."""
        self.market, self.admin, self.today = market, market.admin, datetime.now(UTC).date()
        self.publisher, self.advertiser = market.publisher("Zoë's News"), market.advertiser("=Shop", credit_limit=10**6)
        self._numbers = count()
        self.publisher.put("/floors", {"default_cpm": 1, "rules": [{"targeting": MICHIGAN, "cpm": "4.51"}]})
        self.campaign = self.advertiser.post("/campaigns", {"name": "Spring"}, headers={"Idempotency-Key": "k"})["id"]
        log, creative = self.new_log(), self.new_creative()
        self.blocks = {
            "advertisers": [market.advertiser("Rival").id],
            "domains": ["bets.example"],
            "categories": ["IAB7"],
        }
        self.publisher.put("/blocks", self.blocks)
        self.publisher.put("/labels", LABELS)
        self.admin.put("/aliases", ALIASES)
        self._settle_a_past_period()
        terms = {"cancellation_days": 7, "cancellation_share": "0.25"}
        self.running = market.period(self.today, days=300, mode="continuous", **terms)
        self.publisher.declare(self.running, *LOTS)
        order = self._order_and_think_again(creative)
        booking, contingent = self._serve_a_booking(), self._serve_a_contingent_contract()
        self.publisher.get("/live-values")  # Which saves the sample of those decisions.

        self.period = market.period(self.today + timedelta(310), time_zone="America/Detroit")
        offer = self.new_offer()
        self.ids = {
            "period_id": self.period,
            "log_id": log,
            "campaign_id": self.campaign,
            "creative_id": creative,
            "offer_id": offer,
            "order_id": order,
            "clearing_id": self.admin.list(f"/periods/{self.period}/clearings")[0]["id"],
            "demand_id": self.new_demand(),
            "booking_id": booking["id"],
            "contract_id": booking["contract_id"],
            "sale_id": self.new_sale(),
            "job_id": self.publisher.list("/jobs", kind="count_log")[0]["id"],
            "account_id": self.advertiser.id,
            "key_id": self.new_key(),
        }
        self.contingent_ids = {"offer_id": contingent["offer_id"], "contract_id": contingent["id"]}

    def ids_for(self, path):
        return self.ids | self.contingent_ids if "/contingent-" in path else self.ids

    def flight(self, first, last):
        """In days from today."""
        return {"starts_on": str(self.today + timedelta(first)), "ends_on": str(self.today + timedelta(last))}

    def log_file(self):
        """A week that no earlier file covers."""
        week = next(self._numbers)
        days = [date(2024, 1, 1) + timedelta(7 * week + day) for day in range(7)]
        rows = [f"{day},{state},{50_000 + 100 * day.day + week},1.5\n" for day in days for state in ("mi", "oh")]
        return "".join(["date,state,impressions,cpm\n", *rows]).encode()

    def new_log(self):
        return self.publisher.upload(self.log_file())["log_id"]

    def new_key(self):
        return self.advertiser.post(f"/accounts/{self.advertiser.id}/keys")["id"]

    def new_creative(self):
        return self.advertiser.post(f"/campaigns/{self.campaign}/creatives", BANNER)["id"]

    def new_period(self):
        period = self.market.period(self.today + timedelta(330 + 2 * next(self._numbers)), days=2)
        self.publisher.declare(period, *LOTS)
        return period

    def new_demand(self, period=None):
        return self.advertiser.demand(period or self.period, *WANTED, campaign=self.campaign)["id"]

    def new_offer(self, period=None):
        self.new_demand(period)
        self.market.clear(period or self.period)
        return self.advertiser.last_offer()["id"]

    def new_contract(self, impressions=1_000):
        return self.advertiser.purchase(self.running, (MICHIGAN, impressions), campaign=self.campaign)["id"]

    def new_sale(self, period=None):
        sale = open_sale(self.publisher, period or self.new_period())
        submit(self.advertiser, sale, VALUED, campaign=self.campaign)
        return sale

    def new_contingent_offer(self):
        close(self.publisher, self.new_sale())
        return self.advertiser.list("/contingent-offers")[-1]["id"]

    def new_notice(self, attributes=MICHIGAN):
        """The token of an ad that was just decided."""
        url = self.market.until(lambda: self.publisher.post("/decisions", {"attributes": attributes})["notice_url"])
        return url.rsplit("/", 1)[1]

    def _settle_a_past_period(self):
        period = self.market.period(date(2024, 1, 8), days=2)
        contract = self.advertiser.post(f"/offers/{self.new_offer(period)}/accept")
        bookings = self.publisher.list("/bookings", contract_id=contract["id"])
        rows = [{"booking_id": booking["id"], "day": "2024-01-08", "impressions": 10_000} for booking in bookings]
        self.publisher.post("/deliveries", {"rows": rows})
        self.market.settle(period)

    def _order_and_think_again(self, creative):
        """An order for some days, a verdict on a creative, a pause, and a late cancellation."""
        campaign = f"/campaigns/{self.campaign}"
        lines = [{"targeting": NOT_OHIO, "impressions": 2_000}]
        order = self.advertiser.post(
            f"{campaign}/orders", {**self.flight(20, 29), "lines": lines, "max_cpm": 9, "purchase": True}
        )
        self.publisher.post(f"/creatives/{creative}/approve")
        dated = self.advertiser.post(f"{campaign}/creatives", BANNER | self.flight(20, 29))
        self.publisher.post(f"/creatives/{dated['id']}/reject", {"reason": "It flashes"})
        self.advertiser.patch(campaign, {"paused": True, "only_publishers": [self.publisher.id]})
        self.advertiser.patch(campaign, {"paused": False})
        self.advertiser.post(f"/contracts/{self.new_contract()}/cancel", {"reason": "Plans changed"})
        return order["id"]

    def _serve_a_booking(self):
        [booking] = self.publisher.list("/bookings", contract_id=self.new_contract(900_000))
        self.publisher.put(f"/bookings/{booking['id']}/serving", {"priority": 2.0})
        self.advertiser.put(f"/contracts/{booking['contract_id']}/serving", {"count_unknown": []})
        self.publisher.wait(self.publisher.post("/delivery-plan"))
        self.publisher.get(f"/notices/{self.new_notice()}", price="1.25")
        return booking

    def _serve_a_contingent_contract(self):
        sale = self.new_sale(self.running)
        leaver = bid(self.market, sale, table((2_000_000, 20_000), targeting=MICHIGAN))
        close(self.publisher, sale)
        answer(leaver, "decline")
        contract = answer(self.advertiser)
        self.publisher.get(f"/notices/{self.new_notice(OHIO)}")
        self.market.until(lambda: not self.publisher.post("/decisions", {"attributes": MICHIGAN})["notice_url"])
        return contract
