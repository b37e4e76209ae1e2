"""Reading, accepting and declining contingent offers. An offer shows a valuation, so only its advertiser sees it."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import NotFound
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros
from exchange.market.accounts.credit import check_credit, lock_credit
from exchange.market.accounts.tables import Account
from exchange.market.blocks.ads import ask_for_approval
from exchange.market.blocks.buyers import require_allowed
from exchange.market.contingent.contracts import get_contract, terms_of
from exchange.market.contingent.sales import find_sale
from exchange.market.contingent.schemas import ContingentContractView, ContingentOfferView
from exchange.market.contingent.tables import ContingentContract, ContingentOffer, Sale
from exchange.market.contracts.events import event_about
from exchange.market.contracts.offers import accept, decline, lock_own_offer, offer_state
from exchange.market.contracts.schemas import OfferState
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.events.feed import notify


def accept_offer(db: Session, caller: Caller, offer_id: str) -> ContingentContractView:
    """Accepting again gives the same contract."""
    account, offer = lock_credit(db, caller.id), lock_own_offer(db, caller, ContingentOffer, offer_id)
    if offer.state != "accepted":
        if offer.state == "open":
            require_allowed(db, offer.campaign_id, select(Sale.publisher_id).filter_by(id=offer.sale_id))
        sign(db, offer)
        check_credit(db, account)  # Supply may have grown since the valuation was checked, and the stake with it.
    return get_contract(db, caller, db.scalars(select(ContingentContract.id).filter_by(offer_id=offer.id)).one())


def sign(db: Session, offer: ContingentOffer) -> None:
    contract = ContingentContract(id=new_id("cgc"), sale_id=offer.sale_id)
    accept(db, offer, contract)
    most, publisher_id = str(from_micros(offer.max_total_micros)), db.get_one(Sale, offer.sale_id).publisher_id
    signed = f"You have a contingent contract for at most {most}."
    sold = f"{db.get_one(Account, offer.advertiser_id).name} has a contract in your contingent sale."
    notify(
        db,
        [
            event_about(contract, offer.advertiser_id, "contract_made", signed, max_total=most),
            event_about(contract, publisher_id, "contract_made", sold),
        ],
    )
    ask_for_approval(db, offer.campaign_id, [publisher_id])


def decline_offer(exchange: Exchange, db: Session, caller: Caller, offer_id: str) -> ContingentOfferView:
    return _views(db, [decline(exchange, db, caller, ContingentOffer, offer_id)])[0]


def get_offer(db: Session, caller: Caller, offer_id: str) -> ContingentOfferView:
    return _views(db, [_find(db, caller, offer_id)])[0]


def list_offers(
    db: Session, caller: Caller, paging: Paging, sale_id: str | None = None, state: OfferState | None = None
) -> Page[ContingentOfferView]:
    if sale_id:
        find_sale(db, caller, sale_id)
    own = select(ContingentOffer).filter_by(advertiser_id=caller.id)
    query = where_given(own, (ContingentOffer.sale_id, sale_id), (ContingentOffer.state, state))
    return paging.page_at_once(db, query, ContingentOffer.id, lambda offers: _views(db, offers))


def _find(db: Session, caller: Caller, offer_id: str) -> ContingentOffer:
    offer = db.get(ContingentOffer, offer_id)
    if offer is None or offer.advertiser_id != caller.id:
        raise NotFound("offer")
    return offer


def _views(db: Session, offers: Sequence[ContingentOffer]) -> list[ContingentOfferView]:
    signed = select(ContingentContract.offer_id, ContingentContract.id)
    contract_ids = dict(db.execute(signed.where(ContingentContract.offer_id.in_([offer.id for offer in offers]))).all())
    return [
        ContingentOfferView(
            id=offer.id,
            sale_id=offer.sale_id,
            period_id=offer.period_id,
            campaign_id=offer.campaign_id,
            state=offer_state(offer),
            created_at=offer.created_at,
            expires_at=offer.expires_at,
            contract_id=contract_ids.get(offer.id),
            **dict(terms_of(offer, db.get_one(Sale, offer.sale_id))),
        )
        for offer in offers
    ]
