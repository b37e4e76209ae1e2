"""One run of a job. A job may run twice, even at once, but only one run can finish it."""

import logging
import time
from collections.abc import Callable, Mapping

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.engine.control import Progress
from exchange.errors import Refusal
from exchange.infra.clock import now
from exchange.infra.database import Database, is_outage
from exchange.infra.jobs.tables import UNFINISHED, Job
from exchange.infra.logging import logging_with
from exchange.infra.tables import JsonObject

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 10
_SECONDS_BETWEEN_REPORTS = 0.25
_SECONDS_AFTER_OUTAGE = 1


class RunningJob:
    def __init__(self, database: Database, job: Job) -> None:
        self.id = job.id
        self.account_id = job.account_id
        self.arguments = job.arguments
        self._database = database
        self._reported_at = time.monotonic()

    def progress(self, share: float, step: str) -> None:
        """Report progress. Never call this inside a transaction."""
        if time.monotonic() - self._reported_at >= _SECONDS_BETWEEN_REPORTS:
            report = update(Job).where(Job.id == self.id, Job.state == "running")
            self._database.write(lambda db: db.execute(report.values(progress=round(float(share), 4), step=step)))
            self._reported_at = time.monotonic()

    def stage(self, start: float, end: float) -> Progress:
        """A reporter for the part of the work that runs from `start` to `end` of the whole."""
        return lambda share, step: self.progress(start + share * (end - start), step)

    def finish(self, effect: Callable[[Session], JsonObject]) -> None:
        """Commit the job's effect and its result together, unless another run already has."""

        def succeed(db: Session) -> None:
            if job := _lock_unfinished(db, self.id):
                job.result = effect(db)
                job.state, job.progress, job.step, job.finished_at = "succeeded", 1.0, "", now()

        self._database.write(succeed)


Handler = Callable[[RunningJob], None]


def run_job(database: Database, handlers: Mapping[str, Handler], job_id: str) -> None:
    """Run a job until it has succeeded or failed, waiting out any outage of the database."""
    while True:
        try:
            with logging_with(job_id=job_id):
                return _attempt(database, handlers, job_id)
        except Exception as error:
            if not is_outage(error):
                raise
            log.warning("job waits for the database", extra={"job_id": job_id, "cause": type(error).__name__})
            time.sleep(_SECONDS_AFTER_OUTAGE)


def run_unfinished(database: Database, handlers: Mapping[str, Handler]) -> None:
    """Run every job here and now, the oldest first, where no worker does."""
    while True:
        with database.read() as db:
            job_id = db.scalar(select(Job.id).where(Job.state.in_(UNFINISHED)).order_by(Job.id))
        if job_id is None:
            return
        run_job(database, handlers, job_id)


def _attempt(database: Database, handlers: Mapping[str, Handler], job_id: str) -> None:
    def start(db: Session) -> Job | None:
        if job := _lock_unfinished(db, job_id):
            job.state, job.attempts = "running", job.attempts + 1
        return job

    def fail(db: Session, error: JsonObject) -> bool:
        if job := _lock_unfinished(db, job_id):
            job.state, job.error, job.step, job.finished_at = "failed", error, "", now()
        return job is not None

    if not (job := database.write(start)):
        return
    started_at, crash = time.monotonic(), None
    log.info("job started", extra={"kind": job.kind, "attempt": job.attempts})
    try:
        if job.attempts > MAX_ATTEMPTS:
            raise Refusal(f"The job was interrupted {MAX_ATTEMPTS} times and is given up.", code="interrupted")
        handlers[job.kind](RunningJob(database, job))
    except Refusal as error:
        failure = {"code": error.code, "detail": str(error).encode(errors="backslashreplace").decode()}
    except Exception as error:
        if is_outage(error):
            raise
        crash = error
        failure = {"code": "internal_error", "detail": "The job met a fault in the exchange. Its log has the cause."}
    else:
        log.info("job succeeded", extra={"kind": job.kind, "seconds": round(time.monotonic() - started_at, 3)})
        return
    if not database.write(lambda db: fail(db, failure)):
        log.info("job was ended by another run")  # Which may have taken its input away, so this is no fault.
    elif crash:
        log.error("job crashed", exc_info=crash)
    else:
        log.info("job failed", extra={"kind": job.kind, "code": failure["code"]})


def _lock_unfinished(db: Session, job_id: str) -> Job | None:
    job = db.get_one(Job, job_id, with_for_update=True)
    return job if job.state in UNFINISHED else None
