"""Contingent contracts as each side reads them."""

from collections.abc import Sequence

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from exchange.errors import NotFound
from exchange.infra.money import from_micros, optional_amount
from exchange.market.campaigns.tables import Campaign
from exchange.market.contingent.sales import find_sale
from exchange.market.contingent.schemas import ContingentContractView, ContingentTerms, Outcome
from exchange.market.contingent.tables import ContingentContract, ContingentDelivery, ContingentOffer, Sale
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.periods.service import find_period

_RULE = (
    "Whatever supply comes is shared so that the stated values of {}, and the publisher's floors on what it keeps, "
    "add up to the most. You pay what they would have made of the impressions that you receive, but never more than "
    "your own stated value of them, nor than `max_total`. If another buyer declines, {}."
)
_RULE_BY_KEEPS_RIVALS = {
    True: _RULE.format("all who bid", "the publisher keeps its share, and your terms stay the same"),
    False: _RULE.format(
        "those who accept", "you may receive more and pay more, but your value less your payment does not fall"
    ),
}


def terms_of(offer: ContingentOffer, sale: Sale) -> ContingentTerms:
    outcomes = [
        Outcome(
            supply=row["supply"],
            impressions=row["impressions"],
            value=from_micros(row["value_micros"]),
            payment=from_micros(row["payment_micros"]),
        )
        for row in offer.curve
    ]
    named = {row["scenario"]: outcome for row, outcome in zip(offer.curve, outcomes, strict=True) if row["scenario"]}
    curve = [outcome for position, outcome in enumerate(outcomes) if outcome not in outcomes[:position]]
    return ContingentTerms(
        **named,
        curve=curve,
        rule=_RULE_BY_KEEPS_RIVALS[sale.keeps_rivals],
        max_total=from_micros(offer.max_total_micros),
    )


def find_contract(db: Session, caller: Caller, contract_id: str) -> ContingentContract:
    if (contract := db.scalar(_visible(caller).where(ContingentContract.id == contract_id))) is None:
        raise NotFound("contract")
    return contract


def get_contract(db: Session, caller: Caller, contract_id: str) -> ContingentContractView:
    return _views(db, caller, [find_contract(db, caller, contract_id)])[0]


def list_contracts(
    db: Session, caller: Caller, paging: Paging, period_id: str | None = None, sale_id: str | None = None
) -> Page[ContingentContractView]:
    if period_id:
        find_period(db, period_id)
    if sale_id:
        find_sale(db, caller, sale_id)
    query = where_given(_visible(caller), (Sale.period_id, period_id), (Sale.id, sale_id))
    return paging.page_at_once(db, query, ContingentContract.id, lambda contracts: _views(db, caller, contracts))


def _visible(caller: Caller) -> Select[ContingentContract]:
    party = Sale.publisher_id if caller.role == "publisher" else ContingentContract.advertiser_id
    return select(ContingentContract).join(Sale, Sale.id == ContingentContract.sale_id).where(caller.sees(party))


def _views(db: Session, caller: Caller, contracts: Sequence[ContingentContract]) -> list[ContingentContractView]:
    offers = select(ContingentOffer, Sale).join(Sale).where(ContingentOffer.id.in_([c.offer_id for c in contracts]))
    related = {offer.id: (offer, sale) for offer, sale in db.execute(offers)}
    totals = (
        select(ContingentDelivery.contract_id, func.sum(ContingentDelivery.impressions))
        .where(ContingentDelivery.contract_id.in_([contract.id for contract in contracts]))
        .group_by(ContingentDelivery.contract_id)
    )
    delivered = {contract_id: int(impressions) for contract_id, impressions in db.execute(totals)}
    campaigns = select(Campaign.id).where(Campaign.paused, Campaign.id.in_({c.campaign_id for c in contracts}))
    paused, views = set(db.scalars(campaigns)), []
    for contract in contracts:
        (offer, sale), is_own = related[contract.offer_id], contract.advertiser_id == caller.id
        views.append(
            ContingentContractView(
                id=contract.id,
                offer_id=offer.id,
                sale_id=sale.id,
                period_id=sale.period_id,
                publisher_id=sale.publisher_id,
                advertiser_id=contract.advertiser_id,
                campaign_id=offer.campaign_id,
                state=contract.state,
                created_at=contract.created_at,
                closed_at=contract.closed_at,
                cancellation_reason=contract.cancellation_reason,
                delivered=delivered.get(contract.id, 0),
                billed=optional_amount(contract.billed_micros),
                value=optional_amount(contract.value_micros) if is_own else None,
                terms=terms_of(offer, sale) if is_own else None,
                paused=contract.campaign_id in paused and not contract.closed_at,
            )
        )
    return views
