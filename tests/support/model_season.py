"""Thirteen days in four periods, set up on a real exchange and in the model, and seeded choices of what to ask for."""

import random
from collections import Counter
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from tests.support.model_words import SET, as_answered, respelled, term
from tests.support.model_world import TICKS, Campaign, Period, Seller, World, ticks_of

FIRST_DAY, DAYS, END_OF_TIME = date(2021, 1, 10), 13, 100
CARS, BIKES, BOATS = ({f"{SET}:{member}": "true"} for member in ("cars", "bikes", "boats"))
NO_CARS, NO_BIKES, NO_BOATS = ({name: {"not": "true"} for name in member} for member in (CARS, BIKES, BOATS))
LOTS = [
    [
        {"country": "US", "state": "MI", "device": "phone", "section": "soccer", **CARS, **NO_BIKES},
        {"country": "US", "state": "OH", "device": "desktop", "section": "news", **CARS, **BIKES},
        {"country": "CA", "state": "ON", "device": "tv", **BOATS, **NO_CARS, **NO_BIKES},
        {"country": "NA", "device": "phone", "section": "soccer", **NO_CARS},
        {"country": "GB", "section": "news", **BIKES},
    ],
    [
        {"country": "US", "state": "MI", "device": "desktop", "channel": "football", **BIKES},
        {"country": "US", "state": ["MI", "OH"], "device": "phone", "channel": "news", **NO_CARS, **NO_BOATS},
        {"country": {"not": ["US", "CA"]}, "device": ["phone", "tv"], "channel": "news", **CARS},
        {"device": {"not": "tv"}},
    ],
    [
        {"geo_id": "187", "state": "OH", "device": "phone", "section": "football", **NO_BIKES, **NO_BOATS},
        {"geo_id": "187", "device": "tv", "section": "news", **BOATS},
        {"geo_id": "38", "device": "desktop", "section": "football", **CARS},
    ],
]
WORDS = {
    "country": ["US", "US", "CA", "NA", "GB"],
    "state": ["MI", "OH", "ON"],
    "device": ["phone", "desktop", "tv"],
    "section": ["soccer", "football", "news"],
    "channel": ["football", "news"],
    "geo_id": ["187", "38"],
    SET: ["cars", "bikes", "boats"],
}


def day_of(written):
    return (date.fromisoformat(str(written)) - FIRST_DAY).days


def days_of(dated):
    return range(day_of(dated["starts_on"]), day_of(dated["ends_on"]) + 1)


def written(day):
    return None if day is None else str(FIRST_DAY + timedelta(day))


def dates(days):
    return {"starts_on": written(days[0]), "ends_on": written(days[-1])}


def common(days, others):
    return range(max(days.start, others.start), min(days.stop, others.stop))


def money(amount):
    return None if amount is None else Fraction(amount)


def any_targeting(choose):
    names = choose.sample([*WORDS, "country", "device", SET], choose.choice([0, 1, 1, 1, 1, 2]))
    terms = {name: term(choose.random() < 0.3, choose.sample(WORDS[name], choose.randint(1, 2))) for name in names}
    return respelled(terms, choose)


class Season:
    def __init__(self, market, clock, seed):
        """The exchange must be new and charge `FEE`. `clock` moves the time, which must otherwise stand still."""
        self.market, self.admin, self.clock, self.random = market, market.admin, clock, random.Random(seed)
        self.zone = self.random.choice(["UTC", "Asia/Tokyo", "America/Los_Angeles"])
        # With one floor, a continuous period has one price until it is cleared, and the model can predict every sale.
        self.floors = self.random.choice([[1], [1], [1, 1, 2]])
        self.world = World([self._seller(lots) for lots in LOTS], now=-3 * TICKS)
        self._set_clock()
        start = self.random.choice([2, 6, 8, 8])  # Some seasons have periods of both modes on the same days.
        layout = [(0, 4, "continuous"), (4, 8, "continuous"), (start, 10, "periodic"), (10, DAYS, "periodic")]
        self.periods = [self._open(range(first, end), mode) for first, end, mode in layout]
        self.buyers = [market.advertiser() for _ in range(3)]
        self.campaigns = [Campaign(buyer.campaign(), buyer, self.world.sellers) for buyer in self.buyers * 2]
        self.outcomes = Counter()

    def _seller(self, lots):
        spelled = [respelled(lot, self.random) for lot in lots]
        sized = [(lot, self.random.randint(300, 4_000), self.random.choice(self.floors)) for lot in spelled]
        return Seller(self.market.publisher(), sized)

    def _open(self, days, mode):
        notice, share = self.random.choice([None, 0, 2, 4]), self.random.choice([None, "0.25", "0.5", "0.5", "1"])
        terms = {"cancellation_days": notice, "cancellation_share": share, "shortfall_penalty": "0.5"}
        terms |= {"mode": mode, "time_zone": self.zone, "offer_lifetime_seconds": 30 * 86_400}
        period_id = self.market.period(FIRST_DAY + timedelta(days.start), len(days), **terms)
        for seller in self.world.sellers:
            seller.actor.declare(period_id, *[(lot, n * len(ticks_of(days)), floor) for lot, n, floor in seller.lots])
        return Period(period_id, days, mode, notice, share, terms["shortfall_penalty"])

    def _set_clock(self):
        midnight = datetime.combine(FIRST_DAY, time(), ZoneInfo(self.zone))
        self.clock((midnight + timedelta(self.world.now / TICKS)).timestamp())

    @property
    def _today(self):
        return self.world.now // TICKS

    @property
    def _from_now(self):
        return set(range(self.world.now, END_OF_TIME))

    @property
    def _contracts(self):
        return [deal for deal in self.world.deals if deal.contract_id]

    def _trading(self, mode=None):
        return [period for period in self.periods if self._today < period.days.stop and mode in (None, period.mode)]

    def _left(self, period, dated):
        """Its days from today on."""
        return common(days_of(dated) if dated["starts_on"] else period.days, range(self._today, DAYS))

    def _flight(self, days):
        """Some of the days, of which the last is not over."""
        last = self.random.choice([days[-1], *(day for day in days if day >= self._today)])
        return range(self.random.choice([days.start, *range(days.start, last + 1)]), last + 1)

    def _wanted(self, days):
        """One to three `(targeting, days)`, which differ in their words."""
        targetings = [any_targeting(self.random) for _ in range(self.random.choice([1, 1, 2, 3]))]
        distinct = {str(sorted(as_answered(targeting).items())): targeting for targeting in targetings}.values()
        return [(targeting, self.random.choice([days, self._flight(days)])) for targeting in distinct]

    def _near(self, most):
        return max(1, self.random.choice([most, most + 1, most // 2, most // 4, most // 7]))

    def _pick(self, state, among):
        """Mostly one in that state, and sometimes any."""
        fitting = [deal for deal in among if deal.state == state] if self.random.random() < 0.85 else []
        return self.random.choice(fitting or among) if among else None

    def _split(self, days, mode):
        """Each day goes to one period: the one that sells as asked, of those that have the first day that is left."""
        if not days:
            return []
        period = max((p for p in self.periods if days.start in p.days), key=lambda period: period.mode == mode)
        return [(period, common(days, period.days)), *self._split(range(period.days.stop, days.stop), mode)]

    def _daily_room(self, campaign, targeting, days, split):
        shared = [common(days, part) for _, part in split]
        return min(self.world.available(campaign.allowed, targeting, own) // len(own) for own in shared if own)

    def _is_plain(self, period):
        """Whether the stock alone says what can be had. Otherwise, prices and time gone by can only take some away."""
        earlier = [deal for deal in self._contracts if deal.period.days.start <= period.days.start]
        one_price = self.floors == [1] and all(b.cpm == "1.15" for deal in earlier for b in deal.bookings)
        return (period.mode == "periodic" or (one_price and not period.cleared)) and self.world.still_due()[1]

    def _are_tied(self, periods):
        """Whether a claim has days in two of them, so that where one part is placed matters to the other."""
        return any(sum(bool(common(b.days, period.days)) for period in periods) > 1 for _, b in self.world.claims())
