"""Finished jobs, dry runs, live values and settled periods' forecasts go in time. Trades and money never do."""

from datetime import timedelta
from functools import partial

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from exchange.infra.clock import now
from exchange.infra.jobs.tables import Job
from exchange.market.clearings.tables import Clearing
from exchange.market.core.context import Exchange
from exchange.market.inventory.tables import StoredInventory
from exchange.market.periods.tables import Period
from exchange.market.serving.tables import LiveValue

KEPT_FOR = timedelta(days=30)
_ROUTINE_KEPT_FOR = timedelta(days=2)
_ROWS_AT_ONCE = 500


def prune(exchange: Exchange) -> None:
    old = now() - KEPT_FOR
    routine = Job.account_id.is_(None) & (Job.state == "succeeded") & (Job.finished_at < now() - _ROUTINE_KEPT_FOR)
    exchange.database.write(lambda db: db.execute(delete(LiveValue).where(LiveValue.last_seen_at < old)))
    for key, unneeded in [
        (Job.id, (Job.finished_at < old) | routine),
        (Clearing.id, Clearing.dry_run & (Clearing.created_at < old)),
        (StoredInventory.period_id, StoredInventory.period_id.in_(select(Period.id).where(Period.settled_at < old))),
    ]:
        while exchange.database.write(partial(_delete_some, key, unneeded)):
            pass


def _delete_some(key: InstrumentedAttribute[str], unneeded: ColumnElement[bool], db: Session) -> int:
    """Few at a time, so that other writers get their turn."""
    if keys := db.scalars(select(key).where(unneeded).limit(_ROWS_AT_ONCE)).all():
        db.connection().execute(delete(key.class_).where(key.in_(keys)))
    return len(keys)
