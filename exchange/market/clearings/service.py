"""Starting clearings, by hand or on schedule, and reading them back."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import NotFound
from exchange.infra.clock import now
from exchange.infra.jobs.tables import Job
from exchange.market.clearings.schemas import ClearingView, GoodView, NewClearing
from exchange.market.clearings.tables import Clearing
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import JobView, Page
from exchange.market.events.trail import record_action
from exchange.market.periods.schedule import next_clearing
from exchange.market.periods.service import find_period, trading_period
from exchange.market.periods.tables import Period

CLEARING_JOB = "clear_market"


def start_clearing(exchange: Exchange, db: Session, caller: Caller, period_id: str, new: NewClearing) -> JobView:
    period = trading_period(db, period_id)
    record_action(db, caller, "clearing_started", period.id, **new.model_dump())
    return JobView.model_validate(_enqueue(exchange, db, period, new, caller.id))


def start_scheduled_clearings(exchange: Exchange) -> None:
    """Every process runs this. The one that moves a period's next time forward is the one that starts its job."""

    def start(db: Session) -> None:
        due = select(Period).where(Period.next_clearing_at <= now()).order_by(Period.id)
        for period in db.scalars(due.with_for_update(key_share=True, skip_locked=True)).all():
            period.next_clearing_at = next_clearing(period)
            # While no worker runs, or clearings take longer than their interval, they must not pile up.
            if period.trading and period.id not in _awaiting_scheduled_clearing(db):
                _enqueue(exchange, db, period, NewClearing(), None)

    with exchange.database.read() as db:
        any_due = db.scalar(select(Period.id).where(Period.next_clearing_at <= now()).limit(1))
    if any_due:
        exchange.database.write(start)


def _awaiting_scheduled_clearing(db: Session) -> set[str]:
    waiting = select(Job.arguments).where(Job.kind == CLEARING_JOB, Job.state == "queued", Job.account_id.is_(None))
    return {arguments["period_id"] for arguments in db.scalars(waiting)}


def _enqueue(exchange: Exchange, db: Session, period: Period, options: NewClearing, account_id: str | None) -> Job:
    return exchange.jobs.enqueue(
        db, CLEARING_JOB, {"period_id": period.id, "options": options.model_dump()}, account_id
    )


def find_clearing(db: Session, clearing_id: str) -> Clearing:
    if (clearing := db.get(Clearing, clearing_id)) is None:
        raise NotFound("clearing")
    return clearing


def list_clearings(db: Session, paging: Paging, period_id: str) -> Page[ClearingView]:
    query = select(Clearing).where(Clearing.period_id == find_period(db, period_id).id)
    return paging.page(db, query, Clearing.id, clearing_view)


def list_goods(db: Session, clearing_id: str) -> Page[GoodView]:
    return Page(data=[GoodView(**good) for good in find_clearing(db, clearing_id).goods])


def clearing_view(clearing: Clearing) -> ClearingView:
    return ClearingView(
        id=clearing.id,
        period_id=clearing.period_id,
        created_at=clearing.created_at,
        dry_run=clearing.dry_run,
        outcome=clearing.outcome,
        message=_message(clearing),
        rate_card_version=clearing.rate_card_version,
        **clearing.summary,
    )


def _message(clearing: Clearing) -> str:
    if clearing.outcome != "cleared" and clearing.rate_card_version:
        return f"The demand has gone, so version {clearing.rate_card_version} of the rate card has lower prices."
    if clearing.outcome == "no_demand":
        return "There was no demand to clear, so the rate card stands."
    if clearing.outcome == "no_supply":
        return "There was no supply left for any good in demand, so the rate card stands."
    if clearing.dry_run:
        return "The market clears. This was a dry run, so nothing was published."
    return f"The market cleared, and version {clearing.rate_card_version} of the rate card is out."
