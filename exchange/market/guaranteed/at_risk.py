"""Holds and bookings that their publisher's stock no longer covers: they move if they can, and are flagged if not.

Every function here needs the stock lock.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from math import ceil
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.stock.period import DUST_IMPRESSIONS
from exchange.engine.targeting.scope import at, during
from exchange.engine.targeting.statements import describe
from exchange.errors import Conflict
from exchange.infra.clock import elapsed_share, end_of, now, start_of
from exchange.infra.database import in_batches
from exchange.infra.ids import new_id
from exchange.market.blocks.ads import ask_for_approval
from exchange.market.blocks.buyers import allowed_publishers
from exchange.market.contracts.holds import stock_freed
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import claims_changed, request_review
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.events.schemas import EventKind
from exchange.market.guaranteed.delivery import delivered
from exchange.market.guaranteed.drafts import booking_days
from exchange.market.guaranteed.tables import Booking, Contract, Offer
from exchange.market.periods.service import trading_periods
from exchange.market.periods.tables import Period
from exchange.market.stock.avails import Avails, AvailsCache
from exchange.market.stock.publisher import overlapping_periods

_TERMS = (
    "period_id",
    "publisher_id",
    "offer_id",
    "contract_id",
    "state",
    "targeting",
    "good",
    "starts_on",
    "starts_at",
    "ends_on",
    "cpm_micros",
    "posted_cpm_micros",
    "forfeit_cpm_micros",
)
_IN_FLIGHT = timedelta(hours=1)


class _Risk(NamedTuple):
    booking: Booking
    advertiser_id: str
    campaign_id: str
    flagged_before: int
    served: int


def cover_risks(exchange: Exchange, db: Session, publisher_id: str) -> int:
    """Returns how many of the publisher's bookings stay at risk."""
    still_at_risk, moved_in, admins = 0, set[str](), account_ids(db, "admin")
    for period in trading_periods(db):
        risks = _flag(exchange, db, period, publisher_id)
        if movable := [(risk, count) for risk in risks if (count := _movable(period, risk))]:
            # Avails show only what is committed, and so not the stock that this transaction has already taken.
            if moved_in.intersection(other.id for other in overlapping_periods(db, period)):
                request_review(exchange, db, publisher_id)
            elif _move(db, exchange.shared(AvailsCache).current(period.id), movable):
                moved_in.add(period.id)
        notify(db, [event for risk in risks for event in _flag_events(period, risk, admins)])
        still_at_risk += sum(risk.booking.at_risk_impressions > 0 for risk in risks)
    return still_at_risk


def shortfalls_of(exchange: Exchange, period: Period, publisher_id: str) -> dict[str, int]:
    """This one needs no lock."""
    return exchange.shared(AvailsCache).current(period.id).publishers[publisher_id].shortfalls()


def _flag(exchange: Exchange, db: Session, period: Period, publisher_id: str) -> list[_Risk]:
    """The bookings that are at risk or have been until now, locked."""
    own = Booking.publisher_id == publisher_id, Booking.period_id == period.id, Booking.state.in_(("held", "booked"))
    if not (flagged := dict(db.execute(select(Booking.id, Booking.at_risk_impressions).where(*own)).all())):
        return []
    shortfalls, risks = shortfalls_of(exchange, period, publisher_id), []
    batches = [Booking.id.in_(ids) for ids in in_batches([k for k in sorted(flagged) if flagged[k] or shortfalls[k]])]
    buyers: dict[str, tuple[str, str]] = {}
    for batch in batches:  # An offer must not be accepted while its holds move.
        offers = select(Offer).where(Offer.id.in_(select(Booking.offer_id).where(batch))).order_by(Offer.id)
        buyers |= {o.id: (o.advertiser_id, o.campaign_id) for o in db.scalars(offers.with_for_update(key_share=True))}
    for batch in batches:
        bookings = db.scalars(select(Booking).where(batch).order_by(Booking.id).with_for_update(key_share=True)).all()
        served = delivered(db, batch)
        for booking in bookings:
            risks.append(_Risk(booking, *buyers[booking.offer_id], booking.at_risk_impressions, served[booking.id]))
            booking.at_risk_impressions = min(shortfalls[booking.id], max(booking.impressions - served[booking.id], 0))
    return risks


def _movable(period: Period, risk: _Risk) -> int:
    count = unserved_at_risk(period, risk.booking, risk.served)
    return count if count >= min(DUST_IMPRESSIONS, risk.booking.impressions) else 0


def unserved_at_risk(period: Period, booking: Booking, served: int) -> int:
    """The part at risk that can be taken from its publisher: not what may have run and not been recorded yet."""
    return min(booking.at_risk_impressions, booking.impressions - _may_have_run(period, booking, served))


def _may_have_run(period: Period, booking: Booking, served: int) -> int:
    if booking.state != "booked" or period.replay or now() < booking_start(period, booking):
        return 0
    paced_from, rest = booking.cut_at or booking_start(period, booking), booking.impressions - booking.due_when_cut
    ends_at = end_of(booking.ends_on, period.time_zone)
    due, soon = (rest * elapsed_share(paced_from, ends_at, moment) for moment in (now(), _soon(period, booking)))
    return min(ceil(max(booking.due_when_cut + due, served) + soon - due), booking.impressions)


def _cut(period: Period, booking: Booking, count: int, served: int) -> None:
    if kept := _may_have_run(period, booking, served):
        booking.due_when_cut, booking.cut_at = kept, _soon(period, booking)
    booking.impressions -= count


def _soon(period: Period, booking: Booking) -> datetime:
    """Ads go on being shown from plans and notices that are already out."""
    return min((period.gone_until or now()) + _IN_FLIGHT, end_of(booking.ends_on, period.time_zone))


def booking_start(period: Period, booking: Booking) -> datetime:
    return booking.starts_at or start_of(booking.starts_on, period.time_zone)


def _move(db: Session, avails: Avails, movable: Sequence[tuple[_Risk, int]]) -> bool:
    """To unsold stock on the same days, that the buyer may have and whose worth its price pays. True if any did."""
    period, events, changed = avails.period, [], set()
    allowed, orders = allowed_publishers(db, {risk.campaign_id for risk, _ in movable}), []
    for risk, count in movable:
        # The publishers that it was confined to when it was bought still bind it.
        statement = during(risk.booking.good or risk.booking.targeting, risk.booking.flight)
        orders.append((at(statement, allowed[risk.campaign_id]), count, risk.booking.cpm_micros))
    unsold = avails.unsold_for(order[0] for order in orders)
    for (risk, _), places in zip(movable, unsold.by_place(orders, unsold.allot(orders)), strict=True):
        booking, moved = risk.booking, sum(places.values())
        if not moved:
            continue
        message = f"Of the {_described(period, booking)}, {moved:,} have moved to other stock at the same price."
        events += [
            _event(reader, "booking_moved", message, booking, moved_impressions=moved)
            for reader in (risk.advertiser_id, booking.publisher_id)
        ]
        for (publisher_id, flight), count in places.items():
            days = booking_days(period, flight, avails.on_sale_from)
            part = _part_of(db, booking, count, publisher_id=publisher_id, **days)
            changed |= {publisher_id, booking.publisher_id}
            if part.state == "booked":
                events.append(_event(publisher_id, "booking_made", f"{count:,} of your impressions are booked.", part))
                ask_for_approval(db, risk.campaign_id, [publisher_id])
        booking.at_risk_impressions -= moved
        if moved < booking.impressions:
            _cut(period, booking, moved, risk.served)
        else:
            booking.state, booking.contract_id = "released", None
    if changed:
        claims_changed(db, changed)
        notify(db, events)
    return bool(changed)


def cancel_part_at_risk(exchange: Exchange, db: Session, period: Period, contract: Contract, reason: str) -> bool:
    """For a locked contract. If nothing of it would be left to run, this changes nothing and returns False."""
    own = Booking.contract_id == contract.id, Booking.state == "booked"
    bookings = db.scalars(select(Booking).where(*own).order_by(Booking.id).with_for_update(key_share=True)).all()
    served = delivered(db, *own)
    covered = {b.id for b in bookings if b.impressions - served[b.id] > b.at_risk_impressions}
    if not (at_risk := [booking for booking in bookings if booking.at_risk_impressions]):
        raise Conflict("Nothing of the contract is at risk now. To cancel the rest, set `part` to all.")
    if not covered:
        return False
    events = []
    for booking in at_risk:
        if not (count := unserved_at_risk(period, booking, served[booking.id])):
            continue
        booking.at_risk_impressions -= count
        message = f"The buyer cancelled {count:,} of the {_described(period, booking)}: {reason}"
        events += [
            _event(r, "booking_cancelled", message, booking) for r in (contract.advertiser_id, booking.publisher_id)
        ]
        cancelled = booking
        if booking.id in covered:
            cancelled = _part_of(db, booking, count)
            _cut(period, booking, count, served[booking.id])
        cancelled.at_risk_impressions = 0
        cancelled.state, cancelled.cancelled_at, cancelled.withdrawn_impressions = "cancelled", now(), count
    notify(db, events)
    stock_freed(exchange, db, {booking.publisher_id for booking in at_risk})
    return True


def _part_of(db: Session, booking: Booking, impressions: int, **changes: Any) -> Booking:
    terms = {name: getattr(booking, name) for name in _TERMS}
    db.add(part := Booking(id=new_id("bkg"), impressions=impressions, at_risk_impressions=0, **terms | changes))
    return part


def _flag_events(period: Period, risk: _Risk, admins: Sequence[str]) -> list[NewEvent]:
    booking, short = risk.booking, risk.booking.at_risk_impressions
    readers, what = [booking.publisher_id, risk.advertiser_id, *admins], _described(period, booking)
    if short > risk.flagged_before:
        message = f"The forecast falls {short:,} short of the {what}."
        return [_event(reader, "booking_at_risk", message, booking) for reader in readers]
    if risk.flagged_before and not short and booking.state != "released":
        return [
            _event(reader, "booking_covered", f"The forecast again covers the {what}.", booking) for reader in readers
        ]
    return []


def _described(period: Period, booking: Booking) -> str:
    return f"{booking.impressions:,} impressions of {describe(booking.targeting)} {booking.state} in {period.name}"


def _event(reader_id: str, kind: EventKind, message: str, booking: Booking, **facts: int) -> NewEvent:
    details = {
        "booking_id": booking.id,
        "contract_id": booking.contract_id,
        "offer_id": booking.offer_id,
        "period_id": booking.period_id,
        "publisher_id": booking.publisher_id,
        "at_risk_impressions": booking.at_risk_impressions - facts.get("moved_impressions", 0),
    }
    return NewEvent(reader_id, kind, message, details | facts)
