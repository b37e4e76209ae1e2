"""Contracts and bookings, as each side may see them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Select, select
from sqlalchemy.orm import Session, aliased

from exchange.engine.statements import statement_json
from exchange.errors import NotFound
from exchange.infra.database import in_batches
from exchange.infra.money import cost_micros, from_micros, optional_amount
from exchange.infra.tables import JsonRows
from exchange.market.accounts.caller import Caller
from exchange.market.accounts.tables import Account
from exchange.market.campaigns.lines import Line, stored_lines, total_micros
from exchange.market.campaigns.service import find_campaign
from exchange.market.campaigns.tables import Campaign
from exchange.market.contracts.schemas import BookingView, ContractState, ContractView, SoldLine
from exchange.market.contracts.tables import AT_RISK, Booking, Contract, Offer
from exchange.market.ledger.delivery import billed_micros, delivered
from exchange.market.periods.service import find_period
from exchange.market.periods.tables import Period
from exchange.market.web.paging import Paging, where_given
from exchange.market.web.schemas import Id, Page


def sold_lines(rows: JsonRows) -> list[SoldLine]:
    return [
        SoldLine(
            targeting=row["targeting"],
            impressions=row["impressions"],
            cpm=from_micros(row["cpm_micros"]),
            total=from_micros(cost_micros(row["impressions"], row["cpm_micros"])),
        )
        for row in rows
    ]


def contract_view(contract: Contract, offer: Offer) -> ContractView:
    return _contract_view(contract, offer.lines, contract.total_micros, contract.billed_micros)


def get_contract(db: Session, caller: Caller, contract_id: str) -> ContractView:
    if (contract := db.scalar(_contracts_of(caller).where(Contract.id == contract_id))) is None:
        raise NotFound("contract")
    return _contract_views(db, caller, [contract])[0]


def list_contracts(
    db: Session,
    caller: Caller,
    paging: Paging,
    period_id: str | None = None,
    campaign_id: str | None = None,
    state: ContractState | None = None,
) -> Page[ContractView]:
    check_filters(db, caller, period_id, campaign_id)
    filters = (Contract.period_id, period_id), (Contract.campaign_id, campaign_id), (Contract.state, state)
    query = where_given(_contracts_of(caller), *filters)
    return paging.page_at_once(db, query, Contract.id, lambda contracts: _contract_views(db, caller, contracts))


def check_filters(db: Session, caller: Caller, period_id: str | None, campaign_id: str | None = None) -> None:
    """A filter that names what the caller cannot see is refused, since an empty list would look like an answer."""
    if period_id:
        find_period(db, period_id)
    if campaign_id:
        find_campaign(db, caller, campaign_id)


def _contracts_of(caller: Caller) -> Select[Contract]:
    if caller.role == "publisher":
        return select(Contract).where(
            Contract.id.in_(select(Booking.contract_id).where(Booking.publisher_id == caller.id))
        )
    return select(Contract).where(caller.sees(Contract.advertiser_id))


def _contract_views(db: Session, caller: Caller, contracts: Sequence[Contract]) -> list[ContractView]:
    if caller.role != "publisher":
        offers = {o.id: o for o in db.scalars(select(Offer).where(Offer.id.in_([c.offer_id for c in contracts])))}
        return [contract_view(contract, offers[contract.offer_id]) for contract in contracts]
    own = Booking.publisher_id == caller.id, Booking.contract_id.in_([contract.id for contract in contracts])
    served = delivered(db, *own)
    shares = defaultdict(list)
    for booking in db.scalars(select(Booking).where(*own).order_by(Booking.id)):
        shares[booking.contract_id].append(booking)
    views = []
    for contract in contracts:
        lines = [Line(booking.targeting, booking.impressions, booking.cpm_micros) for booking in shares[contract.id]]
        billed = sum(billed_micros(booking, served[booking.id]) for booking in shares[contract.id])
        views.append(
            _contract_view(contract, stored_lines(lines), total_micros(lines), billed if contract.closed_at else None)
        )
    return views


def _contract_view(contract: Contract, lines: JsonRows, total: int, billed: int | None) -> ContractView:
    shaped = {"lines": sold_lines(lines), "total": from_micros(total), "billed": optional_amount(billed)}
    stored = {field: getattr(contract, field) for field in ContractView.model_fields.keys() - shaped.keys()}
    return ContractView.model_validate(stored | shaped)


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
            Period.ends_on,
            Period.time_zone,
        )
        .join(publisher, publisher.id == Booking.publisher_id)
        .join(Contract, Contract.id == Booking.contract_id)
        .join(Account, Account.id == Contract.advertiser_id)
        .join(Campaign, Campaign.id == Contract.campaign_id)
        .join(Period, Period.id == Booking.period_id)
    )
    named, served = {row.id: row._asdict() for row in db.execute(names.where(listed))}, delivered(db, listed)
    return [
        BookingView(
            **named[booking.id],
            contract_id=booking.contract_id,
            period_id=booking.period_id,
            publisher_id=booking.publisher_id,
            state=booking.state,
            starts_on=booking.starts_on,
            targeting=statement_json(booking.targeting),
            impressions=booking.impressions,
            cpm=from_micros(booking.cpm_micros),
            total=from_micros(cost_micros(booking.impressions, booking.cpm_micros)),
            delivered=served[booking.id],
            at_risk_impressions=booking.at_risk_impressions,
        )
        for booking in bookings
    ]
