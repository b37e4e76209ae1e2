"""A publisher's logs: accepting, listing and withdrawing them, and the options that they are read with."""

from collections.abc import Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import InvalidInput
from exchange.infra.clock import now
from exchange.logs.counting.count import check_log, count_log
from exchange.logs.options import LogOptions
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import JobView, Page
from exchange.market.core.stock_lock import lock_stock, supply_changed
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.respelling import harm_of_options, harm_of_upload
from exchange.market.logs.schemas import LogView
from exchange.market.logs.tables import Log
from exchange.market.logs.uploads import COUNT_JOB, Upload

_CHECKED_WHOLE_BYTES = 128 << 10


def saved_options(db: Session, publisher_id: str) -> LogOptions:
    return LogOptions.model_validate(db.get_one(Publisher, publisher_id).log_options)


def save_options(db: Session, publisher_id: str, options: LogOptions) -> LogOptions:
    if options.allow_overlap:
        raise InvalidInput("can be given with an upload, but not saved", field="allow_overlap")
    lock_stock(db)
    publisher = db.get_one(Publisher, publisher_id)
    if harm := harm_of_options(db, publisher, options):
        raise harm
    publisher.log_options = options.model_dump(mode="json", exclude_defaults=True)
    return options


def check_upload(exchange: Exchange, publisher_id: str, upload: Upload, given: Mapping[str, object]) -> LogOptions:
    """Refuse at once a small file that fails, or a large one whose head does. Returns the options to count with."""
    with exchange.database.read() as db:
        options = LogOptions.model_validate({**db.get_one(Publisher, publisher_id).log_options, **given})
        if harm := harm_of_upload(db, publisher_id, options):
            raise harm
    check = count_log if upload.path.stat().st_size <= _CHECKED_WHOLE_BYTES else check_log
    check(upload.path, options, scratch=upload.folder)
    return options


def start_count(
    exchange: Exchange, db: Session, publisher_id: str, upload: Upload, options: LogOptions, *, preview: bool
) -> JobView:
    arguments = {
        "upload_id": upload.id,
        "name": upload.name,
        "options": options.model_dump(mode="json", exclude_defaults=True),
        "preview": preview,
    }
    job = exchange.jobs.enqueue(db, COUNT_JOB, arguments, publisher_id)
    # Even a commit that seems to fail may have gone through, so from here only the job or the sweep may delete.
    upload.handed_over = True
    return JobView.model_validate(job)


def list_logs(db: Session, caller: Caller, paging: Paging) -> Page[LogView]:
    return paging.page(db, select(Log).where(caller.sees(Log.publisher_id)), Log.id, log_view)


def get_log(db: Session, caller: Caller, log_id: str) -> LogView:
    return log_view(caller.find(db, Log, log_id, Log.publisher_id))


def withdraw_log(exchange: Exchange, db: Session, caller: Caller, log_id: str) -> LogView:
    lock_stock(db)
    log = caller.find(db, Log, log_id, Log.publisher_id)
    if log.withdrawn_at is None:
        log.withdrawn_at, log.counts = now(), b""
        supply_changed(exchange, db, log.publisher_id)
    return log_view(log)


def log_view(log: Log) -> LogView:
    stored = {"id": log.id, "name": log.name, "created_at": log.created_at, "withdrawn_at": log.withdrawn_at}
    return LogView.model_validate(log.summary | stored)
