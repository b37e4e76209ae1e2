"""The stock that an offer holds: booking it, and giving it back. A contingent offer holds none."""

from collections import Counter
from collections.abc import Collection, Sequence

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.database import in_batches
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import awaiting_review, claims_changed, request_review
from exchange.market.guaranteed.tables import AT_RISK, Booking

_BOOK_HOLDS = (
    update(Booking)
    .where(Booking.offer_id == bindparam("offer"), Booking.state == "held")
    .values(state="booked", contract_id=bindparam("contract"))
    .returning(Booking.publisher_id, Booking.impressions, Booking.at_risk_impressions)
)


def book_holds(db: Session, offer_id: str, contract_id: str) -> Counter[str]:
    """Returns the impressions booked, by publisher."""
    booked: Counter[str] = Counter()
    holds = db.connection().execute(_BOOK_HOLDS, {"offer": offer_id, "contract": contract_id}).all()
    if holds and all(hold.at_risk_impressions == hold.impressions for hold in holds):
        raise Conflict("All the stock of this offer has been withdrawn, and no other is free.", code="offer_at_risk")
    for hold in holds:
        booked[hold.publisher_id] += hold.impressions
    return booked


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
    review_risks(exchange, db)


def review_risks(exchange: Exchange, db: Session, besides: str | None = None) -> None:
    """The caller holds the stock lock, so a review that has yet to start will see its change."""
    if at_risk := set(db.scalars(select(Booking.publisher_id).where(AT_RISK).distinct())) - {besides}:
        for publisher_id in sorted(at_risk - awaiting_review(db, "queued")):
            request_review(exchange, db, publisher_id)
