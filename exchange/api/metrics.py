"""Prometheus metrics. They say nothing of accounts, prices or money, so reading them needs no key."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.jobs.tables import UNFINISHED, Heartbeat, Job
from exchange.market.core.context import Exchange

_BUCKET_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0)


class _Timings:
    def __init__(self) -> None:
        self.counts = [0] * (len(_BUCKET_SECONDS) + 1)
        self.seconds = 0.0


class Metrics:
    """Requests are this process's own. Jobs and workers are the whole exchange's, read from the database."""

    def __init__(self, exchange: Exchange) -> None:
        self._database = exchange.database
        self._requests: dict[tuple[str, int], _Timings] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def count_request(self, operation: str, status: int, seconds: float) -> None:
        """Only the event loop calls this, so it can do without the locks of the library's own histogram."""
        if (timings := self._requests.get((operation, status))) is None:
            timings = self._requests[operation, status] = _Timings()
        timings.counts[bisect_left(_BUCKET_SECONDS, seconds)] += 1
        timings.seconds += seconds

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        requests = HistogramMetricFamily(
            "exchange_request_duration_seconds", "Time to answer a request.", labels=["operation", "status"]
        )
        for (operation, status), timings in sorted(self._requests.copy().items()):
            buckets = zip([*map(str, _BUCKET_SECONDS), "+Inf"], accumulate(timings.counts), strict=True)
            requests.add_metric([operation, str(status)], list(buckets), timings.seconds)
        yield requests
        try:
            with self._database.read() as db:
                stored = list(_job_metrics(db))
        except SQLAlchemyError:
            stored = []
        yield GaugeMetricFamily("exchange_database_up", "1 if this process can read the database.", int(bool(stored)))
        yield from stored


def live_workers(db: Session) -> int:
    return db.scalars(select(func.count()).where(Heartbeat.expires_at > now())).one()


def _job_metrics(db: Session) -> Iterator[Metric]:
    unfinished = GaugeMetricFamily("exchange_jobs", "Jobs that are queued or running.", labels=["kind", "state"])
    finished = CounterMetricFamily("exchange_jobs_finished", "Jobs that have ended.", labels=["kind", "state"])
    counts = {
        (kind, state): count
        for kind, state, count in db.execute(select(Job.kind, Job.state, func.count()).group_by(Job.kind, Job.state))
    }
    # With a zero to start from, an alert on the increase sees a kind's first failure.
    for kind in sorted({kind for kind, _ in counts}):
        for state in (*UNFINISHED, "succeeded", "failed"):
            (unfinished if state in UNFINISHED else finished).add_metric([kind, state], counts.get((kind, state), 0))
    yield from (unfinished, finished)
    oldest = db.scalar(select(func.min(Job.created_at)).where(Job.state.in_(UNFINISHED)))
    waited = (now() - oldest).total_seconds() if oldest else 0
    yield GaugeMetricFamily("exchange_oldest_job_age_seconds", "The age of the oldest unfinished job.", waited)
    yield GaugeMetricFamily("exchange_workers", "Processes that run jobs and are alive.", live_workers(db))
