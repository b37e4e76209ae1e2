"""The model's exchange: who has which stock on which days, who may buy it, and what each booking comes to.

Time is a whole number of ticks, two to a day. Days and ticks count from the first period's start.
"""

from dataclasses import dataclass, field
from fractions import Fraction

from tests.support.model_flow import missing, room_for
from tests.support.model_words import Reading

FEE = Fraction(1, 8)
TICKS = 2


def ticks_of(days):
    return range(days.start * TICKS, days.stop * TICKS)


def price(impressions, cpm):
    return impressions * Fraction(cpm) / 1_000


def rounded_down(amount):
    return Fraction(int(amount * 10**6), 10**6)


@dataclass(eq=False)
class Seller:
    actor: object
    lots: list
    """Each is `(attributes, impressions a tick, floor)`, alike in every period."""
    reading: Reading = field(default_factory=Reading)
    blocks: dict = field(default_factory=lambda: {"advertisers": [], "domains": [], "categories": []})
    _matches: dict = field(default_factory=dict)

    def matching(self, targeting, reading=None):
        """The positions of its lots that satisfy it."""
        reading = reading or self.reading
        if (key := repr((targeting, reading))) not in self._matches:
            self._matches[key] = {k for k, lot in enumerate(self.lots) if reading.satisfies(lot[0], targeting)}
        return self._matches[key]

    def blocks_ad(self, ad):
        return any(f".{ad.domain}".endswith(f".{domain}") for domain in self.blocks["domains"]) or any(
            f"{ad.category}-".startswith(f"{category}-") for category in self.blocks["categories"]
        )

    def blocks_buyer(self, buyer, ads):
        return buyer.id in self.blocks["advertisers"] or (bool(ads) and all(map(self.blocks_ad, ads)))


@dataclass(eq=False)
class Ad:
    id: str
    domain: str
    category: str
    days: range
    made_at: int
    given: set
    """The ticks from its making to its retirement."""
    retired: bool = False
    rejected: dict = field(default_factory=dict)
    """By seller, the ticks in which it stood rejected."""


@dataclass(eq=False)
class Campaign:
    id: str
    buyer: object
    sellers: list
    """Those that its own list allows."""
    ads: list = field(default_factory=list)
    paused: set = field(default_factory=set)
    """In ticks. A pause that stands has all those to come."""

    @property
    def live_ads(self):
        return [ad for ad in self.ads if not ad.retired]

    @property
    def allowed(self):
        return [seller for seller in self.sellers if not seller.blocks_buyer(self.buyer, self.live_ads)]


@dataclass(eq=False)
class Period:
    id: str
    days: range
    mode: str
    notice: int | None
    share: str | None
    penalty: str
    cleared: bool = False
    demand: dict = field(default_factory=dict)
    """By campaign, what it last asked for."""


@dataclass(eq=False)
class Booking:
    """Or a hold."""

    id: str
    seller: Seller
    targeting: dict
    days: range
    impressions: int
    cpm: str
    served: dict = field(default_factory=dict)

    @property
    def ran(self):
        return min(self.impressions, sum(self.served.values()))


@dataclass(eq=False)
class Deal:
    """An offer, and then its contract."""

    campaign: Campaign
    period: Period
    offer_id: str
    bookings: list
    offered_at: int
    state: str = "open"
    contract_id: str | None = None
    signed_at: int | None = None
    retired_before: list = field(default_factory=list)
    """The campaign's ads that were gone when it was signed."""
    cancelled_at: int | None = None
    cancelled_late: bool = False
    excused: list = field(default_factory=list)
    """Its bookings whose ads all stood refused when it was cancelled."""

    @property
    def total(self):
        return sum(price(booking.impressions, booking.cpm) for booking in self.bookings)

    @property
    def free_until(self):
        first_day, notice = min(booking.days.start for booking in self.bookings), self.period.notice
        return None if notice is None else first_day - (notice or 1)

    def is_free_to_cancel(self, now):
        return self.free_until is not None and now // TICKS <= self.free_until

    @property
    def ads(self):
        return [ad for ad in self.campaign.ads if ad not in self.retired_before]

    def is_refused(self, booking, now):
        seller, in_time = booking.seller, any(ad.made_at < self.ticks(booking)[0] + TICKS for ad in self.ads)
        return in_time and all(seller.blocks_ad(ad) or now in ad.rejected.get(seller, ()) for ad in self.ads)

    def fee_to_cancel(self, now):
        """None where the buyer may not."""
        if self.is_free_to_cancel(now):
            return 0
        undelivered = [
            price(booking.impressions - booking.ran, booking.cpm)
            for booking in self.bookings
            if not self.is_refused(booking, now)
        ]
        return self.period.share and sum(rounded_down(Fraction(self.period.share) * each) for each in undelivered)

    def ticks(self, booking):
        return [tick for tick in ticks_of(booking.days) if tick >= self.offered_at]

    def outcome(self, booking, now):
        """Were it settled now: what its publisher is short of, what its buyer forfeits, and the days not owed."""
        campaign, seller, flight, unused = self.campaign, booking.seller, self.ticks(booking), set()
        held = set(range(self.signed_at, now if self.cancelled_at is None else self.cancelled_at))
        owed_by_day = dict.fromkeys(booking.days, 0)
        for day in booking.days:
            ticks = {tick for tick in flight if tick // TICKS == day}
            running, paused = (ticks & held) - campaign.paused, ticks & held & campaign.paused
            if booking.served.get(day):
                owed_by_day[day], unused = len(ticks - paused) if max(ticks) in held else 0, unused | paused
                continue
            ads = [ad for ad in self.ads if day in ad.days and ad.made_at <= max(ticks & held, default=-1)]
            taken = [
                ad for ad in ads if not seller.blocks_ad(ad) and ticks.isdisjoint(held & ad.rejected.get(seller, set()))
            ]
            if ads and not taken:
                continue
            unused |= paused | (bare := running.difference(*(ad.given for ad in taken)))
            owed_by_day[day] = len(running) if ticks <= held and not bare else 0
        each_tick = Fraction(booking.impressions, len(flight))
        owed = max(sum(owed_by_day.values()) * each_tick, booking.ran)
        lost = [day for day in booking.days if not owed_by_day[day]]
        paying = self.cancelled_late and booking not in self.excused
        given_up = len(unused) * each_tick if self.cancelled_at is None else booking.impressions * paying
        return owed - booking.ran, min(given_up, booking.impressions - owed), lost


class World:
    def __init__(self, sellers, now):
        self.sellers, self.now, self.deals, self._last_due = sellers, now, [], (None, None)

    def cells(self, sellers, targeting, days, cpm=None):
        """Each `(seller, lot, tick)` that matches, and whose floor the price pays."""
        return {
            (seller, lot, tick)
            for seller in sellers
            for lot in seller.matching(targeting)
            if cpm is None or Fraction(cpm) * (1 - FEE) >= seller.lots[lot][2]
            for tick in ticks_of(days)
        }

    def __getitem__(self, cell):
        seller, lot, _ = cell
        return seller.lots[lot][1]

    def claims(self):
        return [(deal, booking) for deal in self.deals if deal.state in ("open", "active") for booking in deal.bookings]

    def oversold(self):
        """By how much, with each booking kept to its publisher, its days and the floors that it pays."""
        return missing(self, [(self._own(booking), booking.impressions) for _, booking in self.claims()])

    def spared(self, booking, short, lost_days):
        """At most so much of a booking's shortfall found no room on the days that were owed."""
        others = [
            ({cell for cell in self._own(other) if cell[2] // TICKS <= last_day}, other.impressions)
            for deal in self.deals
            for other in deal.bookings
            if other is not booking and (deal.contract_id or deal.state == "open")
            for last_day in [
                max((self.now if deal.cancelled_at is None else deal.cancelled_at) // TICKS, other.days[0])
            ]
        ]
        cells = {cell for cell in self._own(booking) if cell[2] // TICKS not in lost_days}
        return min(max(short + booking.ran - room_for(cells, self, others), 0), short) if lost_days else 0

    def still_due(self):
        """The needs of the claims from now on if each has kept pace, and whether that is how things stand.

        It is not where the time gone by or the time to come lacks the stock for that. They then take more.
        """
        state = self.now, self.claims(), [seller.reading for seller in self.sellers]
        if self._last_due[0] != state:
            self._last_due = state, self._due()
        return self._last_due[1]

    def _due(self):
        past, future = [], []
        for deal, booking in self.claims():
            ticks, cells = deal.ticks(booking), self._own(booking)
            left = booking.impressions * sum(tick >= self.now for tick in ticks) // len(ticks)
            past.append((cells - self.to_come(cells), booking.impressions - left))
            future.append((self.to_come(cells), left))
        return future, not missing(self, past) and not missing(self, future)

    def to_come(self, cells):
        return {cell for cell in cells if cell[2] >= self.now}

    def available(self, sellers, targeting, days):
        due = [need for need in self.still_due()[0] if need[0] and next(iter(need[0]))[0] in sellers]
        return room_for(self.to_come(self.cells(sellers, targeting, days)), self, due)

    def can_sell(self, sellers, lines):
        """Whether all of these `(targeting, days, impressions)` fit at once."""
        due = self.still_due()[0]
        new = [(self.to_come(self.cells(sellers, targeting, days)), size) for targeting, days, size in lines]
        return missing(self, due + new) == missing(self, due)

    def _own(self, booking):
        return self.cells([booking.seller], booking.targeting, booking.days, booking.cpm)
