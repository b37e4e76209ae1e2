"""What has happened, and what is under way: the event feed, the admin trail and jobs."""

from starlette.responses import JSONResponse, RedirectResponse, Response

from exchange.api.observing import skip_log_line
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import ROWS_A_PAGE, Visit
from exchange.console.wording import capitalised
from exchange.errors import NotFound
from exchange.infra.jobs.tables import Job
from exchange.market.clearings.service import CLEARING_JOB
from exchange.market.contingent.sales import CLOSE_JOB
from exchange.market.core.jobs import get_job
from exchange.market.core.schemas import JobView
from exchange.market.events.feed import read_feed
from exchange.market.events.trail import list_actions
from exchange.market.reports.names import names_in
from exchange.market.settlement.settling import SETTLE_JOB

pages = Pages()

# For each job that has a page: its title, where it was started, and where its result is shown.
_JOBS = {
    CLEARING_JOB: ("Clearing the market", "/periods/{period_id}", "/clearings/{clearing_id}"),
    SETTLE_JOB: ("Settling the period", "/periods/{period_id}", "/periods/{period_id}"),
    CLOSE_JOB: ("Closing the sale", "/sales/{sale_id}", "/sales/{sale_id}"),
}


@pages.get("/activity", *ANYONE)
def activity_page(visit: Visit) -> Response:
    events = read_feed(visit.exchange, visit.caller.id, visit.number("cursor"), ROWS_A_PAGE, newest_first=True)
    return visit.page("activity.html", events=events)


@pages.get("/trail", "admin")
def trail_page(visit: Visit) -> Response:
    with visit.read() as db:
        actions = list_actions(db, visit.paging())
        names = names_in(db, actions.data)
    return visit.page("trail.html", actions=actions, names=names)


@pages.get("/jobs/{job_id}", *ANYONE)
def job_page(visit: Visit, job_id: str) -> Response:
    with visit.read() as db:
        job = visit.caller.find(db, Job, job_id, Job.account_id)
    if job.kind not in _JOBS:
        raise NotFound("job")
    title, origin, destination = _JOBS[job.kind]
    if job.state == "succeeded":
        return RedirectResponse(destination.format_map(job.result or {}), 303)
    return visit.page("job.html", job=JobView.model_validate(job), title=title, origin=origin.format_map(job.arguments))


@pages.get("/live/jobs/{job_id}", *ANYONE)
def live_job(visit: Visit, job_id: str) -> Response:
    skip_log_line(visit.request.scope)
    with visit.read() as db:
        job = get_job(db, visit.caller, job_id)
    return JSONResponse({"finished": bool(job.finished_at), "progress": job.progress, "step": capitalised(job.step)})
