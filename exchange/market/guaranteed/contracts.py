"""Guaranteed contracts, as each side may see them."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Select, select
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
from exchange.market.guaranteed.delivery import billed_micros, delivered
from exchange.market.guaranteed.schemas import ContractView, SoldLine
from exchange.market.guaranteed.tables import Booking, Contract, Offer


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
    return shaped_contract(contract, offer.lines, contract.total_micros, contract.billed_micros)


def get_contract(db: Session, caller: Caller, contract_id: str) -> ContractView:
    if (contract := db.scalar(_contracts_of(caller).where(Contract.id == contract_id))) is None:
        raise NotFound("guaranteed contract")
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
            shaped_contract(contract, stored_lines(lines), total_micros(lines), billed if contract.closed_at else None)
        )
    return views


def shaped_contract(contract: AnyContract, lines: JsonRows, total: int, billed: int | None) -> ContractView:
    shaped = {"lines": sold_lines(lines), "total": from_micros(total), "billed": optional_amount(billed)}
    stored = {field: getattr(contract, field) for field in ContractView.model_fields.keys() - shaped.keys()}
    return ContractView.model_validate(stored | shaped)
