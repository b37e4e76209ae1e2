"""The process's share of the job queue, and the takeover of dead workers' jobs."""

import threading
import time
from collections.abc import Mapping
from datetime import timedelta

from dbos import DBOS, DBOSPortableJSONSerializer
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from exchange.infra.chores import Chores
from exchange.infra.clock import now
from exchange.infra.database import Database, upsert
from exchange.infra.ids import new_id
from exchange.infra.jobs.queue import APPLICATION, APPLICATION_VERSION, QUEUE, WORKFLOW, JobQueue
from exchange.infra.jobs.running import Handler, run_job
from exchange.infra.jobs.tables import Heartbeat
from exchange.infra.settings import Settings

_POLL_SECONDS = 0.5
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
        self._running: set[threading.Thread] = set()

    def start(self) -> None:
        self._beat()
        DBOS(
            config={
                "name": APPLICATION,
                "application_version": APPLICATION_VERSION,
                "executor_id": self.id,
                "system_database_url": self._database.url.render_as_string(hide_password=False),
                "system_database_engine": self._queue.engine,
                "serializer": DBOSPortableJSONSerializer(),
                "run_migrations": False,
                "log_level": "WARNING",
            }
        )

        @DBOS.step(name=f"{WORKFLOW}_step")
        def step(job_id: str) -> None:
            self._running.add(threading.current_thread())
            try:
                run_job(self._database, self._handlers, job_id)
            finally:
                self._running.discard(threading.current_thread())

        @DBOS.workflow(name=WORKFLOW)
        def workflow(job_id: str) -> None:
            step(job_id)
            self._queue.wake_worker()

        DBOS.launch()
        DBOS.register_queue(
            QUEUE, worker_concurrency=self._settings.concurrent_jobs, polling_interval_sec=_POLL_SECONDS
        )
        self._queue.wake_worker = lambda: DBOS.wake_queue(QUEUE)
        beat_seconds = self._settings.worker_timeout_seconds / 5
        self._chores.repeat("heartbeat", beat_seconds, self._beat)
        self._chores.repeat("takeover", beat_seconds, self._take_over)
        self._chores.repeat("prune", _PRUNE_SECONDS, self._prune)

    def stop(self) -> bool:
        """Let running jobs end, for a while, and hand the rest to other workers. Says whether all had ended."""
        self._queue.wake_worker = lambda: None
        give_up_at = time.monotonic() + self._settings.shutdown_seconds
        while self._running and time.monotonic() < give_up_at:
            time.sleep(0.05)
        self._chores.stop()
        DBOS.destroy(destroy_registry=True)
        self._database.write(lambda db: db.execute(delete(Heartbeat).where(Heartbeat.worker_id == self.id)))
        return not self._running

    def _beat(self) -> None:
        def renew(db: Session) -> None:
            lease = {"expires_at": now() + timedelta(seconds=self._settings.worker_timeout_seconds)}
            beat = upsert(db, Heartbeat).values(worker_id=self.id, **lease)
            db.execute(beat.on_conflict_do_update(index_elements=["worker_id"], set_=lease))

        self._database.write(renew)

    def _take_over(self) -> None:
        """Requeue the jobs of any worker with no live heartbeat. DBOS never does that by itself."""
        owners = {
            workflow.executor_id
            for workflow in DBOS.list_workflows(status="PENDING", load_input=False, load_output=False)
        }
        with self._database.read() as db:
            alive = set(db.scalars(select(Heartbeat.worker_id).where(Heartbeat.expires_at > now())))
        if dead := [owner for owner in owners - alive if owner and owner != self.id]:
            DBOS.recover_workflows(dead)

    def _prune(self) -> None:
        """Our own table keeps each job's outcome, so DBOS's record of it can go."""
        before = now() - timedelta(hours=1)
        self._database.write(lambda db: db.execute(delete(Heartbeat).where(Heartbeat.expires_at < before)))
        ended = DBOS.list_workflows(
            status="SUCCESS", end_time=before.isoformat(), limit=_PRUNE_BATCH, load_input=False, load_output=False
        )
        if ended:
            DBOS.delete_workflows([workflow.workflow_id for workflow in ended])
