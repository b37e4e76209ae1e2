"""Putting a job on the queue, in the transaction that gives rise to it."""

from collections.abc import Callable

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions
from sqlalchemy import event
from sqlalchemy.orm import Session

from exchange.infra.database import Database, connect
from exchange.infra.ids import new_id
from exchange.infra.jobs.tables import Job
from exchange.infra.tables import JsonObject

# Stored with every queued job. Changing any of them would strand the jobs of an earlier version.
APPLICATION = "exchange"
APPLICATION_VERSION = "1"
QUEUE = "jobs"
WORKFLOW = "run_job"


def migrate_queue(database: Database) -> None:
    DBOS.migrate(database.url.render_as_string(hide_password=False))


class JobQueue:
    def __init__(self, database: Database) -> None:
        self.engine = connect(database.url)
        self.wake_worker: Callable[[], None] = lambda: None
        self._client = DBOSClient(
            system_database_engine=self.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            lazy=True,
        )

    def enqueue(self, db: Session, kind: str, arguments: JsonObject, account_id: str | None = None) -> Job:
        job = Job(id=new_id("job"), kind=kind, account_id=account_id, arguments=arguments)
        db.add(job)
        db.flush()
        options: EnqueueOptions = {
            "queue_name": QUEUE,
            "workflow_name": WORKFLOW,
            "workflow_id": job.id,
            "app_version": APPLICATION_VERSION,
        }
        self._client.enqueue_in_transaction(db, options, job.id)
        event.listen(db, "after_commit", lambda _: self.wake_worker(), once=True)
        return job

    def close(self) -> None:
        self._client.destroy()
        self.engine.dispose()
