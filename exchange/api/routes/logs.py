from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from exchange.api.call import Call, PagingQuery, PublisherCall, call_by
from exchange.api.receiving import receive
from exchange.logs.options import LogOptions
from exchange.market.core.schemas import Id, JobView, Page
from exchange.market.logs import service
from exchange.market.logs.schemas import LogView
from exchange.market.logs.uploads import Upload, new_upload

router = APIRouter(tags=["Logs"])

UploadCall = Annotated[Call, Depends(call_by("publisher", streams_body=True))]
OptionsQuery = Annotated[LogOptions, Query()]

_FILE = {"type": "string", "format": "binary"}
_FILE_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "application/octet-stream": {"schema": _FILE},
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
        },
    }
}


@router.post("/logs", status_code=202, openapi_extra=_FILE_BODY)
async def upload_log(call: UploadCall, request: Request, options: OptionsQuery) -> JobView:
    """Count a log and add it to your supply. The job's result says how it was read."""
    return await _count(call, request, options, preview=False)


@router.post("/log-previews", status_code=202, openapi_extra=_FILE_BODY)
async def preview_log(call: UploadCall, request: Request, options: OptionsQuery) -> JobView:
    """Read a log as an upload would, and keep nothing of it but the job's result."""
    return await _count(call, request, options, preview=True)


async def _count(call: Call, request: Request, options: LogOptions, *, preview: bool) -> JobView:
    def start(upload: Upload, given: dict[str, Any]) -> JobView:
        bound = call
        if "idempotency-key" in request.headers:
            bound = call.with_body(request, f"{upload.digest()} {sorted(given.items())}".encode())
        try:
            chosen = service.check_upload(call.exchange, call.caller.id, upload, given)
        except ValidationError as error:
            raise RequestValidationError(error.errors()) from None
        return bound.commit(
            lambda db: service.start_count(call.exchange, db, call.caller.id, upload, chosen, preview=preview)
        )

    with new_upload(call.exchange) as upload:
        fields = await receive(request, upload)
        return await run_in_threadpool(start, upload, fields | options.model_dump(include=set(request.query_params)))


@router.get("/logs")
def list_logs(call: PublisherCall, paging: PagingQuery) -> Page[LogView]:
    with call.read() as db:
        return service.list_logs(db, call.caller, paging)


@router.get("/logs/{log_id}")
def get_log(call: PublisherCall, log_id: Id) -> LogView:
    with call.read() as db:
        return service.get_log(db, call.caller, log_id)


@router.delete("/logs/{log_id}")
def withdraw_log(call: PublisherCall, log_id: Id) -> LogView:
    """Take a log out of your supply and delete its counts. Contracts stand."""
    return call.commit(lambda db: service.withdraw_log(call.exchange, db, call.caller, log_id))


@router.get("/log-options")
def get_log_options(call: PublisherCall) -> LogOptions:
    with call.read() as db:
        return service.saved_options(db, call.caller.id)


@router.put("/log-options")
def save_log_options(call: PublisherCall, options: LogOptions) -> LogOptions:
    """Options for every later upload. An upload's own options override them one by one."""
    return call.commit(lambda db: service.save_options(db, call.caller.id, options))
