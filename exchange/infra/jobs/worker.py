"""The process's share of the job queue, and the rescue of jobs that nobody is running."""

import logging
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

from dbos import DBOS, DBOSPortableJSONSerializer
from sqlalchemy import delete, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from exchange.infra.chores import Chores
from exchange.infra.clock import now
from exchange.infra.database import Database, upsert
from exchange.infra.ids import new_id
from exchange.infra.jobs.queue import APPLICATION, APPLICATION_VERSION, QUEUE, WORKFLOW, JobQueue
from exchange.infra.jobs.running import Handler, run_job
from exchange.infra.jobs.tables import UNFINISHED, Heartbeat, Job
from exchange.infra.settings import Settings

log = logging.getLogger(__name__)

_BEATS_PER_TIMEOUT = 5
_SECONDS_TO_FREE_A_SLOT = 0.02
_DBOS_STOP_SECONDS = 3
_RESCUE_BATCH = 500
_PRUNE_SECONDS = 600
_PRUNE_BATCH = 5_000


class Worker:
    """At most one runs in a process, because DBOS is a singleton."""

    def __init__(
        self, settings: Settings, database: Database, queue: JobQueue, handlers: Mapping[str, Handler]
    ) -> None:
        self.id = new_id("wrk")
        self._settings = settings
        self._database = database
        self._queue = queue
        self._handlers = handlers
        self._chores = Chores()
        self._running: dict[threading.Thread, str] = {}
        self._unattended: set[str] = set()
        self._stopping = False

    def start(self) -> None:
        self._beat()
        self._queue.register(self._settings.concurrent_jobs)
        DBOS(
            config={
                "name": APPLICATION,
                "application_version": APPLICATION_VERSION,
                "executor_id": self.id,
                "system_database_url": self._database.url.render_as_string(hide_password=False),
                "system_database_engine": self._queue.engine,
                "serializer": DBOSPortableJSONSerializer(),
                "run_migrations": False,
                "use_listen_notify": False,
                "log_level": "WARNING",
            }
        )
        step = DBOS.step(name=f"{WORKFLOW}_step")(lambda job_id: self._run(job_id))

        @DBOS.workflow(name=WORKFLOW)
        def workflow(job_id: str) -> None:
            step(job_id)
            # DBOS counts this job as running until it has recorded its end. A poll before then would take nothing.
            threading.Timer(_SECONDS_TO_FREE_A_SLOT, self._wake).start()

        DBOS.launch()
        self._queue.wake_worker = self._wake
        beat_seconds = self._settings.worker_timeout_seconds / _BEATS_PER_TIMEOUT
        self._chores.repeat("heartbeat", beat_seconds, self._beat)
        self._chores.repeat("rescue", beat_seconds, self._rescue)
        self._chores.repeat("prune", _PRUNE_SECONDS, self._prune)

    def stop(self) -> bool:
        """Let running jobs end, for a while, and hand the rest to other workers. Says whether all had ended."""
        self._stopping = True
        give_up_at = time.monotonic() + self._settings.shutdown_seconds
        while self._running and time.monotonic() < give_up_at:
            time.sleep(0.05)
        self._chores.stop()
        with suppress(SQLAlchemyError):  # The heartbeat then runs out by itself.
            self._database.write(lambda db: db.execute(delete(Heartbeat).where(Heartbeat.worker_id == self.id)))
        # In an outage DBOS would wait long for its threads, which are waiting for the database.
        ending = threading.Thread(target=DBOS.destroy, kwargs={"destroy_registry": True}, daemon=True)
        ending.start()
        ending.join(_DBOS_STOP_SECONDS)
        return not self._running and not ending.is_alive()

    def _run(self, job_id: str) -> None:
        self._running[threading.current_thread()] = job_id
        try:
            if not self._stopping:  # Otherwise the job stays unfinished, and another worker's rescue queues it again.
                run_job(self._database, self._handlers, job_id)
        finally:
            del self._running[threading.current_thread()]

    def _wake(self) -> None:
        if not self._stopping:
            DBOS.wake_queue(QUEUE)

    def _beat(self) -> None:
        def renew(db: Session) -> None:
            lease = {"expires_at": now() + timedelta(seconds=self._settings.worker_timeout_seconds)}
            beat = upsert(db, Heartbeat).values(worker_id=self.id, **lease)
            db.execute(beat.on_conflict_do_update(index_elements=["worker_id"], set_=lease))

        self._database.write(renew)

    def _rescue(self) -> None:
        """See that each unfinished job is waiting in the queue or running on a live worker. DBOS never does."""
        with self._database.read() as db:
            unfinished = select(Job.id).where(Job.state.in_(UNFINISHED)).order_by(Job.id).limit(_RESCUE_BATCH)
            job_ids = list(db.scalars(unfinished))
        if self._stopping or not job_ids:
            return
        found = DBOS.list_workflows(workflow_ids=job_ids, load_input=False, load_output=False)
        waiting = {workflow.workflow_id for workflow in found if workflow.status == "ENQUEUED"}
        owners = {workflow.workflow_id: workflow.executor_id for workflow in found if workflow.status == "PENDING"}
        with self._database.read() as db:
            alive = {self.id, *db.scalars(select(Heartbeat.worker_id).where(Heartbeat.expires_at > now()))}
        if dead := sorted({owner for owner in owners.values() if owner} - alive):
            log.warning("taking over jobs", extra={"worker_ids": dead})
            DBOS.recover_workflows(dead)

        elsewhere = {job_id for job_id, owner in owners.items() if owner != self.id}
        unattended = set(job_ids) - waiting - elsewhere - set(self._running.copy().values())
        # A job looks unattended for a moment as it starts and as it ends, so only a second sighting counts.
        lost = unattended & self._unattended
        self._unattended = unattended - lost
        for job_id in sorted(lost):
            log.warning("queueing a job again", extra={"job_id": job_id})
            self._queue.requeue(job_id)
        if dead or lost:
            self._wake()

    def _prune(self) -> None:
        """Our own table keeps each job's outcome, so DBOS's record of it can go."""
        before = now() - timedelta(hours=1)
        self._database.write(lambda db: db.execute(delete(Heartbeat).where(Heartbeat.expires_at < before)))
        while True:
            old = DBOS.list_workflows(
                end_time=before.isoformat(), limit=_PRUNE_BATCH, load_input=False, load_output=False
            )
            with self._database.read() as db:
                unfinished = set(db.scalars(select(Job.id).where(Job.state.in_(UNFINISHED))))
            if not (ended := {workflow.workflow_id for workflow in old} - unfinished):
                return
            DBOS.delete_workflows(sorted(ended))
