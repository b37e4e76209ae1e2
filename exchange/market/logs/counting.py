"""The job that counts an upload, keeps the counts, and deletes the raw rows."""

from collections.abc import Callable, Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.supply.cells import Cells
from exchange.errors import Conflict
from exchange.infra.database import is_outage
from exchange.infra.ids import new_id
from exchange.infra.jobs.running import RunningJob
from exchange.infra.tables import JsonObject
from exchange.logs.counting.count import count_log
from exchange.logs.counting.overlap import coverage, find_repeat
from exchange.logs.formats.counts_file import cells_bytes, cells_from_bytes
from exchange.logs.options import LogOptions
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock, supply_changed
from exchange.market.logs.respelling import harm_of_upload
from exchange.market.logs.schemas import UploadResult
from exchange.market.logs.tables import IN_USE, Log
from exchange.market.logs.uploads import Upload

Forecasts = Callable[[str, tuple[str, Cells]], Callable[[Session], None]]
"""Given a publisher and a log's id and counts, learns what they change, and returns the step that stores it."""


Advice = Callable[[Mapping[str, Mapping[str, float]]], list[str]]
"""Given a log's values by attribute, further warnings."""


def count_upload(exchange: Exchange, job: RunningJob, forecasts: Forecasts, advice: Advice) -> None:
    upload = Upload(exchange, job.arguments["upload_id"])
    try:
        _count(exchange, job, upload, forecasts, advice)
    except Exception as error:
        if not is_outage(error):  # After an outage the job runs again, and needs its file.
            upload.discard()
        raise
    upload.discard()


def _count(exchange: Exchange, job: RunningJob, upload: Upload, forecasts: Forecasts, advice: Advice) -> None:
    if not upload.path.exists():
        detail = "The uploaded file is gone. Send it again, and see that servers and workers share one data folder."
        raise Conflict(detail, code="upload_lost")
    options = LogOptions.model_validate(job.arguments["options"])
    counted = count_log(upload.path, options, job.stage(0, 0.8), scratch=upload.folder)
    summary = counted.summary.model_dump(mode="json")
    summary["warnings"] += advice(counted.summary.attributes)
    columns = {
        "publisher_id": job.account_id,
        "name": job.arguments["name"],
        "file_digest": upload.digest(),
        "summary": summary,
        "coverage": coverage(counted),
        "counts": cells_bytes(counted.cells),
    }
    log, preview, store = Log(id=new_id("log"), **columns), job.arguments["preview"], None
    with exchange.database.read() as db:
        stored = _stored(db, log)
    if not (preview or _twin(log, stored, options) or _objection(log, stored, options)):
        job.progress(0.8, "forecasting")
        store = forecasts(log.publisher_id, (log.id, cells_from_bytes(log.counts)))

    def keep(db: Session) -> JsonObject:
        result = _keep(exchange, db, Log(id=log.id, **columns), options, preview)
        if store and result["log_id"] == log.id:
            store(db)
        return result

    job.finish(keep)


def _keep(exchange: Exchange, db: Session, log: Log, options: LogOptions, preview: bool) -> JsonObject:
    lock_stock(db)
    stored = _stored(db, log)
    if twin := _twin(log, stored, options):
        return _result(log, twin.id, duplicate=True, warning=f"This is the log {twin.id} again, so it counts once.")
    objection = _objection(log, stored, options) or harm_of_upload(db, log.publisher_id, options)
    if preview:
        return _result(log, None, warning=f"An upload would be refused. {objection}" if objection else None)
    if objection:
        raise objection
    db.add(log)
    supply_changed(exchange, db, log.publisher_id)
    return _result(log, log.id)


def _stored(db: Session, log: Log) -> list[Log]:
    return list(db.scalars(select(Log).where(Log.publisher_id == log.publisher_id, IN_USE).order_by(Log.id)))


def _twin(log: Log, stored: list[Log], options: LogOptions) -> Log | None:
    twin = next((other for other in stored if other.coverage["digest"] == log.coverage["digest"]), None)
    # Equal counts from another file may be other traffic that only looks the same, if the publisher says so.
    return twin if twin and (twin.file_digest == log.file_digest or not options.allow_overlap) else None


def _objection(log: Log, stored: list[Log], options: LogOptions) -> Conflict | None:
    for other in stored:
        if other.file_digest == log.file_digest:
            detail = f"This file is already counted, with other options, as {other.id}. Withdraw that log first."
            return Conflict(detail, code="overlapping_log")
        if {_dated(other), _dated(log)} == {True, False}:
            detail = f"Logs with dates and logs without cannot be added up. Withdraw {other.id}, or set `time_column`."
            return Conflict(detail, code="incompatible_log")
    repeat = (
        None if options.allow_overlap else find_repeat(log.coverage, {other.id: other.coverage for other in stored})
    )
    if repeat:
        other_id, reason = repeat
        advice = f"Withdraw {other_id} to replace it, or set `allow_overlap` if this is further traffic."
        return Conflict(f"{reason.rstrip('.')}. {advice}", code="overlapping_log")
    return None


def _dated(log: Log) -> bool | None:
    """None for a file with no rows, such as that of a quiet hour, which goes with either kind."""
    return log.summary["first_day"] is not None if log.summary["rows"] else None


def _result(log: Log, log_id: str | None, *, duplicate: bool = False, warning: str | None = None) -> JsonObject:
    warnings = [*log.summary["warnings"], *([warning] if warning else [])]
    return UploadResult(**log.summary | {"warnings": warnings}, log_id=log_id, duplicate=duplicate).model_dump(
        mode="json"
    )
