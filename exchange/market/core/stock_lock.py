"""The stock lock, and the counters by which each process knows that what it holds in memory is out of date.

Locks are taken in this order: idempotency key or job, stock, account, offer, contract, booking.
"""

from collections.abc import Collection

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.infra.database import in_batches
from exchange.infra.jobs.tables import Job
from exchange.market.core.context import Exchange
from exchange.market.core.tables import StockVersion
from exchange.market.inventory.tables import Publisher

REVIEW_JOB = "review_supply"

_VERSION = select(StockVersion.version)


def stock_version(db: Session) -> int:
    return db.connection().execute(_VERSION).scalar_one()


def lock_stock(db: Session) -> None:
    """Take this first in any transaction that changes supply, holds, bookings or prices."""
    db.execute(_VERSION.with_for_update())


def stock_changed(db: Session) -> None:
    db.execute(update(StockVersion).values(version=StockVersion.version + 1))


def claims_changed(db: Session, publisher_ids: Collection[str]) -> None:
    stock_changed(db)
    for batch in in_batches(sorted(publisher_ids)):
        db.execute(update(Publisher).where(Publisher.id.in_(batch)).values(claims_version=Publisher.claims_version + 1))


def supply_changed(exchange: Exchange, db: Session, publisher_id: str) -> None:
    """Note new logs, floors or lots, and have the publisher's trees relearned and its bookings checked."""
    stock_changed(db)
    db.execute(
        update(Publisher).where(Publisher.id == publisher_id).values(supply_version=Publisher.supply_version + 1)
    )
    request_review(exchange, db, publisher_id)


def request_review(exchange: Exchange, db: Session, publisher_id: str) -> None:
    exchange.jobs.enqueue(db, REVIEW_JOB, {"publisher_id": publisher_id})


def awaiting_review(db: Session, *states: str) -> set[str]:
    """The publishers that have a review's job in one of these states."""
    jobs = select(Job.arguments).where(Job.kind == REVIEW_JOB, Job.state.in_(states))
    return {arguments["publisher_id"] for arguments in db.scalars(jobs)}


def changing_supply(exchange: Exchange, db: Session, publisher_id: str) -> Publisher:
    lock_stock(db)
    supply_changed(exchange, db, publisher_id)
    return db.get_one(Publisher, publisher_id)
