"""A publisher's blocks, and the lists from which each side picks the other."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.documents import shown
from exchange.engine.targeting.scope import may_use
from exchange.errors import InvalidInput
from exchange.logs.names import SITE
from exchange.market.accounts.tables import Account
from exchange.market.blocks.ads import ask_for_approval, partners
from exchange.market.blocks.buyers import allowed_publishers
from exchange.market.blocks.schemas import AdvertiserView, BlocksView, NewBlocks, PublisherView
from exchange.market.contingent.tables import ContingentOffer, Sale
from exchange.market.contracts.offers import expire
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.core.serving_changes import serving_changed
from exchange.market.core.stock_lock import claims_changed, lock_stock
from exchange.market.guaranteed.tables import Booking, Offer
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.inventory.tables import Publisher

_MOST_SITES = 100


def get_blocks(db: Session, publisher_id: str) -> BlocksView:
    publisher = db.get_one(Publisher, publisher_id)
    blocks = publisher.blocks or {"advertisers": [], "domains": [], "categories": []}
    return BlocksView(**blocks, require_approval=publisher.requires_approval)


def set_blocks(exchange: Exchange, db: Session, publisher_id: str, new: NewBlocks) -> BlocksView:
    require_accounts(db, "advertiser", new.advertisers, "advertisers")
    lock_stock(db)
    publisher = db.get_one(Publisher, publisher_id)
    blocks = {name: list(dict.fromkeys(getattr(new, name))) for name in ("advertisers", "domains", "categories")}
    publisher.blocks = blocks if any(blocks.values()) else None
    starts_approving = new.require_approval and not publisher.requires_approval
    if new.require_approval is not None:
        publisher.requires_approval = new.require_approval
    db.flush()
    claims_changed(db, [publisher_id])
    _end_blocked_offers(exchange, db, publisher_id)
    if starts_approving:
        pairs = partners()
        for campaign_id in sorted(set(db.scalars(select(pairs.c.campaign_id).filter_by(publisher_id=publisher_id)))):
            ask_for_approval(db, campaign_id, [publisher_id])
    serving_changed(exchange, db)
    return get_blocks(db, publisher_id)


def _end_blocked_offers(exchange: Exchange, db: Session, publisher_id: str) -> None:
    """An offer names its publishers, so one that has lost any expires whole."""
    holding = select(Booking.offer_id).where(Booking.publisher_id == publisher_id, Booking.state == "held")
    own_sales = select(Sale.id).where(Sale.publisher_id == publisher_id)
    offers = [
        *db.execute(select(Offer.id, Offer.campaign_id).where(Offer.id.in_(holding))),
        *db.execute(
            select(ContingentOffer.id, ContingentOffer.campaign_id).where(
                ContingentOffer.sale_id.in_(own_sales), ContingentOffer.state == "open"
            )
        ),
    ]
    allowed = allowed_publishers(db, {campaign_id for _, campaign_id in offers})
    if ended := [offer_id for offer_id, campaign_id in offers if not may_use(allowed[campaign_id], publisher_id)]:
        expire(exchange, db, lambda table: table.id.in_(ended))


def require_accounts(db: Session, role: str, account_ids: Sequence[str], field: str) -> None:
    known = set(db.scalars(select(Account.id).where(Account.role == role, Account.id.in_(account_ids))))
    for position, account_id in enumerate(account_ids):
        if account_id not in known:
            raise InvalidInput(f"{shown(account_id)} is no {role}'s account id", field=f"{field}[{position}]")


def list_advertisers(db: Session, paging: Paging) -> Page[AdvertiserView]:
    advertisers = select(Account).where(Account.role == "advertiser")
    return paging.page(db, advertisers, Account.id, lambda account: AdvertiserView(id=account.id, name=account.name))


def list_publishers(exchange: Exchange, db: Session, paging: Paging) -> Page[PublisherView]:
    """All of them, since a gap would give a block away."""
    catalogue = exchange.shared(Catalogues).current(db)

    def view(account: Account) -> PublisherView:
        sizes = catalogue.by_publisher.get(account.id, {})
        largest = sorted((fact for fact in sizes if fact[1] and fact[0] in SITE), key=lambda fact: (-sizes[fact], fact))
        named = [value for _, value in largest if not value.isdigit()] or [value for _, value in largest]
        return PublisherView(id=account.id, name=account.name, sites=list(dict.fromkeys(named))[:_MOST_SITES])

    return paging.page(db, select(Account).where(Account.role == "publisher"), Account.id, view)
