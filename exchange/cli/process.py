"""The life of a server or worker process: start, run, and stop cleanly on a signal."""

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn

from exchange.app import create_app, create_exchange, create_worker, running_chores
from exchange.cli.output import print_line
from exchange.infra.migrate import migrate
from exchange.infra.settings import load_settings
from exchange.market.accounts.first_admin import ensure_admin
from exchange.market.context import Exchange


def serve(host: str, port: int, *, run_jobs: bool) -> None:
    # Binding first fails fast on a port in use, before an admin key is made that nobody would see.
    listener = socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2_048
    )
    stopping = _stop_signal()
    with _running(run_jobs=run_jobs) as exchange:
        configured = exchange.settings.admin_key
        made = exchange.database.write(
            lambda db: ensure_admin(db, configured.get_secret_value() if configured else None)
        )
        if made:
            print_line(f"Admin key, shown only this once: {made}")
        config = uvicorn.Config(
            create_app(exchange),
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=round(exchange.settings.shutdown_seconds),
        )
        print_line(f"Serving on http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        if not stopping.is_set():
            uvicorn.Server(config).run([listener])


def work() -> None:
    stopping = _stop_signal()
    with _running(run_jobs=True):
        print_line("Running jobs")
        stopping.wait()


def _stop_signal() -> threading.Event:
    """Uvicorn raises a signal again once it has stopped, which by default would end the process before its jobs."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    return stopping


@contextmanager
def _running(*, run_jobs: bool) -> Iterator[Exchange]:
    logging.basicConfig(level=logging.WARNING)
    with closing(create_exchange(load_settings())) as exchange:
        migrate(exchange.database)
        worker = create_worker(exchange) if run_jobs else None
        if worker:
            worker.start()
        try:
            with running_chores(exchange):
                yield exchange
        finally:
            if worker and not worker.stop():
                # Python would wait for a job's thread for ever. The job is safe in the queue for another worker.
                logging.shutdown()
                os._exit(0)
