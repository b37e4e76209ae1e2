"""A publisher's plan, as it reads it."""

from decimal import Decimal

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.infra.jobs.tables import Job
from exchange.infra.money import from_micros
from exchange.limits import MICROS
from exchange.market.plans.schemas import PlannedBookingView, PlanView
from exchange.market.plans.tables import StoredPlan


def spot_price(cpm: float | None) -> Decimal | None:
    return None if cpm is None else from_micros(round(round(cpm, 4) * MICROS))


def get_plan(db: Session, publisher_id: str) -> PlanView:
    stored = db.get(StoredPlan, publisher_id)
    failure = stored and db.scalar(select(Job.error).where(Job.id == stored.job_id))
    error = failure["detail"] if failure else None
    if stored is None or stored.made_at is None:
        raise Conflict(f"No plan could be made: {error}", code="plan_failed") if error else NotFound("delivery plan")
    bookings = [
        PlannedBookingView(
            booking_id=booking_id,
            remaining=outlook["remaining"],
            projected_shortfall=round(outlook["pace"]["projected_shortfall"]),
            representativeness=outlook["representativeness"],
            spot_cpm=spot_price(outlook["spot_cpm"]),
        )
        for booking_id, outlook in stored.outlooks.items()
    ]
    return PlanView(
        version=stored.version,
        made_at=stored.made_at,
        next_at=stored.next_at,
        pools=stored.pools,
        error=error,
        bookings=bookings,
    )


def plan_file(db: Session, publisher_id: str) -> bytes:
    if (file := db.scalar(select(StoredPlan.file).where(StoredPlan.publisher_id == publisher_id))) is None:
        raise NotFound("delivery plan")
    return file
