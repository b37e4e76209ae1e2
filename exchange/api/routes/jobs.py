from fastapi import APIRouter

from exchange.api.call import AnyCall, PagingQuery
from exchange.market.core import jobs
from exchange.market.core.schemas import Id, JobView, Page

router = APIRouter(tags=["Jobs"])


@router.get("/jobs")
def list_jobs(call: AnyCall, paging: PagingQuery, kind: Id | None = None) -> Page[JobView]:
    with call.read() as db:
        return jobs.list_jobs(db, call.caller, paging, kind)


@router.get("/jobs/{job_id}")
def get_job(call: AnyCall, job_id: Id) -> JobView:
    with call.read() as db:
        return jobs.get_job(db, call.caller, job_id)
