"""Guaranteed contracts, as each side may see them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain

from sqlalchemy import Select, or_, select
from sqlalchemy.orm import Session

from exchange.engine.targeting.scope import Flight, during
from exchange.errors import NotFound
from exchange.infra.money import cost_micros, from_micros, optional_amount
from exchange.infra.tables import JsonRows
from exchange.market.blocks.ads import refused_bookings
from exchange.market.campaigns.lines import Line, stored_flight, stored_lines, total_micros
from exchange.market.campaigns.service import check_filters
from exchange.market.campaigns.tables import Campaign
from exchange.market.contracts.schemas import ContractState
from exchange.market.contracts.tables import AnyContract
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.guaranteed.at_risk import unserved_at_risk
from exchange.market.guaranteed.delivery import billed_micros, delivered, forfeit_micros, penalty_micros
from exchange.market.guaranteed.schemas import ContractView, SoldFlight, SoldLine
from exchange.market.guaranteed.tables import AT_RISK, Booking, Contract, Offer
from exchange.market.periods.flights import cancellation_terms, is_free_to_cancel
from exchange.market.periods.tables import Period


def sold_lines(rows: JsonRows, period: Flight) -> list[SoldLine]:
    lines = []
    for row in rows:
        whole = (stored_flight(row) or period)._asdict() | {"impressions": row["impressions"]}
        flights = [SoldFlight(**flight) for flight in row.get("flights", [whole])]
        lines.append(
            SoldLine(
                targeting=row["targeting"],
                impressions=row["impressions"],
                cpm=from_micros(row["cpm_micros"]),
                total=from_micros(cost_micros(row["impressions"], row["cpm_micros"])),
                starts_on=flights[0].starts_on,
                ends_on=max(flight.ends_on for flight in flights),
                flights=flights,
            )
        )
    return lines


def first_day_of(rows: JsonRows, period: Period) -> date:
    """Of an offer's lines."""
    days = [row["flights"][0]["starts_on"] for row in rows if "flights" in row]
    return date.fromisoformat(min(days)) if days else period.starts_on


def cancellation_fee_micros(
    period: Period, first_day: date, paying: Iterable[Booking], served: Counter[str]
) -> int | None:
    """What the buyer would pay beyond delivery to cancel now, or None if it cannot."""
    if is_free_to_cancel(period, first_day):
        return 0
    if period.cancellation_ppm is None:
        return None
    given_up = {b: b.withdrawn_impressions + unserved_at_risk(period, b, served[b.id]) for b in paying}
    return sum(cost_micros(max(b.impressions - given_up[b] - served[b.id], 0), b.forfeit_cpm_micros) for b in given_up)


def paying_to_cancel(db: Session, contracts: Sequence[Contract], bookings: Iterable[Booking]) -> set[Booking]:
    """Those that cost a share to cancel late. None does whose publisher has refused all its creatives."""
    running = [booking for booking in bookings if booking.state == "booked" and booking.forfeit_cpm_micros]
    refused = refused_bookings(db, contracts, running)
    return {booking for booking in running if booking.id not in refused}


def get_contract(db: Session, caller: Caller, contract_id: str) -> ContractView:
    if (contract := db.scalar(_contracts_of(caller).where(Contract.id == contract_id))) is None:
        raise NotFound("guaranteed contract")
    return contract_views(db, caller, [contract])[0]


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
    return paging.page_at_once(db, query, Contract.id, lambda contracts: contract_views(db, caller, contracts))


def _contracts_of(caller: Caller) -> Select[Contract]:
    if caller.role == "publisher":
        return select(Contract).where(
            Contract.id.in_(select(Booking.contract_id).where(Booking.publisher_id == caller.id))
        )
    return select(Contract).where(caller.sees(Contract.advertiser_id))


def contract_views(db: Session, caller: Caller, contracts: Sequence[Contract]) -> list[ContractView]:
    is_publisher = caller.role == "publisher"
    # Others need only the bookings that can differ from what the contract has stored.
    moving = or_(AT_RISK, Booking.state == "cancelled", Booking.short_impressions > 0, Booking.forfeit_cpm_micros > 0)
    which = (
        Booking.contract_id.in_([c.id for c in contracts]),
        Booking.publisher_id == caller.id if is_publisher else moving,
    )
    shares, penalties = defaultdict(list), Counter[str | None]()
    for booking, ppm in db.execute(select(Booking, Period.penalty_ppm).join(Period).where(*which).order_by(Booking.id)):
        shares[booking.contract_id].append(booking)
        penalties[booking.contract_id] += penalty_micros(booking, booking.short_impressions or 0, ppm)
    served = delivered(db, *which) if shares else Counter()
    terms = select(Offer.id, Offer.lines, Period, Campaign.paused).join_from(Offer, Period).join_from(Offer, Campaign)
    offered = {row[0]: row[1:] for row in db.execute(terms.where(Offer.id.in_([c.offer_id for c in contracts])))}
    paying, views = paying_to_cancel(db, contracts, chain(*shares.values())), []
    for contract in contracts:
        own, total, billed = shares[contract.id], contract.total_micros, contract.billed_micros
        rows, period, paused = offered[contract.offer_id]
        first_day = first_day_of(rows, period)
        if is_publisher:
            lines = [Line(during(b.targeting, b.flight), b.impressions, b.cpm_micros) for b in own]
            rows, total = stored_lines(lines), total_micros(lines)
        if contract.closed_at and (is_publisher or contract.state == "cancelled"):
            billed = sum(billed_micros(booking, served[booking.id]) for booking in own)
        fee: int | None = sum(forfeit_micros(booking, served[booking.id]) for booking in own)
        if not contract.closed_at:
            fee = cancellation_fee_micros(period, first_day, paying.intersection(own), served)
        views.append(
            shaped_contract(
                contract,
                sold_lines(rows, period.flight),
                total,
                billed,
                at_risk_impressions=sum(booking.at_risk_impressions for booking in own),
                cancelled_impressions=sum(booking.withdrawn_impressions for booking in own),
                penalty=from_micros(penalties[contract.id]),
                paused=paused and not contract.closed_at,
                cancellation=cancellation_terms(period, first_day),
                cancellation_fee=optional_amount(fee),
            )
        )
    return views


def shaped_contract(
    contract: AnyContract, lines: list[SoldLine], total: int, billed: int | None, **rest: object
) -> ContractView:
    shaped = {"lines": lines, "total": from_micros(total), "billed": optional_amount(billed), **rest}
    required = {name for name, field in ContractView.model_fields.items() if field.is_required()}
    return ContractView.model_validate({name: getattr(contract, name) for name in required - shaped.keys()} | shaped)
