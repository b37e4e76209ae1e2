"""Reading, accepting and declining contingent offers. An offer shows a valuation, so only its advertiser sees it."""

from collections.abc import Sequence

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros
from exchange.market.accounts.credit import check_credit, lock_credit
from exchange.market.contingent.contracts import get_contract, stake_of, terms_of
from exchange.market.contingent.sales import find_sale, sale_event
from exchange.market.contingent.schemas import ContingentContractView, ContingentOfferState, ContingentOfferView
from exchange.market.contingent.tables import ContingentContract, ContingentOffer, Sale
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.events.feed import notify
from exchange.market.guaranteed.offers import REFUSED_WHEN
from exchange.market.ledger.posting import commit_money


def accept_offer(exchange: Exchange, db: Session, caller: Caller, offer_id: str) -> ContingentContractView:
    """Accepting again gives the same contract."""
    sale, offer = _lock(db, caller, offer_id)
    if offer.state != "accepted":
        _require_open(offer)
        account = lock_credit(db, caller.id)
        offer.state = "accepted"
        contract = ContingentContract(
            id=new_id("cgc"),
            offer_id=offer.id,
            sale_id=sale.id,
            advertiser_id=caller.id,
            state="active",
            max_total_micros=offer.max_total_micros,
        )
        db.add(contract)
        db.flush()
        # Supply may have grown since the valuation was checked, and the stake with it.
        check_credit(db, account)
        commit_money(db, stake_of(contract, sale))
        told = {
            caller.id: f"You have a contingent contract for at most {from_micros(offer.max_total_micros)}.",
            sale.publisher_id: f"{account.name} has accepted its offer in your contingent sale.",
        }
        notify(
            db, [sale_event(sale, who, "contract_made", text, contract_id=contract.id) for who, text in told.items()]
        )
    return get_contract(db, caller, db.scalars(select(ContingentContract.id).filter_by(offer_id=offer.id)).one())


def decline_offer(db: Session, caller: Caller, offer_id: str) -> ContingentOfferView:
    _, offer = _lock(db, caller, offer_id)
    if offer.state != "declined":
        _require_open(offer)
        offer.state = "declined"
    return _views(db, [offer])[0]


def get_offer(db: Session, caller: Caller, offer_id: str) -> ContingentOfferView:
    return _views(db, [_find(db, caller, offer_id)])[0]


def list_offers(
    db: Session, caller: Caller, paging: Paging, sale_id: str | None = None, state: ContingentOfferState | None = None
) -> Page[ContingentOfferView]:
    if sale_id:
        find_sale(db, caller, sale_id)
    own = select(ContingentOffer).filter_by(advertiser_id=caller.id)
    query = where_given(own, (ContingentOffer.sale_id, sale_id), (ContingentOffer.state, state))
    return paging.page_at_once(db, query, ContingentOffer.id, lambda offers: _views(db, offers))


def expire_contingent_offers(exchange: Exchange) -> None:
    is_due = ContingentOffer.state == "open", ContingentOffer.expires_at <= now()
    with exchange.database.read() as db:
        any_due = db.scalar(select(ContingentOffer.id).where(*is_due).limit(1))
    if any_due:
        exchange.database.write(lambda db: db.execute(update(ContingentOffer).where(*is_due).values(state="expired")))


def _find(db: Session, caller: Caller, offer_id: str) -> ContingentOffer:
    offer = db.get(ContingentOffer, offer_id)
    if offer is None or offer.advertiser_id != caller.id:
        raise NotFound("offer")
    return offer


def _lock(db: Session, caller: Caller, offer_id: str) -> tuple[Sale, ContingentOffer]:
    offer = _find(db, caller, offer_id)
    sale = find_sale(db, caller, offer.sale_id, lock=True)
    db.refresh(offer, with_for_update={"key_share": True})
    return sale, offer


def _state(offer: ContingentOffer) -> str:
    return "expired" if offer.state == "open" and offer.expires_at <= now() else offer.state


def _require_open(offer: ContingentOffer) -> None:
    if (state := _state(offer)) != "open":
        raise Conflict(f"The offer is {state}.", code=REFUSED_WHEN[state])


def _views(db: Session, offers: Sequence[ContingentOffer]) -> list[ContingentOfferView]:
    related = (
        select(ContingentOffer.id, Sale.period_id, ContingentContract.id)
        .join_from(ContingentOffer, Sale)
        .outerjoin_from(ContingentOffer, ContingentContract)
    )
    found = {row[0]: row for row in db.execute(related.where(ContingentOffer.id.in_([offer.id for offer in offers])))}
    return [
        ContingentOfferView(
            id=offer.id,
            sale_id=offer.sale_id,
            period_id=found[offer.id][1],
            campaign_id=offer.campaign_id,
            state=_state(offer),
            created_at=offer.created_at,
            expires_at=offer.expires_at,
            contract_id=found[offer.id][2],
            **dict(terms_of(offer)),
        )
        for offer in offers
    ]
