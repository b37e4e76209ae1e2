"""Giving stock back when an offer or a contract ends before its time."""

from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, bindparam, select, update
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.database import in_batches
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import claims_changed, lock_stock, request_review
from exchange.market.events.feed import NewEvent, notify
from exchange.market.guaranteed.tables import AT_RISK, Booking, Offer

FIRST_OVERDUE = (
    select(Offer.id)
    .where(Offer.state == "open", Offer.expires_at <= bindparam("now"))
    .order_by(Offer.expires_at)  # Or PostgreSQL may scan every offer in the hope of an early match.
    .limit(1)
)


def expire_offers(exchange: Exchange) -> None:
    if exchange.database.peek(FIRST_OVERDUE, now=now()):
        exchange.database.write(lambda db: expire(exchange, db, Offer.expires_at <= now()))


def expire(exchange: Exchange, db: Session, which: ColumnElement[bool]) -> None:
    lock_stock(db)
    ending = update(Offer).where(Offer.state == "open", which).values(state="expired")
    expired = db.execute(ending.returning(Offer.id, Offer.advertiser_id)).all()
    release_holds(exchange, db, [offer_id for offer_id, _ in expired])
    message = "An offer has expired, and its stock is for sale again."
    notify(db, [NewEvent(owner, "offer_expired", message, {"offer_id": offer_id}) for offer_id, owner in expired])


def release_holds(exchange: Exchange, db: Session, offer_ids: Sequence[str]) -> None:
    publisher_ids: set[str] = set()
    for batch in in_batches(offer_ids):
        released = update(Booking).where(Booking.offer_id.in_(batch)).values(state="released", at_risk_impressions=0)
        publisher_ids.update(db.scalars(released.returning(Booking.publisher_id)))
    stock_freed(exchange, db, publisher_ids)


def stock_freed(exchange: Exchange, db: Session, publisher_ids: Collection[str]) -> None:
    """Put these publishers' freed stock on sale, and see whether it covers any booking that was at risk."""
    if not publisher_ids:
        return
    claims_changed(db, publisher_ids)
    at_risk = db.scalars(select(Booking.publisher_id).where(AT_RISK).distinct())
    for publisher_id in sorted(set(at_risk) & set(publisher_ids)):
        request_review(exchange, db, publisher_id)
