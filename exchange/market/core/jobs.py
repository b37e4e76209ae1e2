from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.jobs.tables import Job
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import JobView, Page


def get_job(db: Session, caller: Caller, job_id: str) -> JobView:
    return JobView.model_validate(caller.find(db, Job, job_id, Job.account_id))


def list_jobs(db: Session, caller: Caller, paging: Paging, kind: str | None = None) -> Page[JobView]:
    query = where_given(select(Job).where(caller.sees(Job.account_id)), (Job.kind, kind))
    return paging.page(db, query, Job.id, JobView.model_validate)
