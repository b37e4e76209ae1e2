"""Guaranteed contracts, as each side may see them."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from sqlalchemy import Select, or_, select
from sqlalchemy.orm import Session

from exchange.errors import NotFound
from exchange.infra.money import cost_micros, from_micros, optional_amount
from exchange.infra.tables import JsonRows
from exchange.market.campaigns.lines import Line, stored_lines, total_micros
from exchange.market.campaigns.service import check_filters
from exchange.market.contracts.schemas import ContractState
from exchange.market.contracts.tables import AnyContract
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.guaranteed.delivery import billed_micros, delivered, penalty_micros
from exchange.market.guaranteed.schemas import ContractView, SoldLine
from exchange.market.guaranteed.tables import AT_RISK, Booking, Contract, Offer
from exchange.market.periods.tables import Period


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
    moving = or_(AT_RISK, Booking.state == "cancelled", Booking.short_impressions > 0)
    which = (
        Booking.contract_id.in_([c.id for c in contracts]),
        Booking.publisher_id == caller.id if is_publisher else moving,
    )
    shares, penalties = defaultdict(list), Counter[str | None]()
    for booking, ppm in db.execute(select(Booking, Period.penalty_ppm).join(Period).where(*which).order_by(Booking.id)):
        shares[booking.contract_id].append(booking)
        penalties[booking.contract_id] += penalty_micros(booking, booking.short_impressions or 0, ppm)
    served = delivered(db, *which) if shares else Counter()
    offered = dict(db.execute(select(Offer.id, Offer.lines).where(Offer.id.in_([c.offer_id for c in contracts]))).all())
    views = []
    for contract in contracts:
        own, rows, total, billed = (
            shares[contract.id],
            offered[contract.offer_id],
            contract.total_micros,
            contract.billed_micros,
        )
        if is_publisher:
            lines = [Line(booking.targeting, booking.impressions, booking.cpm_micros) for booking in own]
            rows, total = stored_lines(lines), total_micros(lines)
        if contract.closed_at and (is_publisher or contract.state == "cancelled"):
            billed = sum(billed_micros(booking, served[booking.id]) for booking in own)
        at_risk = sum(booking.at_risk_impressions for booking in own)
        withdrawn = sum(booking.withdrawn_impressions for booking in own)
        views.append(shaped_contract(contract, rows, total, billed, at_risk, withdrawn, penalties[contract.id]))
    return views


def shaped_contract(
    contract: AnyContract,
    lines: JsonRows,
    total: int,
    billed: int | None,
    at_risk: int = 0,
    withdrawn: int = 0,
    penalty: int = 0,
) -> ContractView:
    shaped = {"lines": sold_lines(lines), "total": from_micros(total), "billed": optional_amount(billed)}
    shaped |= {"at_risk_impressions": at_risk, "cancelled_impressions": withdrawn, "penalty": from_micros(penalty)}
    stored = {field: getattr(contract, field) for field in ContractView.model_fields.keys() - shaped.keys()}
    return ContractView.model_validate(stored | shaped)
