"""A publisher's logs: previewing, uploading and withdrawing them."""

import csv
import io

from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from exchange.api.call import exchange_of
from exchange.api.receiving import receive
from exchange.console.posted import Posted
from exchange.console.rendering import url
from exchange.console.routing import Pages, admit, handle_form, show_again
from exchange.console.visit import Done, Visit
from exchange.errors import InvalidInput, NotFound, TooLarge
from exchange.infra.jobs.tables import Job
from exchange.logs.options import LogOptions
from exchange.logs.summary import LogSummary
from exchange.market.core.schemas import JobView
from exchange.market.logs import service
from exchange.market.logs.uploads import COUNT_JOB, Upload, new_upload

pages = Pages()

_UPLOAD_PAGE = "/logs/new"


@pages.get("/logs", "publisher")
def logs_page(visit: Visit) -> Response:
    with visit.read() as db:
        logs = service.list_logs(db, visit.caller, visit.paging())
    return visit.page("logs/list.html", logs=logs)


@pages.get(_UPLOAD_PAGE, "publisher")
def upload_page(visit: Visit) -> Response:
    """The form, and below it the job that it last started. The page's script keeps the chosen file meanwhile."""
    with visit.read() as db:
        options, job, preview = service.saved_options(db, visit.caller.id), None, False
        if job_id := visit.query("job"):
            row = visit.caller.find(db, Job, job_id, Job.account_id)
            if row.kind != COUNT_JOB:
                raise NotFound("upload")
            options, preview = LogOptions.model_validate(row.arguments["options"]), row.arguments["preview"]
            job = JobView.model_validate(row)
    if job and job.result and not preview and not job.result["duplicate"]:
        return RedirectResponse(url(f"/logs/{job.result['log_id']}", added=1), 303)
    return visit.page(
        "logs/upload.html",
        job=job,
        preview=preview,
        summary=LogSummary.model_validate(job.result) if job and job.result else None,
        saved=_as_typed(options),
        most_bytes=visit.exchange.settings.max_upload_bytes,
    )


def _as_typed(options: LogOptions) -> dict[str, object]:
    """Lists as the comma-separated text from which the options read them."""
    typed = options.model_dump(mode="json", exclude_defaults=True)
    for name, value in options:
        if isinstance(value, tuple):
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(value)
            typed[name] = line.getvalue()
    return typed


async def upload_log(request: Request) -> Response:
    session = await run_in_threadpool(admit, request, "publisher")
    with new_upload(exchange_of(request)) as upload:
        try:
            fields = await receive(request, upload)
        except (InvalidInput, TooLarge) as error:
            return await run_in_threadpool(show_again, Visit(request, session, Posted({})), upload_page, error)
        # Another file sent from the same form is another upload.
        posted = Posted(fields | {"_file": await run_in_threadpool(upload.digest)})
        visit = Visit(request, session, posted)
        return await run_in_threadpool(handle_form, visit, lambda visit: _count(visit, upload), upload_page)


pages.add("POST", _UPLOAD_PAGE, "upload_log", upload_log)


def _count(visit: Visit, upload: Upload) -> Response:
    if not upload.name:
        raise InvalidInput("Choose a file", field="file")
    typed = visit.posted.read(LogOptions)
    try:
        # The form shows the saved options, so one that was cleared in it must not come back.
        options = service.check_upload(visit.exchange, visit.caller.id, upload, typed.model_dump())
    except InvalidInput as error:
        if error.field in LogOptions.model_fields:
            raise
        raise InvalidInput(str(error), field="file") from None
    preview = visit.posted.text("step") != "upload"

    def start(db: Session) -> Done:
        if visit.posted.text("remember") and not preview:
            service.save_options(db, visit.caller.id, options.model_copy(update={"allow_overlap": False}))
        job = service.start_count(visit.exchange, db, visit.caller.id, upload, options, preview=preview)
        return Done(location=url(_UPLOAD_PAGE, job=job.id))

    return visit.commit(start)


@pages.get("/logs/{log_id}", "publisher")
def log_page(visit: Visit, log_id: str) -> Response:
    with visit.read() as db:
        log = service.get_log(db, visit.caller, log_id)
    return visit.page("logs/log.html", log=log)


@pages.post("/logs/{log_id}/withdraw", "publisher", page=log_page)
def withdraw_log(visit: Visit, log_id: str) -> Response:
    return visit.act(
        lambda db: service.withdraw_log(visit.exchange, db, visit.caller, log_id),
        "/logs",
        "The log is withdrawn. Your contracts stand.",
    )
