"""A seeded walk through orders as the trade places them, beside the model of `model_world`, while the days go by.

The model predicts availability, refusals and bills. It takes prices, and the publishers and days that a line gets, from
the exchange, and checks that they are allowed and that they fit.
"""

from collections import Counter
from dataclasses import replace
from fractions import Fraction

from benchmarks import check_market
from tests.support.model_checks import CheckedSeason
from tests.support.model_season import DAYS, common, dates, money, written
from tests.support.model_words import as_answered
from tests.support.model_world import FEE, TICKS, Ad, price, rounded_down

LABELS = [{}, {"187": "United States"}, {"187": "USA", "38": "Canada"}, {"187": "US", "38": "UK"}]


class OrderWalk(CheckedSeason):
    def run(self, steps):
        weights = {self.purchase: 6, self.order: 6, self.ask: 10, self.clear: 3.5, self.answer: 5, self.cancel: 3}
        weights |= {self.block: 2, self.choose_publishers: 2, self.pause: 3, self.give_ad: 3, self.retire_ad: 0.7}
        weights |= {self.review_ad: 1.5, self.respell: 3, self.deliver: 6, self.delete_period: 1, self.misdate: 1}
        chosen = self.random.choices(list(weights), list(weights.values()), k=steps)
        for _ in range(self.random.randint(18, 31)):
            chosen.insert(self.random.randint(steps // 4, len(chosen)), self.wait)
        for step in chosen:
            self.outcomes[step.__name__, step()] += 1
            assert not self.world.oversold(), f"after {step.__name__}"
            self._check_quote()
        self.periods.append(self._open(range(DAYS, DAYS + 1), "periodic"))  # By now the others mostly have trade.
        for period in self._trading():
            self.outcomes["delete_period", self.delete_period(period)] += 1
        self.settle()

    # Buying

    def purchase(self):
        if not (periods := self._trading("continuous")):
            return None
        campaign, period = self.random.choice(self.campaigns), self.random.choice(periods)
        wanted = self._wanted(period.days)
        quotes = [self._quote(campaign, period, targeting, days) for targeting, days in wanted]
        sizes = [self._near(quote["available"]) for quote in quotes]
        lines = [(*line, size) for line, size in zip(wanted, sizes, strict=True)]
        rows = [{"targeting": targeting, "impressions": size, "cpm": 900} for targeting, _, size in lines]
        body = {"period_id": period.id, "rate_card_version": quotes[0]["rate_card_version"], "lines": rows}
        body |= dates(wanted[0][1])  # The first line takes the purchase's days.
        for row, (_, days) in zip(rows[1:], wanted[1:], strict=True):
            row |= dates(days)
        fits = self.world.can_sell(campaign.allowed, lines)
        if not self._is_plain(period):
            fits = fits and (sizes[0] <= quotes[0]["available"] if len(lines) == 1 else None)
        asked = {"targeting": wanted[0][0], "impressions": sizes[0], "campaign_id": campaign.id, **dates(wanted[0][1])}
        quoted = campaign.buyer.post(f"/periods/{period.id}/quotes", asked)["cpm"]
        answer = self._attempt(campaign.buyer, f"/campaigns/{campaign.id}/purchases", body, fits, "not_enough_stock")
        if "code" not in answer:
            assert len(lines) > 1 or answer["lines"][0]["cpm"] == quoted
            self._note_purchase(campaign, period, answer, lines)
        return answer.get("code", "purchased")

    def order(self):
        """A purchase on days that may cross periods."""
        if not (periods := self._trading("continuous")):
            return None
        campaign = self.random.choice(self.campaigns)
        starts_in, ends_in = (self._flight(common(p.days, range(self._today, DAYS))) for p in (periods[0], periods[-1]))
        days = starts_in if len(periods) == 1 or self.random.random() < 0.2 else range(starts_in.start, ends_in.stop)
        split, wanted = self._split(days, "continuous"), self._wanted(days)
        self._check_order_quote(campaign, days, split)
        rates = [self._near(self._daily_room(campaign, targeting, own, split)) for targeting, own in wanted]
        parts = {
            period: [
                (targeting, shared, rate * len(shared))
                for (targeting, own), rate in zip(wanted, rates, strict=True)
                if (shared := common(own, part))
            ]
            for period, part in split
        }
        parts = {period: lines for period, lines in parts.items() if lines}
        rows = [
            {"targeting": targeting, "impressions": rate * len(own), **dates(own)}
            for (targeting, own), rate in zip(wanted, rates, strict=True)
        ]
        fits = self.world.can_sell(campaign.allowed, [line for lines in parts.values() for line in lines])
        if not all(map(self._is_plain, parts)) or self._are_tied(parts):
            fits = fits and None
        refusal, limited = "not_enough_stock", fits and len(parts) > 1 and self.random.random() < 0.4
        if limited := limited and not any(campaign in period.demand for period in parts):
            # At 1.15, the one price, this pays for all but one impression. So only the last part is over the limit.
            used = money(campaign.buyer.get("/account")["credit_used"])
            limit = used + price(sum(row["impressions"] for row in rows) - 1, "1.15")
            self.admin.patch(f"/accounts/{campaign.buyer.id}", {"credit_limit": f"{float(limit):.6f}"})
            fits, refusal = False, "credit_limit_exceeded"
        body = {"lines": rows, "max_cpm": 900, "purchase": True, **dates(days)}
        answer = self._attempt(campaign.buyer, f"/campaigns/{campaign.id}/orders", body, fits, refusal)
        if limited:
            self.admin.patch(f"/accounts/{campaign.buyer.id}", {"credit_limit": None})
        if "code" not in answer:
            assert campaign.buyer.get(f"/campaigns/{campaign.id}/orders/{answer['id']}") == answer
            for (period, lines), contract in zip(parts.items(), answer["contracts"], strict=True):
                self._note_purchase(campaign, period, contract, lines)
        signed = {deal.contract_id for deal in self.world.deals if deal.campaign is campaign} - {None}
        assert {contract["id"] for contract in campaign.buyer.list("/contracts", campaign_id=campaign.id)} == signed
        return f"{answer.get('code', 'ordered')}{' across periods' * (len(parts) > 1)}"

    def ask(self):
        """An order that becomes demand, mostly in the periods that make offers."""
        campaign, first = self.random.choice(self.campaigns), self.random.choice([0, *[self.periods[2].days.start] * 7])
        days = self._flight(range(max(first, self._today), DAYS))
        wanted, goal = self._wanted(days), self.random.choice(["impressions", "budget"])
        if self.random.random() < 0.5:  # Long and short flights of one audience, so that some days are crowded.
            days = range(max(self.periods[2].days.start, self._today), DAYS)
            wanted = [({}, self.random.choice([days, self._flight(days)[-1:], self._flight(days)[:1]]))]
        lines = [(t, own, self.random.randint(500, 9_000 if t or len(own) > 1 else 90_000)) for t, own in wanted]
        parts = {
            period: own
            for period, part in self._split(days, "periodic")
            if (own := [(t, shared, rate * len(shared)) for t, d, rate in lines if (shared := common(d, part))])
        }
        rows = [{"targeting": targeting, "impressions": n * len(own), **dates(own)} for targeting, own, n in lines]
        body = {"lines": rows, "goal": goal, **dates(days)}
        body |= {"max_cpm": self.random.choice([2, 3, 7])} if goal == "impressions" else {}
        body |= {"firm": all(period.mode == "periodic" for period in parts) and self.random.random() < 0.25}
        stocked = all(any(self.world.cells(campaign.allowed, t, d) for t, d, _ in own) for own in parts.values())
        answer = self._attempt(campaign.buyer, f"/campaigns/{campaign.id}/orders", body, stocked, "no_supply")
        if stocked:
            for (period, own), demand in zip(parts.items(), answer["demands"], strict=True):
                stored = [(row["targeting"], self._left(period, row), row["impressions"]) for row in demand["lines"]]
                assert (demand["period_id"], stored) == (period.id, [(as_answered(t), d, n) for t, d, n in own])
                period.demand[campaign] = demand
        return answer.get("code", "asked")

    def clear(self):
        asked = [period for period in self._trading() if period.demand]
        if not asked:
            return None
        period = self.random.choice(asked)
        result = self.market.clear(period.id)
        if result["outcome"] == "cleared":
            period.cleared = True
            files = [self.admin.get(f"/clearings/{result['clearing_id']}/{name}") for name in ("market", "result")]
            assert list(check_market.faults(*files)) == []
        self._check_rate_card(period)
        if period.mode == "periodic":
            offers = self.admin.get("/offers", period_id=period.id, newest_first=True, limit=len(period.demand))["data"]
            offers = {offer["campaign_id"]: offer for offer in offers}
            for campaign in period.demand:
                self._check_left_out(campaign, period, offers[campaign.id])
            for campaign, demand in period.demand.items():
                self._note_offer(campaign, period, offers[campaign.id], demand)
            period.demand = {}
        return f"{period.mode} {result['outcome']}"

    def answer(self):
        if not (deal := self._pick("open", [deal for deal in self.world.deals if not deal.contract_id])):
            return None
        buyer, path = deal.campaign.buyer, f"/offers/{deal.offer_id}"
        if deal.state != "open":
            return self._attempt(buyer, f"{path}/accept", None, False, f"offer_{deal.state}")["code"]
        if self.random.random() < 0.25:
            deal.state = buyer.post(f"{path}/decline")["state"]
            return deal.state
        if any(booking.seller not in deal.campaign.allowed for booking in deal.bookings):
            return self._attempt(buyer, f"{path}/accept", None, False, "offer_at_risk")["code"]
        self._note_signing(deal, buyer.post(f"{path}/accept"))
        return "accepted"

    def misdate(self):
        """Days that are outside the period, backwards or over are refused by name."""
        period, campaign = self.random.choice(self._trading()), self.random.choice(self.campaigns)
        first, last = period.days[0], period.days[-1]
        wrong = [(first - 1, last, "starts_on"), (first, last + 1, "ends_on"), (last, last - 1, "ends_on")]
        first, last, name = self.random.choice(wrong + [(first, self._today - 1, "ends_on")] * (first < self._today))
        days = {"starts_on": written(first), "ends_on": written(last)}
        line = {"targeting": {}, "impressions": 1_000, **days}
        path, body, where = self.random.choice(
            [
                (f"/periods/{period.id}/quotes", {"targeting": {}, **days}, ""),
                (f"/campaigns/{campaign.id}/demand", {"period_id": period.id, "lines": [line]}, "lines[0]."),
            ]
        )
        assert campaign.buyer.post(path, body, 422)["errors"][0]["field"] == where + name

    # Who trades with whom

    def block(self):
        seller = self.random.choice(self.world.sellers)
        options = {"advertisers": [b.id for b in self.buyers], "domains": ["cars.example"], "categories": ["IAB7"]}
        seller.blocks = {name: [x for x in each if self.random.random() < 0.25] for name, each in options.items()}
        seller.actor.put("/blocks", seller.blocks)
        ended = {
            deal
            for deal, booking in self.world.claims()
            if deal.state == "open" and booking.seller is seller and seller not in deal.campaign.allowed
        }
        for deal in ended:
            deal.state = "expired"
        open_offers = {deal.offer_id for deal in self.world.deals if deal.state == "open"}
        assert {offer["id"] for offer in self.admin.list("/offers", state="open")} == open_offers
        return "ended an offer" if ended else None

    def choose_publishers(self):
        campaign, sellers = self.random.choice(self.campaigns), self.world.sellers
        chosen, kind = (
            self.random.sample(sellers, self.random.randint(1, 2)),
            self.random.choice(["only", "except", ""]),
        )
        lists = {f"{kind}_publishers": [seller.actor.id for seller in chosen]}
        lifted = {"only_publishers": None, "except_publishers": None}
        answer = campaign.buyer.patch(f"/campaigns/{campaign.id}", lists if kind else lifted)
        assert {name: answer[name] for name in lifted} == lifted | (lists if kind else {})
        campaign.sellers = [seller for seller in sellers if not kind or (seller in chosen) == (kind == "only")]

    def give_ad(self):
        campaign, days = self.random.choice(self.campaigns), self.random.choice([None, self._flight(range(DAYS))])
        domain = self.random.choice(["cars.example", "shop.cars.example", "oscars.example"])
        category = self.random.choice(["IAB7-1", "IAB2", "IAB17"])
        body = {"width": 1, "height": 1, "markup": "Ad", "landing_url": f"https://{domain}/", "categories": [category]}
        made = campaign.buyer.post(f"/campaigns/{campaign.id}/creatives", body | (dates(days) if days else {}))
        campaign.ads.append(Ad(made["id"], domain, category, days or range(DAYS), self.world.now, self._from_now))

    def retire_ad(self):
        if (campaign := self.random.choice(self.campaigns)).live_ads:
            ad = self.random.choice(campaign.live_ads)
            campaign.buyer.delete(f"/campaigns/{campaign.id}/creatives/{ad.id}")
            ad.retired, ad.given = True, ad.given - self._from_now

    def review_ad(self):
        booked = [(deal.campaign, booking.seller) for deal, booking in self.world.claims() if deal.contract_id]
        if not (shown := [(seller, ad) for campaign, seller in booked for ad in campaign.live_ads]):
            return None
        seller, ad = self.random.choice(shown)
        rejected = ad.rejected.setdefault(seller, set())
        if self.world.now not in rejected:
            [review] = seller.actor.post(f"/creatives/{ad.id}/reject", {"reason": "Loud"})["reviews"]
            assert (review["status"], review["reason"]) == ("rejected", "Loud")
            rejected |= self._from_now
        elif "code" not in self._attempt(seller.actor, f"/creatives/{ad.id}/approve", None, not seller.blocks_ad(ad)):
            rejected -= self._from_now
        return "reviewed"

    # One vocabulary

    def respell(self):
        sellers = self.world.sellers
        if self.random.random() < 0.4:
            labels, actor, path = self.random.choice(LABELS), sellers[-1].actor, "/labels"
            body = {"labels": [{"attribute": "geo_id", "name": "country", "values": labels}] * bool(labels)}
            new = {sellers[-1]: replace(sellers[-1].reading, labels=labels)}
        else:
            values = [{}, {"section": {"football": "soccer"}}, {"section": {"soccer": "football"}}]
            body = {"names": self.random.choice([{}, {"channel": "section"}]), "values": self.random.choice(values)}
            actor, path, new = self.admin, "/aliases", {seller: replace(seller.reading, **body) for seller in sellers}
        trading = self._trading()
        live = [booking for deal, booking in self.world.claims() if deal.period in trading and booking.seller in new]
        losing = [b for b in live if b.seller.matching(b.targeting) - b.seller.matching(b.targeting, new[b.seller])]
        response = actor.request("PUT", path, json=body)
        if response.status_code == 409:
            words = {"country"} if path == "/labels" else {"section", "channel"}
            concerned = {b.id for b in live if b.seller.reading != new[b.seller] and words & b.targeting.keys()}
            assert response.json()["code"] == "respelling_harms"
            assert set() < set(response.json()["booking_ids"]) <= concerned
            return "respelling_harms"
        assert response.is_success, response.text
        assert not losing, f"{body} took stock from {[booking.targeting for booking in losing]}"
        for seller, reading in new.items():
            seller.reading = reading
        # Bookings whose periods are over take no more stock, whatever their words come to mean.
        for deal in self.world.deals:
            deal.state = "over" if deal.state == "active" and deal.period not in trading else deal.state
        return "respelled"

    # Changing one's mind

    def pause(self):
        campaign = self.random.choice([deal.campaign for deal, _ in self.world.claims()] or self.campaigns)
        paused = self.world.now not in campaign.paused
        assert campaign.buyer.patch(f"/campaigns/{campaign.id}", {"paused": paused})["paused"] == paused
        campaign.paused ^= self._from_now
        for deal, booking in self.world.claims():
            if deal.campaign is campaign and deal.contract_id:
                assert booking.seller.actor.get(f"/bookings/{booking.id}")["paused"] == paused
                assert campaign.buyer.get(f"/contracts/{deal.contract_id}")["paused"] == paused

    def cancel(self):
        if not (deal := self._pick("active", self._contracts)):
            return None
        buyer, path, body = deal.campaign.buyer, f"/contracts/{deal.contract_id}", {"reason": "A test"}
        self.random.choice([other for other in self.buyers if other is not buyer]).post(f"{path}/cancel", body, 404)
        if deal.state == "cancelled":
            assert buyer.post(f"{path}/cancel", body) == buyer.get(path)
            return "cancelled before"
        fee, by_admin = deal.fee_to_cancel(self.world.now), self.random.random() < 0.15
        assert money(buyer.get(path)["cancellation_fee"]) == fee
        if by_admin:
            fee = 0
        elif fee is None:
            buyer.post(f"{path}/cancel", body, 403)
            return "too late to cancel"
        elif fee:
            self._attempt(buyer, f"{path}/cancel", body | {"max_fee": f"{fee * 0.99:.6f}"}, False, "price_changed")
        answer = (self.admin if by_admin else buyer).post(f"{path}/cancel", body)
        delivered = sum(price(booking.ran, booking.cpm) for booking in deal.bookings)
        assert (answer["state"], money(answer["billed"])) == ("cancelled", delivered + fee)
        deal.state, deal.cancelled_at, deal.cancelled_late = "cancelled", self.world.now, bool(fee)
        deal.excused = [booking for booking in deal.bookings if deal.is_refused(booking, self.world.now)]
        return "cancelled by the admin" if by_admin else "cancelled for a fee" if fee else "cancelled for free"

    def delete_period(self, period=None):
        period = period or self.random.choice(self._trading())
        if any(deal.period is period and (deal.contract_id or deal.state == "open") for deal in self.world.deals):
            assert self.admin.delete(f"/periods/{period.id}", 409)["code"] == "period_has_trade"
            return "period_has_trade"
        self.admin.delete(f"/periods/{period.id}", 204)
        self.admin.post(f"/periods/{period.id}/quotes", {"targeting": {}}, 404)
        self.world.deals = [deal for deal in self.world.deals if deal.period is not period]
        self.periods[self.periods.index(period)] = self._open(period.days, period.mode)
        self._check_credit()
        return "deleted"

    # Time and money

    def wait(self):
        self.world.now += 1
        self._set_clock()
        for deal in self.world.deals:
            if deal.state == "open" and deal.period not in self._trading():
                deal.state = "expired"

    def deliver(self):
        begun = [(deal, b) for deal in self._contracts for b in deal.bookings if b.days.start <= self._today]
        if not begun:
            return None
        active = [(deal, booking) for deal, booking in begun if deal.state != "cancelled"]
        deal, booking = self.random.choice(active * 3 + begun)
        day = self.random.choice([*common(booking.days, range(self._today + 1))] * 4 + [booking.days.start - 1])
        served = self.random.randint(0, 2 * booking.impressions // len(booking.days))
        body = {"rows": [{"booking_id": booking.id, "day": written(day), "impressions": served}]}
        closed = deal.cancelled_at is not None and day > deal.cancelled_at // TICKS
        refusal = "booking_closed" if closed else "invalid_input"
        answer = self._attempt(booking.seller.actor, "/deliveries", body, day in booking.days and not closed, refusal)
        if "code" not in answer:
            booking.served[day] = served
        return answer.get("code", "reported")

    def settle(self):
        """All at once, since a shortfall in one period would take stock from the next."""
        jobs = [self.admin.post(f"/periods/{period.id}/settlement", {"early": True}) for period in self.periods]
        for job in jobs:
            self.admin.wait(job)
        owing, earned = Counter(), Counter()
        for deal in self._contracts:
            share, penalty_share = Fraction(deal.period.share or 0), Fraction(deal.period.penalty)
            for seller in dict.fromkeys(booking.seller for booking in deal.bookings):
                own = [(b, *deal.outcome(b, self.world.now)) for b in deal.bookings if b.seller is seller]
                seen = seller.actor.get(f"/contracts/{deal.contract_id}")
                billed, fee, penalty = (money(seen[name]) for name in ("billed", "cancellation_fee", "penalty"))
                rounding = sum(price(1, booking.cpm) for booking, *_ in own)
                assert billed - fee == sum(price(booking.ran, booking.cpm) for booking, *_ in own)
                # Crowded days lower what is owed. Periods free theirs as they settle, in any order, hence bounds.
                lost, short = (sum(price(row[k], row[0].cpm) for row in own) for k in (2, 1))
                spared = sum(price(self.world.spared(b, missing, days), b.cpm) for b, missing, _, days in own)
                assert share * (lost - rounding) <= fee <= share * (lost + spared + rounding)
                assert penalty_share * (short - spared) - rounding <= penalty <= penalty_share * short + rounding
                owing[deal.campaign.buyer] += billed - penalty
                earned[seller] += billed - rounded_down(billed * FEE) - penalty
                self.outcomes["settle", "billed for unused stock"] += bool(fee and not deal.cancelled_late)
                self.outcomes["settle", "penalty"] += bool(penalty)
        for buyer in self.buyers:
            assert money(buyer.get("/ledger", limit=1)["balances"].get("advertiser", 0)) == -owing[buyer]
        for seller in self.world.sellers:
            assert money(seller.actor.get("/ledger", limit=1)["balances"].get("publisher", 0)) == earned[seller]
