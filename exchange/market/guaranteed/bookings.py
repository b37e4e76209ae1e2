"""Bookings, as each side may see them."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Select, select
from sqlalchemy.orm import Session, aliased

from exchange.engine.targeting.statements import statement_json
from exchange.errors import NotFound
from exchange.infra.database import in_batches
from exchange.infra.money import cost_micros, from_micros
from exchange.market.accounts.tables import Account
from exchange.market.campaigns.service import check_filters
from exchange.market.campaigns.tables import Campaign
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Id, Page
from exchange.market.guaranteed.contracts import get_contract
from exchange.market.guaranteed.delivery import delivered
from exchange.market.guaranteed.schemas import BookingView
from exchange.market.guaranteed.tables import AT_RISK, Booking, Contract, Delivery
from exchange.market.periods.tables import Period


@dataclass(frozen=True)
class BookingFilter:
    period_id: Id | None = None
    contract_id: Id | None = None
    at_risk: bool = False


def find_booking(db: Session, caller: Caller, booking_id: str) -> Booking:
    if (booking := db.scalar(_bookings_of(db, caller, BookingFilter()).where(Booking.id == booking_id))) is None:
        raise NotFound("booking")
    return booking


def list_bookings(db: Session, caller: Caller, paging: Paging, which: BookingFilter) -> Page[BookingView]:
    return paging.page_at_once(db, _bookings_of(db, caller, which), Booking.id, lambda rows: booking_views(db, rows))


def all_bookings(db: Session, caller: Caller, which: BookingFilter) -> list[BookingView]:
    bookings = db.scalars(_bookings_of(db, caller, which).order_by(Booking.id)).all()
    return [view for batch in in_batches(bookings) for view in booking_views(db, batch)]


def _bookings_of(db: Session, caller: Caller, which: BookingFilter) -> Select[Booking]:
    check_filters(db, caller, which.period_id)
    if which.contract_id:
        get_contract(db, caller, which.contract_id)
    owner = Booking.publisher_id if caller.role == "publisher" else Contract.advertiser_id
    query = select(Booking).join(Contract, Contract.id == Booking.contract_id).where(caller.sees(owner))
    query = query.where(AT_RISK) if which.at_risk else query
    return where_given(query, (Booking.period_id, which.period_id), (Booking.contract_id, which.contract_id))


def booking_views(db: Session, bookings: Sequence[Booking]) -> list[BookingView]:
    listed = Booking.id.in_([booking.id for booking in bookings])
    publisher = aliased(Account)
    names = (
        select(
            Booking.id,
            publisher.name.label("publisher"),
            Account.name.label("advertiser"),
            Campaign.name.label("campaign"),
            (Campaign.paused & (Booking.state == "booked")).label("paused"),
            Period.time_zone,
        )
        .join(publisher, publisher.id == Booking.publisher_id)
        .join(Contract, Contract.id == Booking.contract_id)
        .join(Account, Account.id == Contract.advertiser_id)
        .join(Campaign, Campaign.id == Contract.campaign_id)
        .join(Period, Period.id == Booking.period_id)
    )
    named, served = {row.id: row._asdict() for row in db.execute(names.where(listed))}, delivered(db, listed)
    reported, counted = delivered(db, listed, by=Delivery.reported), delivered(db, listed, by=Delivery.counted)
    return [
        BookingView(
            **named[booking.id],
            contract_id=booking.contract_id,
            period_id=booking.period_id,
            publisher_id=booking.publisher_id,
            state=booking.state,
            starts_on=booking.starts_on,
            ends_on=booking.ends_on,
            targeting=statement_json(booking.targeting),
            impressions=booking.impressions,
            cpm=from_micros(booking.cpm_micros),
            total=from_micros(cost_micros(booking.impressions, booking.cpm_micros)),
            delivered=served[booking.id],
            cancelled_impressions=booking.withdrawn_impressions,
            at_risk_impressions=booking.at_risk_impressions,
            reported=reported[booking.id],
            counted=counted[booking.id],
        )
        for booking in bookings
    ]
