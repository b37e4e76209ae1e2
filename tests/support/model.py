"""A seeded walk through a real exchange, beside a model of the rules that shares no code with it.

The model predicts every refusal, availability, credit and balance. It cannot predict prices, so it takes those from the
exchange, and checks that offers keep to them, to budgets and to the stock.
"""

import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import ROUND_DOWN, Decimal
from itertools import product

from sqlalchemy import update

from exchange.infra.clock import now
from exchange.market.guaranteed.tables import Offer
from tests.support.hall import available

FEE = Decimal("0.125")
SITES = ("news", "sport")
AUDIENCES = [{}, {"state": "mi"}, {"age": "old"}, {"state": "mi", "age": "old"}, {"state": "oh", "age": "young"}]


def net(amount):
    return amount - (amount * FEE).quantize(Decimal("0.000001"), ROUND_DOWN)


def cost(impressions, cpm):
    return impressions * Decimal(cpm) / 1_000


@dataclass
class ModelPeriod:
    id: str
    day: date
    lots: dict
    version: int = 0


@dataclass
class Deal:
    """An offer, and then its contract."""

    buyer: object
    period: ModelPeriod
    lines: list
    state: str
    offer_id: str
    contract_id: str | None = None
    gross: Counter = field(default_factory=Counter)
    delivered: dict = field(default_factory=dict)

    @property
    def total(self):
        return sum(cost(line["impressions"], line["cpm"]) for line in self.lines)


class Walk:
    def __init__(self, market, database, seed):
        """The exchange must be new, and charge `FEE`."""
        self.market, self.database, self.random = market, database, random.Random(seed)
        self.publishers = {site: market.publisher() for site in SITES}
        self.buyers = [market.advertiser() for _ in range(3)]
        self.campaigns = {buyer: buyer.campaign() for buyer in self.buyers}
        self.limits = dict.fromkeys(self.buyers)
        self.deals, self.demand, self.earned, self.billed = [], {}, Counter(), Counter()
        self.outcomes = Counter()
        self._opened = 0
        self.periods = {mode: self._open(mode) for mode in ("periodic", "continuous")}

    def run(self, steps):
        weights = {self.ask: 8, self.clear: 4, self.answer: 8, self.purchase: 7, self.deliver: 5, self.set_limit: 2}
        weights |= {self.expire: 1.5, self.cancel: 1.5, self.settle: 0.7}
        for step in self.random.choices(list(weights), list(weights.values()), k=steps):
            self.outcomes[step.__name__, step()] += 1
            self._check_availability(self.random.choice(list(self.periods.values())), self._targeting())
            self._check_credit(self.random.choice(self.buyers))
        for mode in list(self.periods):
            self.settle(mode)

    def ask(self):
        buyer, period = self.random.choice(self.buyers), self.periods["periodic"]
        budget = Decimal(self.random.randint(500, 9_000)) / 100
        wanted = {str(targeting): targeting for targeting in (self._targeting(), self._targeting())}.values()
        lines = [(targeting, self.random.randint(1, 20_000)) for targeting in wanted]
        fits = self._within_limit(buyer, budget - self.demand.get(buyer, 0))
        terms = {"campaign": self.campaigns[buyer], "budget": str(budget), "status": 201 if fits else 409}
        answer = buyer.demand(period.id, *lines, **terms)
        if fits:
            self.demand[buyer] = budget
        return self._expect(answer, None if fits else "credit_limit_exceeded")

    def clear(self):
        period, over_limit = self.periods["periodic"], {b for b in self.buyers if not self._within_limit(b, 0)}
        clearing = self.market.clear(period.id)
        period.version += clearing["outcome"] == "cleared"
        for buyer, budget in self.demand.items():
            [offer] = buyer.get("/offers", newest_first=True, limit=1)["data"]
            assert offer["id"] not in {deal.offer_id for deal in self.deals}
            deal = Deal(buyer, period, offer["lines"], "open" if offer["lines"] else "unfilled", offer["id"])
            assert (offer["state"], offer["rate_card_version"]) == (deal.state, period.version)
            assert Decimal(offer["total"]) == deal.total <= (0 if buyer in over_limit else budget)
            for line in deal.lines:
                assert Decimal(line["cpm"]) * (1 - FEE) >= 1, "the floor"
                [posted] = [cpm for good, cpm in self.market.prices(period.id) if good == line["targeting"]]
                untaken = [d for d in self.deals if (d.buyer, d.period, d.contract_id) == (buyer, period, None)]
                dearer = [old["cpm"] for d in untaken for old in d.lines if Decimal(old["cpm"]) > Decimal(posted)]
                assert line["cpm"] in [posted, *dearer]
            self.deals.append(deal)
        self.demand = {}
        self._check_availability(period, self._targeting())
        return clearing["outcome"]

    def answer(self):
        if not (deal := self._pick("open", among=self.deals)):
            return None
        verb, ends_as = self.random.choice([("accept", "accepted"), ("accept", "accepted"), ("decline", "declined")])
        path, state = f"/offers/{deal.offer_id}/{verb}", "accepted" if deal.contract_id else deal.state
        self.random.choice([other for other in self.buyers if other is not deal.buyer]).post(path, status=404)
        if state not in ("open", ends_as):
            return self._expect(deal.buyer.post(path, status=409), f"offer_{state}")
        answer = deal.buyer.post(path)
        assert (answer["lines"], Decimal(answer["total"])) == (deal.lines, deal.total)
        if verb == "decline":
            deal.state = "declined"
        elif state == "open":
            deal.state, deal.contract_id = "active", answer["id"]
        assert verb == "decline" or answer["id"] == deal.contract_id
        return f"{verb} {state}"

    def expire(self):
        if deal := self._pick("open", among=[deal for deal in self.deals if deal.state == "open"]):
            overdue = update(Offer).where(Offer.id == deal.offer_id).values(expires_at=now())
            self.database.write(lambda db: db.execute(overdue))
            deal.state = "expired"
            self._check_availability(deal.period, deal.lines[0]["targeting"])
        return bool(deal)

    def purchase(self):
        buyer, period, targeting = self.random.choice(self.buyers), self.periods["continuous"], self._targeting()
        left, cpm = self._available(period, targeting), buyer.quote(period.id, targeting)["cpm"]
        impressions = max(1, self.random.choice([left, left + 1, left // 3, left // 5]))
        stale = self.random.random() < 0.1
        refusal = None if self._within_limit(buyer, cost(impressions, cpm)) else "credit_limit_exceeded"
        refusal = "stale_rate_card" if stale else "not_enough_stock" if impressions > left else refusal
        terms = {"campaign": self.campaigns[buyer], "rate_card_version": period.version + stale}
        answer = buyer.purchase(period.id, (targeting, impressions), status=409 if refusal else 201, **terms)
        if not refusal:
            [line] = answer["lines"]
            assert (line["targeting"], line["impressions"], line["cpm"]) == (targeting, impressions, cpm)
            self.deals.append(Deal(buyer, period, [line], "active", answer["offer_id"], answer["id"]))
        return self._expect(answer, refusal)

    def deliver(self):
        if not (deal := self._pick("active", among=[deal for deal in self.deals if deal.contract_id])):
            return None
        position, line = self.random.choice(list(enumerate(deal.lines)))
        publisher = self.publishers[line["targeting"]["site"]]
        bookings = publisher.list("/bookings", contract_id=deal.contract_id)
        [booking] = [booking for booking in bookings if booking["targeting"] == line["targeting"]]
        day, served = (
            deal.period.day + timedelta(self.random.randint(0, 1)),
            self.random.randint(0, line["impressions"]),
        )
        report = {"rows": [{"booking_id": booking["id"], "day": str(day), "impressions": served}]}
        if all(deal.period is not period for period in self.periods.values()):
            return self._expect(publisher.post("/deliveries", report, 409), "booking_closed")
        deal.delivered.setdefault(position, {})[day] = served
        assert publisher.post("/deliveries", report)["delivered"] == {
            booking["id"]: sum(deal.delivered[position].values())
        }
        return "reported"

    def set_limit(self):
        buyer = self.random.choice(self.buyers)
        limit = self.limits[buyer] = self.random.choice(
            [None, max(0, self._at_stake(buyer) + self.random.randint(-9, 40))]
        )
        self.market.admin.patch(f"/accounts/{buyer.id}", {"credit_limit": None if limit is None else str(limit)})

    def cancel(self):
        if not (deal := self._pick("active", among=[deal for deal in self.deals if deal.contract_id])):
            return None
        path, reason = f"/contracts/{deal.contract_id}/cancel", {"reason": "A test"}
        if deal.state == "settled":
            return self._expect(self.market.admin.post(path, reason, 409), "contract_settled")
        if deal.state == "active":
            self._close(deal, "cancelled")
        assert self.market.admin.post(path, reason)["state"] == "cancelled"
        self._check_ledger()
        return "cancelled"

    def settle(self, mode=None):
        mode = mode or self.random.choice(list(self.periods))
        self.market.settle(self.periods[mode].id)
        for publisher in self.publishers.values():  # The model's publishers always have all their stock on sale.
            self.market.admin.patch(f"/accounts/{publisher.id}", {"clear_record": True})
        for deal in self.deals:
            if deal.period is self.periods[mode] and deal.state == "active":
                self._close(deal, "settled")
            elif deal.period is self.periods[mode] and deal.state == "cancelled":
                self._close(deal, "cancelled")
            elif deal.period is self.periods[mode] and deal.state == "open":
                deal.state = "expired"
        self.demand = {} if mode == "periodic" else self.demand
        self.periods[mode] = self._open(mode)
        self._check_ledger()

    def _open(self, mode):
        # The model has no prices. So each continuous period starts before all others, and opens at its floors.
        self._opened += 1
        day = date(2010, 1, 1) + timedelta(2 * self._opened * (1 if mode == "periodic" else -1))
        period = ModelPeriod(self.market.period(day, days=2, mode=mode), day, {})
        for site, publisher in self.publishers.items():
            profiles = [{"site": site, "state": s, "age": a} for s, a in product(["mi", "oh"], ["old", "young"])]
            period.lots[site] = [(profile, self.random.randint(1, 30_000), 1) for profile in profiles]
            publisher.declare(period.id, *period.lots[site])
        return period

    def _close(self, deal, state):
        deal.state, gross = state, Counter()
        for position, line in enumerate(deal.lines):
            served = min(line["impressions"], sum(deal.delivered.get(position, {}).values()))
            gross[self.publishers[line["targeting"]["site"]]] += cost(served, line["cpm"])
        for publisher, amount in gross.items():
            self.earned[publisher] += net(amount) - net(deal.gross[publisher])
        self.billed[deal.buyer] += gross.total() - deal.gross.total()
        deal.gross = gross

    def _targeting(self):
        return {"site": self.random.choice(SITES), **self.random.choice(AUDIENCES)}

    def _pick(self, state, among):
        """Mostly one in that state, and sometimes any."""
        fitting = [deal for deal in among if deal.state == state] if self.random.random() < 0.7 else []
        return self.random.choice(fitting or among) if among else None

    def _available(self, period, targeting):
        holding = [deal for deal in self.deals if deal.period is period and deal.state in ("open", "active")]
        sold = [(line["targeting"], line["impressions"]) for deal in holding for line in deal.lines]
        site = targeting["site"]
        return available(targeting, period.lots[site], [sale for sale in sold if sale[0]["site"] == site])

    def _in_state(self, buyer, *states):
        return sum(deal.total for deal in self.deals if deal.buyer is buyer and deal.state in states)

    def _at_stake(self, buyer):
        return self.demand.get(buyer, 0) + self._in_state(buyer, "open", "active")

    def _within_limit(self, buyer, more):
        return self.limits[buyer] is None or self._at_stake(buyer) + more <= self.limits[buyer]

    def _expect(self, answer, code):
        assert answer.get("code") == code, answer
        return code or "done"

    def _check_availability(self, period, targeting):
        assert self.market.admin.quote(period.id, targeting)["available"] == self._available(period, targeting)

    def _check_credit(self, buyer):
        assert Decimal(buyer.get("/account")["credit_used"]) == self._at_stake(buyer)

    def _check_ledger(self):
        def balance(actor, book):
            return Decimal(actor.get("/ledger", limit=1)["balances"].get(book, 0))

        for buyer in self.buyers:
            assert balance(buyer, "advertiser") == -self.billed[buyer] - self._in_state(buyer, "active")
        for publisher in self.publishers.values():
            assert balance(publisher, "publisher") == self.earned[publisher]
        assert balance(self.market.admin, "fees") == self.billed.total() - self.earned.total()
