"""The exchange's quotes, offers and contracts, held against the model and then noted in it."""

import json
from collections import Counter
from fractions import Fraction

from sqlalchemy import text

from tests.support.model_season import Season, any_targeting, common, dates, days_of, money, written
from tests.support.model_words import as_answered
from tests.support.model_world import Booking, Deal

ALL_THERE_IS = 10**9


class CheckedSeason(Season):
    def _attempt(self, actor, path, body, succeeds, code=None):
        """`succeeds` is None where either answer is right."""
        response = actor.request("POST", path, json=body)
        assert succeeds in (None, response.is_success), (path, body, response.text)
        assert response.is_success or response.json()["code"] == (code or "conflict"), (body, response.text)
        return response.json()

    def _quote(self, campaign, period, targeting, days):
        body = {"targeting": targeting, "impressions": ALL_THERE_IS, "campaign_id": campaign.id, **dates(days)}
        return self._checked(campaign.buyer.post(f"/periods/{period.id}/quotes", body), campaign.allowed, period, body)

    def _check_quote(self):
        period, campaign = self.random.choice(self._trading()), self.random.choice(self.campaigns)
        targeting, days = any_targeting(self.random), self._flight(period.days)
        if self.random.random() < 0.8:
            self._quote(campaign, period, targeting, days)
            return
        ads = [ad for other in self.campaigns if other.buyer is campaign.buyer for ad in other.live_ads]
        sellers = [seller for seller in self.world.sellers if not seller.blocks_buyer(campaign.buyer, ads)]
        body = {"targeting": targeting, "impressions": ALL_THERE_IS, **dates(days)}
        self._checked(campaign.buyer.post(f"/periods/{period.id}/quotes", body), sellers, period, body)

    def _checked(self, quote, sellers, period, asked):
        targeting, days = asked["targeting"], days_of(asked)
        assert (quote["targeting"], quote["period_id"]) == (as_answered(targeting), period.id)
        assert self._left(period, quote) == self._left(period, asked)
        assert (quote["cpm"] is None) == (not self.world.cells(sellers, targeting, days)), asked
        quoted = Counter({publisher["id"]: publisher["impressions"] for publisher in quote["publishers"]})
        room = Counter({seller.actor.id: self.world.available([seller], targeting, days) for seller in sellers})
        plain = self._is_plain(period)
        assert quoted.total() == quote["available"] and (quoted == room if plain else quoted <= room), (quote, room)
        self.outcomes["quote", "exact" if plain else "bounded"] += 1
        return quote

    def _check_order_quote(self, campaign, days, split):
        impressions = ALL_THERE_IS + self.random.randint(0, 9)
        body = {"targeting": any_targeting(self.random), "impressions": impressions, "campaign_id": campaign.id}
        quotes = campaign.buyer.post("/quotes", body | dates(days) | {"purchase": True})["data"]
        assert sum(quote["impressions"] for quote in quotes) == impressions
        for (period, part), quote in zip(split, quotes, strict=True):
            assert abs(quote["impressions"] - Fraction(impressions * len(part), len(days))) < 1
            self._checked(quote, campaign.allowed, period, body | dates(part))

    def _check_rate_card(self, period):
        card, reading = self.admin.get(f"/periods/{period.id}/rate-card"), self.world.sellers[0].reading
        for name in "prices", "flights":
            keys = [(row["targeting"], row.get("starts_on"), row.get("ends_on")) for row in card[name]]
            assert all(keys.count(key) == 1 for key in keys), card[name]
        assert all(common(days_of(row), period.days) == days_of(row) for row in card["flights"])
        prices = {(reading.meaning(row["targeting"]), row["cpm"]) for row in card["prices"]}
        assert len(dict(prices)) == len(prices), f"two spellings have two prices: {card['prices']}"
        for row in card["flights"]:  # A statement's one price is that of its cheapest days.
            assert money(dict(prices).get(reading.meaning(row["targeting"]), 0)) <= money(row["cpm"]), (row, prices)

    def _check_left_out(self, campaign, period, offer):
        """Before the clearing's own holds are noted. A line that had no stock when it was asked for takes no part."""
        for line in offer["left_out"]:
            [asked] = [row for row in offer["requested"] if row["targeting"] == line["targeting"]]
            wanted = campaign.allowed, line["targeting"], self._left(period, line)
            matched = sum(self.world[cell] for cell in self.world.cells(*wanted))
            assert line["reason"] != "no_supply" or not asked["cpm"] or not matched, line
            if line["reason"] == "sold_out" and self._is_plain(period):
                assert self.world.available(*wanted) <= matched / 10, line

    def _check_credit(self):
        for buyer in self.buyers:
            asking = [(p, demand) for p in self.periods for c, demand in p.demand.items() if c.buyer is buyer]
            deals = [d for d in self.world.deals if d.campaign.buyer is buyer and d.state in ("open", "active", "over")]
            most = sum(money(demand["budget"]) for _, demand in asking) + sum(deal.total for deal in deals)
            spendable = sum(money(demand["budget"]) for period, demand in asking if period.mode == "continuous")
            assert most - spendable <= money(buyer.get("/account")["credit_used"]) <= most

    def _note_purchase(self, campaign, period, contract, lines):
        assert contract["period_id"] == period.id
        sold = [(line["targeting"], line["impressions"]) for line in contract["lines"]]
        assert sold == [(as_answered(targeting), impressions) for targeting, _, impressions in lines]
        offer = campaign.buyer.get(f"/offers/{contract['offer_id']}")
        self._note_signing(self._deal(campaign, period, offer, lines), contract)

    def _note_offer(self, campaign, period, offer, demand):
        assert offer["requested"] == demand["lines"] and money(offer["total"]) <= money(demand["budget"])
        assert offer["state"] == (("accepted" if demand["firm"] else "open") if offer["lines"] else "unfilled")
        if not offer["lines"]:
            return
        exact = demand["goal"] == "impressions"
        assert not exact or all(money(line["cpm"]) <= money(demand["max_cpm"]) for line in offer["lines"])
        asked = [(row["targeting"], self._left(period, row), exact and row["impressions"]) for row in demand["lines"]]
        deal = self._deal(campaign, period, offer, asked)
        self.outcomes["clear", "offered some of its days"] += any(
            hold.days != days for hold in deal.bookings for targeting, days, _ in asked if hold.targeting == targeting
        )
        if demand["firm"]:
            self._note_signing(deal, campaign.buyer.get(f"/contracts/{offer['contract_id']}"))

    def _deal(self, campaign, period, offer, asked):
        """The offer's holds, which must be what it says they are, at publishers and on days that were asked for."""
        deal = Deal(campaign, period, offer["id"], self._holds(offer["id"]), self.world.now)
        by_flight, by_publisher = Counter(), Counter()
        for hold in deal.bookings:
            assert hold.seller in campaign.allowed and hold.days.start >= self._today
            by_flight[str(hold.targeting), hold.days, hold.cpm] += hold.impressions
            by_publisher[hold.seller.actor.id] += hold.impressions
        for line in offer["lines"]:
            [(days, most)] = [(d, n) for targeting, d, n in asked if as_answered(targeting) == line["targeting"]]
            assert sum(part["impressions"] for part in line["flights"]) == line["impressions"] <= (most or ALL_THERE_IS)
            for part in line["flights"]:
                assert set(days_of(part)) <= set(days) & set(days_of(line))
                assert by_flight.pop((str(line["targeting"]), days_of(part), line["cpm"])) == part["impressions"]
        assert not by_flight and by_publisher == {share["id"]: share["impressions"] for share in offer["publishers"]}
        terms = offer["cancellation"]
        assert (terms["free_until"], money(terms["share"])) == (written(deal.free_until), money(period.share))
        assert money(offer["total"]) == deal.total
        self.world.deals.append(deal)
        return deal

    def _holds(self, offer_id):
        """From the database, since no answer gives a hold's publisher together with its days."""
        sellers = {seller.actor.id: seller for seller in self.world.sellers}
        query = text("SELECT * FROM bookings WHERE offer_id = :offer ORDER BY id")
        with self.market.exchange.database.read() as db:
            rows = db.execute(query, {"offer": offer_id}).mappings().all()
        return [
            Booking(
                row["id"],
                sellers[row["publisher_id"]],
                json.loads(row["targeting"]),
                days_of(row),
                row["impressions"],
                f"{row['cpm_micros'] / 10**6:.2f}",
            )
            for row in rows
        ]

    def _note_signing(self, deal, contract):
        deal.state, deal.contract_id, deal.signed_at = "active", contract["id"], self.world.now
        deal.retired_before = [ad for ad in deal.campaign.ads if ad.retired]
        booked = [
            (row["id"], row["publisher_id"], days_of(row), row["impressions"], row["at_risk_impressions"])
            for row in self.admin.list("/bookings", contract_id=contract["id"])
        ]
        assert booked == [(b.id, b.seller.actor.id, b.days, b.impressions, 0) for b in deal.bookings]
