"""The clearing job: read a snapshot, solve it with no transaction open, and publish if its stock still stands."""

from sqlalchemy.orm import Session

from exchange.engine.clearing.mean_caps import clear_with_mean_caps
from exchange.engine.clearing.rounding import round_equilibrium
from exchange.engine.control import Deadline
from exchange.infra.ids import new_id
from exchange.infra.jobs.running import RunningJob
from exchange.infra.tables import JsonObject
from exchange.market.clearings.drafts import draft_offers, furthest_under_minimum
from exchange.market.clearings.leftovers import without_late_bidders
from exchange.market.clearings.publishing import MarketMoved, publish
from exchange.market.clearings.report import offer_totals, report_columns
from exchange.market.clearings.schemas import NewClearing
from exchange.market.clearings.service import clearing_view
from exchange.market.clearings.snapshot import take_snapshot
from exchange.market.clearings.tables import Clearing
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock
from exchange.market.periods.service import find_period

_ATTEMPTS = 5


def run_clearing(exchange: Exchange, job: RunningJob) -> None:
    options = NewClearing.model_validate(job.arguments["options"])
    deadline = Deadline(options.deadline_seconds)
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            return _clear(exchange, job, options, deadline)
        except MarketMoved:
            if not attempts_left:
                raise
    return None


def _clear(exchange: Exchange, job: RunningJob, options: NewClearing, deadline: Deadline) -> None:
    snapshot = take_snapshot(exchange, job.arguments["period_id"], deadline, job.stage(0, 0.3))
    while True:
        solved, equilibrium = clear_with_mean_caps(
            snapshot.plain,
            method=options.method,
            step=options.step,
            start_prices=snapshot.start_prices,
            deadline=deadline,
            progress=job.stage(0.3, 0.8),
        )
        job.progress(0.8, "rounding to offers")
        rounded = round_equilibrium(snapshot.plain, equilibrium, snapshot.avails.period.tick_micros)
        drafts = draft_offers(snapshot, rounded)
        buyers = without_late_bidders(snapshot.market, equilibrium, rounded, snapshot.leftovers)
        if buyers != list(snapshot.market.buyers):
            snapshot = snapshot.among(snapshot.taking_part.narrowed(buyers))
        elif unmet := furthest_under_minimum(drafts):  # Money that buys nothing must raise no price.
            snapshot = snapshot.among(snapshot.taking_part.without(unmet))
        else:
            break
    columns = report_columns(snapshot, solved, equilibrium, rounded)
    job.progress(0.9, "publishing")

    def record(db: Session) -> JsonObject:
        lock_stock(db)
        find_period(db, snapshot.avails.period.id)  # It may have been deleted.
        clearing = Clearing(id=new_id("clr"), dry_run=options.dry_run, **columns)
        db.add(clearing)
        db.flush()
        made = drafts if options.dry_run else publish(exchange, db, clearing, snapshot, equilibrium, rounded, drafts)
        clearing.summary = clearing.summary | offer_totals(made)
        return {"clearing_id": clearing.id, **clearing_view(clearing).model_dump(mode="json", exclude={"id"})}

    job.finish(record)
