"""One publisher's stock as seen from one period: its inventory, and the claims of every period that overlaps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.arrays import Ints
from exchange.engine.floors import ANY_FLOOR, Spill
from exchange.engine.groups import sums
from exchange.engine.stock.model import Claim, Supply
from exchange.engine.stock.rows import StockRows
from exchange.engine.stock.stock import Stock
from exchange.engine.stock.timeline import Timeline
from exchange.engine.supply.cells import SLOT_SECONDS
from exchange.engine.targeting.scope import audience_of, flight_of
from exchange.engine.targeting.statements import Statement
from exchange.infra.clock import start_of
from exchange.infra.money import net_cpm_micros
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.tables import CLAIMING, Booking, Offer
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.record import share_on_sale
from exchange.market.inventory.schemas import Scenario
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period


class ClaimRow(NamedTuple):
    booking_id: str
    offer_id: str
    period_id: str
    targeting: Statement
    impressions: int
    cpm_micros: int
    starts_on: date
    starts_at: datetime | None
    ends_on: date
    good: Statement | None
    advertiser_id: str


@dataclass(frozen=True, eq=False)
class PublisherStock:
    period: Period
    publisher: Publisher
    inventory: Inventory
    rows: Sequence[ClaimRow]
    """Oldest first."""
    neighbours: Sequence[tuple[Period, Inventory]]
    gone_until: datetime | None
    """None to take it that no time has passed."""
    scenario: Scenario = "low"
    """How much traffic comes. Only the low is guaranteed, and so only that is sold."""
    later_floors: Sequence[tuple[int, Ints]] = ()
    _at_worth: dict[bytes, Stock] = field(default_factory=dict, init=False)

    @cached_property
    def now_slot(self) -> int | None:
        """The present, once this period or one that it shares stock with has begun."""
        return _slot_at(self.gone_until) if self.gone_until and self.has_begun_by(self.gone_until) else None

    def has_begun_by(self, moment: datetime) -> bool:
        return any(supply.first_slot < _slot_at(moment) for supply in self._supplies)

    @cached_property
    def for_sale(self) -> Stock:
        """From now on."""
        return self._stock(self._claims if self.now_slot is None else self._still_due(self.now_slot), self.now_slot)

    def for_sale_at(self, worth_micros: Ints, cuts: Sequence[int]) -> Stock:
        """With claims kept off stock that is worth more than they pay, as far as there is other stock for them.

        Worth is by span and profile.
        """
        floors, worth = self.inventory.floor_micros, net_cpm_micros(worth_micros, self.period.fee_ppm)
        paid = {claim.max_floor_micros for claim in self._claims}
        if not any(((floors <= most) & (most < worth)).any() for most in paid):
            return self.for_sale
        if (stock := self._at_worth.get(key := worth.tobytes() + repr(cuts).encode())) is None:
            later = list(zip(cuts, worth[1:], strict=True))
            stock = replace(self, inventory=replace(self.inventory, floor_micros=worth[0]), later_floors=later).for_sale
            self._at_worth.clear()
            self._at_worth[key] = stock
        return stock

    def fits(self, lines: Iterable[tuple[Statement, int, int]]) -> bool:
        """Whether each (targeting, impressions, cpm_micros) can be sold now, with no claim's cover falling."""
        period = self.period
        claims = [
            _claim(period, audience_of(line), n, cpm, *(flight_of(line) or period.flight)) for line, n, cpm in lines
        ]
        if any(claim.last_slot < (self.now_slot or 0) for claim in claims):
            return False
        return self.for_sale.fits([replace(c, first_slot=max(c.first_slot, self.now_slot or 0)) for c in claims])

    @cached_property
    def whole_period(self) -> Stock:
        return self._stock(self._claims, None)

    def shortfalls(self) -> dict[str, int]:
        """By booking of this period, the impressions that the forecast for its own days does not cover."""
        short = self.whole_period.shortfalls().tolist()
        return {
            row.booking_id: gap for row, gap in zip(self.rows, short, strict=True) if row.period_id == self.period.id
        }

    def spills(self) -> dict[str, Spill]:
        """The bookings of this period for which too little traffic is expected within the floors that they pay."""
        least_paid = min((claim.max_floor_micros for claim in self._claims), default=ANY_FLOOR)
        if all(supply.floor_micros.max(initial=0) <= least_paid for supply in self._supplies):
            return {}
        stock = replace(self, scenario="expected").whole_period
        shares = {
            row.booking_id: spilled / row.impressions
            for row, spilled in zip(self.rows, stock.spilled().tolist(), strict=True)
            if spilled and row.period_id == self.period.id
        }
        floor = stock.least_floor_for_spills() if shares else 0
        return {booking_id: Spill(share, floor) for booking_id, share in shares.items()}

    def _still_due(self, now_slot: int) -> list[Claim]:
        """Claims are taken to be on pace, but only as far as the time gone by had the stock for that."""
        claims = self._claims
        # Only its pace is measured from the moment of a claim's sale. Cutting stock at each would multiply the cells.
        timed = [
            replace(claim, first_slot=_slot_at(row.starts_at)) if row.starts_at else claim
            for claim, row in zip(claims, self.rows, strict=True)
        ]
        due = Timeline(self._supplies, (), now_slot).still_due(timed).tolist()
        # Those that end first could not wait, so the others are the ones that have fallen behind.
        begun = sorted((k for k, c in enumerate(claims) if c.impressions > due[k]), key=lambda k: claims[k].last_slot)
        served = [
            replace(
                claims[k], impressions=claims[k].impressions - due[k], last_slot=min(claims[k].last_slot, now_slot - 1)
            )
            for k in begun
        ]
        past = self._stock(served, None)
        missed = past.shortfalls()
        if past.spilled().any():  # A claim runs above its floor only as far as its whole flight lacks cheaper stock.
            missed = missed + np.maximum(past.spilled() - self.whole_period.spilled()[begun], 0)
        for k, behind in zip(begun, missed.tolist(), strict=True):
            due[k] += behind
        return [
            replace(claim, impressions=left, first_slot=max(claim.first_slot, now_slot))
            if now_slot <= claim.last_slot
            else claim
            for claim, left in zip(claims, due, strict=True)
        ]

    @cached_property
    def _claims(self) -> list[Claim]:
        periods = {period.id: period for period in (self.period, *(other for other, _ in self.neighbours))}
        return [
            _claim(periods[row.period_id], row.targeting, row.impressions, row.cpm_micros, row.starts_on, row.ends_on)
            for row in self.rows
        ]

    @cached_property
    def _supplies(self) -> list[Supply]:
        own, *others = (
            _supply(period, self.publisher, inventory, self.scenario)
            for period, inventory in [(self.period, self.inventory), *self.neighbours]
        )
        return [replace(own, later_floors=self.later_floors), *others]

    def _stock(self, claims: Sequence[Claim], now_slot: int | None) -> Stock:
        return Stock(self._supplies[0], claims, self._supplies[1:], now_slot)


def _claim(period: Period, audience: Statement, impressions: int, cpm_micros: int, first: date, last: date) -> Claim:
    return Claim(
        audience, impressions, net_cpm_micros(cpm_micros, period.fee_ppm), *_slots(first, last, period.time_zone)
    )


def cuts_of(period: Period, rows: StockRows) -> list[int]:
    """The slots at which the second and later spans begin."""
    return [_slot(period, span.starts_on) for span in rows.spans[1:]]


def publisher_stock(exchange: Exchange, period: Period, publisher_id: str) -> PublisherStock:
    with exchange.database.read() as db:
        publisher, cluster = db.get_one(Publisher, publisher_id), overlapping_periods(db, period)
        rows = claim_rows(db, publisher_id, cluster)
    return assemble(period, publisher, rows, cluster, exchange.shared(Inventories).current, period.gone_until)


def assemble(
    period: Period,
    publisher: Publisher,
    rows: Sequence[ClaimRow],
    cluster: Sequence[Period],
    inventory_of: Callable[[Period, Publisher], Inventory],
    gone_until: datetime | None = None,
) -> PublisherStock:
    claiming = {row.period_id for row in rows} - {period.id}
    neighbours = [(other, inventory_of(other, publisher)) for other in cluster if other.id in claiming]
    return PublisherStock(period, publisher, inventory_of(period, publisher), rows, neighbours, gone_until)


def overlapping_periods(db: Session, period: Period) -> list[Period]:
    """The period and all that overlap it, directly or through others, oldest first."""
    # One that was settled early has given its remaining days back.
    others = [
        other
        for other in db.scalars(select(Period).where(Period.id != period.id))
        if other.settled_at is None or other.settled_at >= other.ends_at
    ]
    cluster = [period]
    for member in cluster:
        reached = [other for other in others if other.overlaps(member)]
        cluster += reached
        others = [other for other in others if other not in reached]
    return sorted(cluster, key=lambda member: member.id)


def claim_rows(db: Session, publisher_id: str, periods: Sequence[Period]) -> list[ClaimRow]:
    columns = [Booking.id, *(getattr(Booking, name) for name in ClaimRow._fields[1:-1]), Offer.advertiser_id]
    claiming = (
        select(*columns)
        .join_from(Booking, Offer)
        .where(
            Booking.publisher_id == publisher_id,
            Booking.period_id.in_([period.id for period in periods]),
            Booking.state.in_(CLAIMING),
        )
    )
    return [ClaimRow(*row) for row in db.connection().execute(claiming.order_by(Booking.id))]


def _supply(period: Period, publisher: Publisher, inventory: Inventory, scenario: Scenario) -> Supply:
    """Stock by the quarter hour, since time passes by hours, and periods in different zones overlap by them."""
    edges = np.array([_slot(period, day) for day in [*period.days, period.ends_on + timedelta(1)]])
    lengths = np.diff(edges)
    day = np.repeat(np.arange(len(lengths)), lengths)
    rhythm = inventory.hour_shares[(np.arange(edges[0], edges[-1]) - edges[day]) * 24 // lengths[day]]
    weights = inventory.daily_expected[day] * rhythm / sums(day, rhythm, len(lengths))[day]
    traffic = inventory.traffic(scenario)
    if scenario == "low" and (share := share_on_sale(publisher, period, inventory)) < 1:
        traffic = np.diff(np.rint(traffic.cumsum() * share).astype(np.int64), prepend=0).clip(0, traffic)
    return Supply(inventory.profiles, traffic, inventory.floor_micros, int(edges[0]), weights)


def _slot(period: Period, day: date) -> int:
    return _first_slot(day, period.time_zone)


@lru_cache(maxsize=4_096)
def _slots(first: date, last: date, time_zone: str) -> tuple[int, int]:
    return _first_slot(first, time_zone), _first_slot(last + timedelta(1), time_zone) - 1


@lru_cache(maxsize=4_096)
def _first_slot(day: date, time_zone: str) -> int:
    return _slot_at(start_of(day, time_zone))


def _slot_at(moment: datetime) -> int:
    return int(moment.timestamp()) // SLOT_SECONDS
