"""After supply changes: relearn the publisher's trees, and see to the bookings that are at risk."""

from collections.abc import Sequence

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from exchange.infra.jobs.running import RunningJob
from exchange.infra.jobs.tables import UNFINISHED
from exchange.infra.tables import JsonObject
from exchange.market.accounts.tables import Account
from exchange.market.contracts.holds import review_risks
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import awaiting_review, lock_stock, request_review
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.events.tables import Event
from exchange.market.guaranteed.at_risk import cover_risks, shortfalls_of
from exchange.market.guaranteed.tables import Booking
from exchange.market.inventory.floors import NO_FLOOR, floors_of
from exchange.market.inventory.inventories import Inventories, storing
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.tables import Publisher, StoredInventory
from exchange.market.logs.stored import shared_counts
from exchange.market.periods.service import trading_periods


def review_supply(exchange: Exchange, job: RunningJob) -> None:
    with exchange.database.read() as db:
        publisher, periods = db.get_one(Publisher, job.arguments["publisher_id"]), trading_periods(db)
        claimed = set(db.scalars(select(Booking.period_id).where(Booking.publisher_id == publisher.id).distinct()))
        columns = StoredInventory.period_id, StoredInventory.supply_version, StoredInventory.goods_digest
        stored = {(*row,) for row in db.execute(select(*columns).filter_by(publisher_id=publisher.id))}
    inventories = []
    for done, period in enumerate(periods):
        job.progress(done / len(periods), "learning supply trees")
        inventories.append(learned := exchange.shared(Inventories).current(period, publisher))
        if learned.source == "logs" and (period.id, learned.supply_version, learned.goods_digest) not in stored:
            exchange.database.write(storing({(period.id, publisher.id): learned}))  # Servers can use it at once.
    floorless = _lacks_floors(exchange, publisher, inventories)
    for period in periods:
        if period.id in claimed:  # Solved now, so that the lock is held only to write down the answer.
            shortfalls_of(exchange, period, publisher.id)

    def record(db: Session) -> JsonObject:
        lock_stock(db)
        latest = db.get_one(Publisher, publisher.id)
        if latest.supply_version != publisher.supply_version:
            return {"superseded": True}  # The later change has its own job.
        if latest.reviewed_version < latest.supply_version:
            review_risks(exchange, db, besides=publisher.id)  # This stock may cover another's bookings.
        latest.reviewed_version = latest.supply_version
        if floorless:
            _warn_of_no_floor(db, publisher.id)
        return {"bookings_at_risk": cover_risks(exchange, db, publisher.id)}

    job.finish(record)


def request_missed_reviews(exchange: Exchange) -> None:
    """For supply that a migration changed, or whose review failed."""
    unreviewed = select(Publisher.id).where(Publisher.reviewed_version < Publisher.supply_version)

    def missed(db: Session) -> list[str]:
        return sorted(set(db.scalars(unreviewed)) - awaiting_review(db, *UNFINISHED))

    def request(db: Session) -> None:
        lock_stock(db)
        for publisher_id in missed(db):
            request_review(exchange, db, publisher_id)

    with exchange.database.read() as db:
        any_missed = missed(db)
    if any_missed:
        exchange.database.write(request)


def _lacks_floors(exchange: Exchange, publisher: Publisher, inventories: Sequence[Inventory]) -> bool:
    if inventories or publisher.floors_saved:
        return any(NO_FLOOR in inventory.warnings for inventory in inventories)
    with exchange.database.read() as db:  # No period is open, and the first to open will sell what the logs give.
        counts = shared_counts(exchange).of(db, publisher.id)
    return counts is not None and floors_of(publisher, counts) is None


def _warn_of_no_floor(db: Session, publisher_id: str) -> None:
    """Only once."""
    if db.scalar(select(exists().where(Event.account_id == publisher_id, Event.kind == "no_floor"))):
        return
    message = f"{db.get_one(Account, publisher_id).name} has no floor, so its stock may sell for next to nothing."
    details = {"publisher_id": publisher_id}
    to_admins = [NewEvent(admin, "no_floor", message, details) for admin in account_ids(db, "admin")]
    notify(db, [NewEvent(publisher_id, "no_floor", NO_FLOOR, details), *to_admins])
