"""How serving stops at the goal with many servers and no query per ad: each reserves a block of ads first.

What has been delivered and what is reserved never add up to more than the goal. An ad whose notice never comes is
given back when its reservation lapses.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping
from datetime import UTC, datetime

from anyio import to_thread
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.clock import today
from exchange.infra.database import Database, add_to_rows, in_batches
from exchange.market.campaigns.tables import Campaign
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.bookings import find_booking
from exchange.market.guaranteed.delivery import delivered
from exchange.market.guaranteed.tables import Booking, Contract
from exchange.market.notices.schemas import ReservedNotices
from exchange.market.notices.tables import Reservation
from exchange.market.notices.tokens import Signer
from exchange.market.periods.tables import Period

HOLD_MINUTES = 5
# Blocks are parts of what is free, so they shrink to single ads at the goal and an idle server strands little.
_PARTS_ON_DEMAND = 8
_PARTS_IN_ADVANCE = 32


def this_minute() -> int:
    return int(time.time() // 60)


def reserve(
    db: Session, booking_ids: Collection[str], minute: int, size: Callable[[str, int], int]
) -> dict[str, int | None]:
    """Reserve `size(booking, free)` ads of each booking. It is None where none are free."""
    granted: dict[str, int | None] = dict.fromkeys(booking_ids)
    for batch in in_batches(sorted(booking_ids)):
        goals = _lock_goals(db, batch)
        held = select(Reservation.booking_id, func.sum(Reservation.reserved - Reservation.noticed))
        held = held.where(Reservation.booking_id.in_(batch), Reservation.minute >= minute - HOLD_MINUTES)
        taken = delivered(db, Booking.id.in_(batch))
        taken.update({name: int(ads) for name, ads in db.execute(held.group_by(Reservation.booking_id))})
        granted |= {name: size(name, goal - taken[name]) for name, goal in goals.items() if goal > taken[name]}
    _change(db, minute, {name: ads for name, ads in granted.items() if ads})
    return granted


def _lock_goals(db: Session, booking_ids: Collection[str]) -> dict[str, int]:
    """Bookings are locked before their reservations, here as when notices are counted."""
    goals = select(Booking.id, Booking.impressions).where(Booking.id.in_(booking_ids), Booking.state == "booked")
    return {row.id: row.impressions for row in db.execute(goals.order_by(Booking.id).with_for_update(key_share=True))}


def _change(db: Session, minute: int, ads: Mapping[str, int]) -> None:
    add_to_rows(db, Reservation, {(booking_id, minute): {"reserved": more} for booking_id, more in ads.items()})


class ReservedAds:
    """The ads that this process may still hand out this minute for one publisher. For one event loop."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._minute = 0
        self._left: dict[str, int] = {}
        self._wanted: set[str] = set()
        self._refilling = asyncio.Lock()
        self.used_up: frozenset[str] = frozenset()
        """Bookings with nothing free when last asked."""

    async def take(self, booking_id: str, running: Collection[str]) -> int | None:
        """Use up one ad, and return the minute of its reservation. `running` is worth reserving for in advance."""
        while not self._has(booking_id):
            if booking_id in self.used_up:
                return None
            self._wanted.add(booking_id)
            async with self._refilling:
                if not self._has(booking_id) and booking_id not in self.used_up:
                    await self._refill(self._wanted | {booking_id}, running)
        self._left[booking_id] -= 1
        return self._minute

    async def ask_again(self, running: Collection[str]) -> None:
        """See whether lapsed or returned reservations have freed anything of what was used up."""
        async with self._refilling:
            self.used_up = self.used_up.intersection(running)
            if self.used_up:
                await self._refill(set(self.used_up), running)

    def _has(self, booking_id: str) -> bool:
        return self._left.get(booking_id, 0) > 0 and self._minute == this_minute()

    async def _refill(self, wanted: set[str], running: Collection[str]) -> None:
        minute, last_minute = this_minute(), self._minute
        asked, unused = wanted, {}
        if minute != last_minute:
            asked = wanted | set(running)
            if last_minute >= minute - HOLD_MINUTES:
                unused = {name: -ads for name, ads in self._left.items() if ads}
            # Dropped first: should the transaction fail, these lapse, and are never given back twice.
            self._left = {}

        def size(booking_id: str, free: int) -> int:
            return -(-free // _PARTS_ON_DEMAND) if booking_id in wanted else free // _PARTS_IN_ADVANCE

        def exchange_blocks(db: Session) -> dict[str, int | None]:
            if unused:
                _lock_goals(db, asked | unused.keys())
                _change(db, last_minute, unused)
            return reserve(db, asked, minute, size)

        granted = await to_thread.run_sync(self._database.write, exchange_blocks)
        self._minute = minute
        self._wanted -= wanted
        for name, ads in granted.items():
            self._left[name] = self._left.get(name, 0) + (ads or 0)
        empty = {name for name in granted if granted[name] is None and not self._left[name]}
        self.used_up = self.used_up.difference(granted) | empty


def reserve_notices(
    db: Session, caller: Caller, booking_id: str, count: int, signer: Signer, notice_prefix: str
) -> ReservedNotices:
    """Notices in advance, for an ad server that decides from the plan file."""
    booking, minute = find_booking(db, caller, booking_id), this_minute()
    if booking.state != "booked":
        raise Conflict(f"The booking is {booking.state}.", code="booking_closed")
    period = db.get_one(Period, booking.period_id)
    if period.state != "running":
        raise Conflict(f"The booking's period is {period.state}.", code="period_not_running")
    if not booking.starts_on <= today(period.time_zone) <= booking.ends_on:
        raise Conflict(f"The booking runs from {booking.flight}.", code="booking_not_running")
    if db.scalar(select(Campaign.paused).join(Contract).where(Contract.id == booking.contract_id)):
        raise Conflict("The booking's campaign is paused.", code="booking_not_running")
    granted = reserve(db, [booking.id], minute, lambda _, free: min(count, free))[booking.id] or 0
    urls = [notice_prefix + signer.issue(booking.publisher_id, booking.id, 1.0, minute) for _ in range(granted)]
    return ReservedNotices(notice_urls=urls, use_by=datetime.fromtimestamp((minute + HOLD_MINUTES) * 60, UTC))


def forget_lapsed_reservations(exchange: Exchange) -> None:
    lapsed = delete(Reservation).where(Reservation.minute < this_minute() - 2 * HOLD_MINUTES)
    exchange.database.write(lambda db: db.execute(lapsed))
