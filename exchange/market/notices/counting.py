"""Counting billing notices: each once, and durably before it is acknowledged."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from anyio import to_thread
from sqlalchemy import bindparam, delete, select, update
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.database import add_to_rows, upsert
from exchange.market.contingent.tables import ContingentContract, ContingentDay, ContingentDelivery
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.tables import TAKES_DELIVERY, Booking, Delivery
from exchange.market.notices.tables import AuctionWins, Reservation, SeenNotice
from exchange.market.notices.tokens import LIFETIME_SECONDS, BillingNotice, SigningKey
from exchange.market.periods.tables import Period

_MAX_BATCH = 1_000
_CLOCK_SKEW_SECONDS = 3_600
_STOPPING_SECONDS = 5
"""The longest that any server goes on deciding for a cancelled booking."""


class Arrival(NamedTuple):
    notice: BillingNotice
    auction_cpm: float | None = None


class NoticeCounter:
    """Notices that arrive while one transaction commits go into the next together. For one event loop."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._key = exchange.shared(SigningKey)
        self._waiting: list[tuple[Arrival, asyncio.Future[bool]]] = []
        self._writer: asyncio.Task[None] | None = None

    async def receive(self, token: str, rate: float, auction_cpm: float | None) -> None:
        """`rate` can only lower the rate that was signed."""
        notice = (self._key.known or await to_thread.run_sync(self._key.signer)).read(token)
        recorded: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting.append((Arrival(notice._replace(rate=min(rate, notice.rate)), auction_cpm), recorded))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_all())
        if not await asyncio.shield(recorded):
            raise Conflict("The booking is closed, so this impression is not billed.", code="booking_closed")

    async def _write_all(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting[:_MAX_BATCH], self._waiting[_MAX_BATCH:]
            try:
                refused = await to_thread.run_sync(self._write, [arrival for arrival, _ in batch])
            except Exception as error:
                for _, recorded in batch:
                    recorded.set_exception(error)
            else:
                for arrival, recorded in batch:
                    recorded.set_result(arrival.notice.id not in refused)

    def _write(self, arrivals: Sequence[Arrival]) -> set[str]:
        return self._exchange.database.write(lambda db: count_notices(db, arrivals))


def count_notices(db: Session, arrivals: Sequence[Arrival]) -> set[str]:
    """Returns the ids of the new notices that were refused because their bookings are closed."""
    by_id = {arrival.notice.id: arrival for arrival in reversed(arrivals)}
    rows = [{"served_second": by_id[name].notice.served_second, "id": name} for name in sorted(by_id)]
    unseen = upsert(db, SeenNotice).on_conflict_do_nothing().returning(SeenNotice.id)
    fresh = [by_id[name] for name in db.connection().execute(unseen, rows).scalars()]
    fresh.sort(key=lambda arrival: (arrival.notice.booking_id, arrival.notice.served_second))
    refused = _count_contingent(db, [notice for notice, _ in fresh if notice.contingent_detail is not None])
    refused |= _count_guaranteed(db, [arrival for arrival in fresh if arrival.notice.contingent_detail is None])
    if refused:  # Forgotten, so that a retry is refused too and not acknowledged as a repeat.
        seconds = {by_id[name].notice.served_second for name in refused}
        db.execute(delete(SeenNotice).where(SeenNotice.served_second.in_(seconds), SeenNotice.id.in_(refused)))
    return refused


def _count_guaranteed(db: Session, arrivals: Sequence[Arrival]) -> set[str]:
    if not arrivals:
        return set()
    # Settlement takes the same locks, so a notice is either billed or refused.
    booked = (
        select(Booking.id, Booking.starts_on, Booking.ends_on, Period.time_zone, Booking.cancelled_at)
        .join(Period, Period.id == Booking.period_id)
        .where(Booking.id.in_({notice.booking_id for notice, _ in arrivals}), TAKES_DELIVERY)
        .order_by(Booking.id)
        .with_for_update(key_share=True, of=Booking)
    )
    bookings = {row.id: row for row in db.execute(booked)}
    counted: Counter[tuple[str, date]] = Counter()
    noticed: Counter[tuple[str, int]] = Counter()
    prices: dict[tuple[str, date], list[float]] = defaultdict(list)
    refused = set()
    for notice, auction_cpm in arrivals:
        booking = bookings.get(notice.booking_id)
        if not booking or (
            booking.cancelled_at and notice.served_second > booking.cancelled_at.timestamp() + _STOPPING_SECONDS
        ):
            refused.add(notice.id)
        elif notice.minute is not None:
            key = booking.id, _day_of(notice, booking.starts_on, booking.ends_on, booking.time_zone)
            counted[key] += notice.counts
            noticed[booking.id, notice.minute] += 1
            if auction_cpm is not None:
                prices[key].append(auction_cpm)
    add_to_rows(db, Delivery, {key: {"counted": impressions} for key, impressions in counted.items()})
    add_to_rows(
        db, AuctionWins, {key: {"impressions": len(cpms), "total_cpm": sum(cpms)} for key, cpms in prices.items()}
    )
    if noticed:
        mine = (Reservation.booking_id == bindparam("booking")) & (Reservation.minute == bindparam("at"))
        db.connection().execute(
            update(Reservation).where(mine).values(noticed=Reservation.noticed + bindparam("more")),
            [{"booking": booking_id, "at": minute, "more": more} for (booking_id, minute), more in noticed.items()],
        )
    return refused


def _count_contingent(db: Session, notices: Sequence[BillingNotice]) -> set[str]:
    if not notices:
        return set()
    active = (
        select(ContingentContract.id, Period.starts_on, Period.ends_on, Period.time_zone)
        .join(Period, Period.id == ContingentContract.period_id)
        .where(
            ContingentContract.id.in_({notice.booking_id for notice in notices}), ContingentContract.state == "active"
        )
        .order_by(ContingentContract.id)
        .with_for_update(key_share=True, of=ContingentContract)
    )
    contracts = {row.id: row for row in db.execute(active)}
    by_category: Counter[tuple[str, int, str]] = Counter()
    by_day: Counter[tuple[str, date]] = Counter()
    for notice in notices:
        if (contract := contracts.get(notice.booking_id)) and notice.contingent_detail:
            set_position, category = notice.contingent_detail.split(".")
            by_category[contract.id, int(set_position), category] += 1
            by_day[contract.id, _day_of(notice, contract.starts_on, contract.ends_on, contract.time_zone)] += 1
    add_to_rows(db, ContingentDelivery, {key: {"impressions": impressions} for key, impressions in by_category.items()})
    add_to_rows(db, ContingentDay, {key: {"impressions": impressions} for key, impressions in by_day.items()})
    return {notice.id for notice in notices if notice.booking_id not in contracts}


def _day_of(notice: BillingNotice, starts_on: date, ends_on: date, time_zone: str) -> date:
    """The day on which the ad was decided, kept within the days on which it may run."""
    return min(max(datetime.fromtimestamp(notice.served_second, ZoneInfo(time_zone)).date(), starts_on), ends_on)


def forget_expired_notices(exchange: Exchange) -> None:
    expired = int(time.time()) - LIFETIME_SECONDS - _CLOCK_SKEW_SECONDS
    exchange.database.write(lambda db: db.execute(delete(SeenNotice).where(SeenNotice.served_second < expired)))
