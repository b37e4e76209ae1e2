from fastapi import APIRouter

from exchange.market.jobs import service
from exchange.market.jobs.schemas import JobView
from exchange.market.web.call import AnyCall
from exchange.market.web.paging import PagingQuery
from exchange.market.web.schemas import Id, Page

router = APIRouter(tags=["Jobs"])


@router.get("/jobs")
def list_jobs(call: AnyCall, paging: PagingQuery, kind: Id | None = None) -> Page[JobView]:
    with call.read() as db:
        return service.list_jobs(db, call.caller, paging, kind)


@router.get("/jobs/{job_id}")
def get_job(call: AnyCall, job_id: Id) -> JobView:
    with call.read() as db:
        return service.get_job(db, call.caller, job_id)
