"""When plans are made: soon after bookings or supply change, and on a schedule while they run."""

from datetime import timedelta
from functools import partial

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.database import upsert
from exchange.infra.jobs.tables import UNFINISHED, Job
from exchange.market.core.context import Exchange
from exchange.market.core.schemas import JobView
from exchange.market.guaranteed.tables import Booking
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period
from exchange.market.plans.tables import StoredPlan

PLAN_JOB = "plan_delivery"
REPLAN_AFTER = timedelta(minutes=15)
_SOON = timedelta(days=1)
_FAR_OFF_REST = timedelta(minutes=5)
_MAX_WAITING = 20
_MAX_WAITING_FAR_OFF = 4


def lock_plan(db: Session, publisher_id: str) -> StoredPlan:
    db.execute(upsert(db, StoredPlan).values(publisher_id=publisher_id).on_conflict_do_nothing())
    return db.get_one(StoredPlan, publisher_id, with_for_update=True)


def request_plan(exchange: Exchange, db: Session, publisher_id: str, account_id: str | None = None) -> JobView:
    stored = lock_plan(db, publisher_id)
    stored.inputs_mark = input_fingerprints(db, Booking.publisher_id == publisher_id).get(publisher_id, "")
    # If the job fails, this is when it is tried again.
    stored.next_at = now() + REPLAN_AFTER
    job = db.get(Job, stored.job_id) if stored.job_id else None
    # A job that has not started will see this change: it takes the same lock before it reads.
    if job is None or job.state != "queued" or account_id not in (None, job.account_id):
        job = exchange.jobs.enqueue(db, PLAN_JOB, {"publisher_id": publisher_id}, account_id)
        stored.job_id = job.id
    return JobView.model_validate(job)


def input_fingerprints(db: Session, *which: ColumnElement[bool]) -> dict[str, str]:
    """By publisher, a text that changes whenever one of its bookings is made, cut or closed, or its supply changes."""
    open_periods = select(Period.id).where(Period.settled_at.is_(None), ~Period.replay)
    marks = (
        select(
            Publisher.id,
            Publisher.supply_version,
            func.count(),
            func.count().filter(Booking.state == "booked"),
            func.max(Booking.id),
            func.sum(Booking.impressions),
        )
        .join(Booking, Booking.publisher_id == Publisher.id)
        .where(Booking.period_id.in_(open_periods), Booking.contract_id.is_not(None), *which)
        .group_by(Publisher.id)
    )
    return {publisher_id: " ".join(map(str, figures)) for publisher_id, *figures in db.execute(marks)}


def request_due_plans(exchange: Exchange) -> None:
    """Plans that may soon serve go first. The others are remade less often and a few at a time, to spare the queue."""
    with exchange.database.read() as db:
        marks, moment = input_fingerprints(db), now()
        near = select(Period.id).where(Period.settled_at.is_(None), Period.starts_on <= (moment + _SOON).date())
        urgent = set(db.scalars(select(Booking.publisher_id).where(Booking.period_id.in_(near)).distinct()))
        columns = StoredPlan.inputs_mark, StoredPlan.made_at, StoredPlan.next_at, StoredPlan.job_id, Job.state
        plans = select(StoredPlan.publisher_id, *columns).outerjoin(Job, Job.id == StoredPlan.job_id)
        stored = db.execute(plans.order_by(StoredPlan.job_id)).all()
    due: dict[str, str | None] = dict.fromkeys(marks.keys() - {row.publisher_id for row in stored})
    for publisher_id, mark, made_at, next_at, job_id, job_state in stored:
        rested = publisher_id in urgent or made_at is None or made_at + _FAR_OFF_REST <= moment
        changed = rested and mark != marks.get(publisher_id, "")
        if job_state not in UNFINISHED and (changed or (next_at and next_at <= moment)):
            due[publisher_id] = job_id
    waiting = sum(row.state in UNFINISHED for row in stored)
    chosen = [name for name in due if name in urgent][: max(_MAX_WAITING - waiting, 0)]
    chosen += [name for name in due if name not in urgent][: max(_MAX_WAITING_FAR_OFF - waiting - len(chosen), 0)]

    def request(publisher_id: str, db: Session) -> None:
        if lock_plan(db, publisher_id).job_id == due[publisher_id]:  # Otherwise another process was first.
            request_plan(exchange, db, publisher_id)

    for publisher_id in chosen:
        exchange.database.write(partial(request, publisher_id))
