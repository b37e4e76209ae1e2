"""A publisher with a running period, and an advertiser that buys from it."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from exchange.decide import DeliveryPlan
from exchange.market.serving.ad_server import AdServers

BANNER = {
    "width": 300,
    "height": 250,
    "image_url": "https://cdn.example.com/a.png",
    "landing_url": "https://www.shop.example.com/",
}


class Shop:
    def __init__(self, market, days=10):
        self.market, self.publisher, self.advertiser = market, market.publisher(), market.advertiser()
        self.publisher.put("/floors", {"default_cpm": 2})
        self.today = datetime.now(UTC).date()
        self.period = market.period(self.today, days, mode="continuous")

    def stock(self, *lots):
        """Each lot is `(attributes, impressions)`."""
        self.publisher.declare(self.period, *((attributes, size, None) for attributes, size in lots))

    def book(self, targeting, impressions, *creatives, period=None, **terms):
        """The booking, with its campaign's id added."""
        campaign = self.advertiser.campaign()
        for creative in creatives:
            self.advertiser.post(f"/campaigns/{campaign}/creatives", creative)
        contract = self.advertiser.purchase(period or self.period, (targeting, impressions), campaign=campaign, **terms)
        (booking,) = self.publisher.list("/bookings", contract_id=contract["id"])
        return booking | {"campaign_id": campaign}

    def plan(self):
        """Plan now, and have the server see it at once."""
        self.publisher.wait(self.publisher.post("/delivery-plan", status=202))
        self.refresh()
        return {row["booking_id"]: row for row in self.publisher.get("/delivery-plan")["bookings"]}

    def refresh(self):
        self.market.exchange.shared(AdServers).expire()

    def decide(self, attributes, **fields):
        return self.publisher.post("/decisions", {"attributes": attributes, **fields})

    def first_ad(self, attributes, **fields):
        return next(ad for _ in range(200) if (ad := self.decide(attributes, **fields))["booking_id"])

    def served(self, attributes, times=30, **fields):
        """The bookings that get any of so many impressions."""
        return {self.decide(attributes, **fields)["booking_id"] for _ in range(times)} - {None}

    def bidders(self, times=30, **device):
        """The same for bid requests."""
        request = {"id": "r", "imp": [{"id": "1", "banner": {"w": 300, "h": 250}}], "device": device}
        answers = [self.publisher.post("/openrtb", request) for _ in range(times)]
        return {answer["seatbid"][0]["bid"][0]["cid"] for answer in answers if answer}

    def local_plan(self):
        return DeliveryPlan(self.publisher.get("/delivery-plan.json"))

    def notify(self, url):
        return self.market.http.get(url)

    def pacing(self, booking):
        return self.advertiser.get(f"/bookings/{booking['id']}/pacing")


def at_once(work, items):
    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(work, items))
