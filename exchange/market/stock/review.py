"""After supply changes: relearn the publisher's trees, and tell who must know which bookings are at risk."""

from collections.abc import Sequence

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import describe
from exchange.infra.jobs.running import RunningJob
from exchange.infra.jobs.tables import UNFINISHED, Job
from exchange.infra.tables import JsonObject
from exchange.market.accounts.tables import Account
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import REVIEW_JOB, lock_stock, request_review
from exchange.market.events.feed import NewEvent, account_ids, notify
from exchange.market.events.tables import Event
from exchange.market.guaranteed.tables import Booking
from exchange.market.inventory.floors import NO_FLOOR, floors_of
from exchange.market.inventory.inventories import Inventories, store_inventory
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.stored import publisher_cells
from exchange.market.periods.service import trading_periods
from exchange.market.periods.tables import Period
from exchange.market.stock.publisher import publisher_stock


def review_supply(exchange: Exchange, job: RunningJob) -> None:
    with exchange.database.read() as db:
        publisher, periods = db.get_one(Publisher, job.arguments["publisher_id"]), trading_periods(db)
    inventories = {}
    for done, period in enumerate(periods):
        job.progress(done / len(periods), "learning supply trees")
        inventories[period.id] = exchange.shared(Inventories).current(period, publisher)
    floorless = _lacks_floors(exchange, publisher, list(inventories.values()))

    def record(db: Session) -> JsonObject:
        lock_stock(db)
        latest = db.get_one(Publisher, publisher.id)
        if latest.supply_version != publisher.supply_version:
            return {"superseded": True}  # The later change has its own job.
        for period_id, inventory in inventories.items():
            store_inventory(db, period_id, publisher.id, inventory)
        latest.reviewed_version = latest.supply_version
        if floorless:
            _warn_of_no_floor(db, publisher.id)
        return {
            "bookings_at_risk": sum(_flag_risks(exchange, db, period, publisher.id) for period in trading_periods(db))
        }

    job.finish(record)


def request_missed_reviews(exchange: Exchange) -> None:
    """For supply that a migration changed, or whose review failed."""
    unreviewed = select(Publisher.id).where(Publisher.reviewed_version < Publisher.supply_version)
    waiting = select(Job.arguments).where(Job.kind == REVIEW_JOB, Job.state.in_(UNFINISHED))

    def missed(db: Session) -> list[str]:
        return sorted(set(db.scalars(unreviewed)) - {arguments["publisher_id"] for arguments in db.scalars(waiting)})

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
        cells = publisher_cells(db, publisher.id)
    return cells is not None and floors_of(publisher, cells) is None


def _warn_of_no_floor(db: Session, publisher_id: str) -> None:
    """Only once."""
    if db.scalar(select(exists().where(Event.account_id == publisher_id, Event.kind == "no_floor"))):
        return
    message = f"{db.get_one(Account, publisher_id).name} has no floor, so its stock may sell for next to nothing."
    details = {"publisher_id": publisher_id}
    to_admins = [NewEvent(admin, "no_floor", message, details) for admin in account_ids(db, "admin")]
    notify(db, [NewEvent(publisher_id, "no_floor", NO_FLOOR, details), *to_admins])


def _flag_risks(exchange: Exchange, db: Session, period: Period, publisher_id: str) -> int:
    own = Booking.publisher_id == publisher_id, Booking.period_id == period.id, Booking.state.in_(("held", "booked"))
    bookings = db.scalars(select(Booking).where(*own).order_by(Booking.id)).all()
    if not bookings:
        return 0
    shortfalls = publisher_stock(exchange, period, publisher_id).shortfalls()
    readers = [publisher_id, *account_ids(db, "admin")]
    events = []
    for booking in bookings:
        before, short = booking.at_risk_impressions, shortfalls[booking.id]
        booking.at_risk_impressions = short
        if short > before or (before and not short):
            events += [_event(reader, period, booking) for reader in readers]
    notify(db, events)
    return sum(booking.at_risk_impressions > 0 for booking in bookings)


def _event(account_id: str, period: Period, booking: Booking) -> NewEvent:
    short = booking.at_risk_impressions
    what = f"{booking.impressions:,} impressions of {describe(booking.targeting)} {booking.state} in {period.name}"
    details = {
        "booking_id": booking.id,
        "contract_id": booking.contract_id,
        "period_id": period.id,
        "publisher_id": booking.publisher_id,
        "at_risk_impressions": short,
    }
    if short:
        return NewEvent(account_id, "booking_at_risk", f"The forecast falls {short:,} short of the {what}.", details)
    return NewEvent(account_id, "booking_covered", f"The forecast again covers the {what}.", details)
