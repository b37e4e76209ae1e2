"""Putting a job on the queue, in the transaction that gives rise to it."""

import logging
from collections.abc import Callable

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions
from sqlalchemy import event
from sqlalchemy.orm import Session

from exchange.infra.database import Database, connect
from exchange.infra.ids import new_id
from exchange.infra.jobs.tables import Job
from exchange.infra.tables import JsonObject

log = logging.getLogger(__name__)

# Stored with every queued job. Changing any of them would strand the jobs of an earlier version.
APPLICATION = "exchange"
APPLICATION_VERSION = "1"
QUEUE = "jobs"
WORKFLOW = "run_job"

_POLL_SECONDS = 0.25


def migrate_queue(database: Database) -> None:
    DBOS.migrate(database.url.render_as_string(hide_password=False))


class JobQueue:
    def __init__(self, database: Database) -> None:
        self.engine = connect(database.url, kept_open=4)
        self.wake_worker: Callable[[], None] = lambda: None
        self._client = DBOSClient(
            system_database_engine=self.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            lazy=True,
        )

    def register(self, jobs_per_worker: int) -> None:
        self._client.register_queue(QUEUE, worker_concurrency=jobs_per_worker, polling_interval_sec=_POLL_SECONDS)

    def enqueue(self, db: Session, kind: str, arguments: JsonObject, account_id: str | None = None) -> Job:
        job = Job(id=new_id("job"), kind=kind, account_id=account_id, arguments=arguments)
        db.add(job)
        db.flush()
        self._client.enqueue_in_transaction(db, _options(job.id), job.id)
        facts = {"job_id": job.id, "kind": kind}

        @event.listens_for(db, "after_commit", once=True)
        def queued(_: Session) -> None:
            log.info("job queued", extra=facts)
            self.wake_worker()

        return job

    def requeue(self, job_id: str) -> None:
        """Queue an unfinished job afresh, whatever the queue remembers of it."""
        self._client.delete_workflow(job_id)
        self._client.enqueue(_options(job_id), job_id)

    def close(self) -> None:
        self._client.destroy()
        self.engine.dispose()


def _options(job_id: str) -> EnqueueOptions:
    return {"queue_name": QUEUE, "workflow_name": WORKFLOW, "workflow_id": job_id, "app_version": APPLICATION_VERSION}
