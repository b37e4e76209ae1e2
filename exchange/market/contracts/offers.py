"""How an offer of either kind ends: it is accepted, it is declined, or it expires."""

from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache
from typing import TypeVar

from sqlalchemy import ColumnElement, Select, bindparam, select, update
from sqlalchemy.orm import Session

from exchange.errors import Code, Conflict
from exchange.infra.clock import now
from exchange.market.contingent.tables import ContingentOffer
from exchange.market.contracts.events import event_about
from exchange.market.contracts.holds import book_holds, release_holds
from exchange.market.contracts.tables import AnyContract, AnyOffer
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.feed import notify
from exchange.market.guaranteed.tables import Offer
from exchange.market.ledger.posting import commit_money
from exchange.market.periods.tables import Period

Offered = TypeVar("Offered", bound=AnyOffer)

_TABLES: tuple[type[AnyOffer], ...] = Offer, ContingentOffer
_REFUSED_WHEN: dict[str, Code] = {
    "accepted": "offer_accepted",
    "declined": "offer_declined",
    "expired": "offer_expired",
    "unfilled": "offer_unfilled",
}


def expiry_in(period: Period, made_at: datetime) -> datetime:
    expires_at = made_at + timedelta(seconds=period.offer_lifetime_seconds)
    return expires_at if period.replay else min(expires_at, period.ends_at)


def offer_state(offer: AnyOffer) -> str:
    """An offer expires at its time, though that is written down a moment later."""
    return "expired" if offer.state == "open" and offer.expires_at <= now() else offer.state


def lock_own_offer(db: Session, caller: Caller, table: type[Offered], offer_id: str) -> Offered:
    caller.require("advertiser")
    return caller.find(db, table, offer_id, table.advertiser_id, lock=True)


def accept(db: Session, offer: AnyOffer, contract: AnyContract) -> Counter[str]:
    """Make a locked offer into this new contract: book its holds, and put its money in escrow.

    Returns the impressions booked, by publisher.
    """
    _require_open(offer)
    offer.state, contract.state, contract.offer_id, contract.created_at = "accepted", "active", offer.id, now()
    for term in "period_id", "advertiser_id", "campaign_id", "stake_micros":
        setattr(contract, term, getattr(offer, term))
    db.add(contract)
    db.flush()
    commit_money(db, contract)
    return book_holds(db, offer.id, contract.id)


def decline(exchange: Exchange, db: Session, caller: Caller, table: type[Offered], offer_id: str) -> Offered:
    """Declining again changes nothing."""
    lock_stock(db)
    offer = lock_own_offer(db, caller, table, offer_id)
    if offer.state != "declined":
        _require_open(offer)
        offer.state = "declined"
        release_holds(exchange, db, [offer.id])
    return offer


@cache
def first_overdue(table: type[AnyOffer]) -> Select[str]:
    overdue = select(table.id).where(table.state == "open", table.expires_at <= bindparam("now"))
    return overdue.order_by(table.expires_at).limit(1)  # Unordered, PostgreSQL may scan all for an early match.


def expire_offers(exchange: Exchange) -> None:
    if any(exchange.database.peek(first_overdue(table), now=now()) for table in _TABLES):
        exchange.database.write(lambda db: expire(exchange, db, lambda table: table.expires_at <= now()))


def expire(exchange: Exchange, db: Session, which: Callable[[type[AnyOffer]], ColumnElement[bool]]) -> None:
    lock_stock(db)
    expired: list[AnyOffer] = []
    for table in _TABLES:
        expired += db.scalars(
            update(table).where(table.state == "open", which(table)).values(state="expired").returning(table)
        )
    release_holds(exchange, db, [offer.id for offer in expired])
    message = "An offer has expired, and can no longer be accepted."
    notify(db, [event_about(offer, offer.advertiser_id, "offer_expired", message) for offer in expired])


def _require_open(offer: AnyOffer) -> None:
    if (state := offer_state(offer)) != "open":
        raise Conflict(f"The offer is {state}, so it can no longer be answered.", code=_REFUSED_WHEN[state])
