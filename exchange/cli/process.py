"""The life of a server or worker process: start, run, and stop cleanly on a signal."""

import gc
import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from types import FrameType
from typing import NoReturn

import uvicorn

from exchange.app import create_app, create_exchange, create_worker, prepare_database, running_chores
from exchange.cli.output import print_line
from exchange.errors import InvalidInput, Unauthenticated
from exchange.infra.logging import configure_logging
from exchange.infra.settings import load_settings
from exchange.market.accounts.first_admin import ensure_admin
from exchange.market.accounts.keys import authenticate
from exchange.market.core.context import Exchange

log = logging.getLogger(__name__)

_MAX_CLEANUP_SECONDS = 10
# Longer than a load balancer keeps an idle connection, or it would send requests down ones that we are closing.
_KEEP_ALIVE_SECONDS = 75


def serve(host: str, port: int, *, run_jobs: bool) -> None:
    # Binding first fails fast on a port in use, before an admin key is made that nobody would see.
    with _bind(host, port) as listener, _opened() as exchange:
        stop = _StopSignal(exchange.settings.shutdown_seconds)
        _admit_admin(exchange)
        config = uvicorn.Config(
            create_app(exchange),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=math.ceil(exchange.settings.shutdown_seconds),
        )
        with _working(exchange, run_jobs=run_jobs):
            listener.listen(config.backlog)
            print_line(f"Serving on http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
            _Server(config, stop).run([listener])


def work() -> None:
    with _opened() as exchange:
        stop = _StopSignal(exchange.settings.shutdown_seconds)
        with _working(exchange, run_jobs=True):
            print_line("Running jobs")
            while not stop.requested:
                time.sleep(0.1)


def _bind(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    if os.name == "posix":  # Restart at once on the same port. On Windows this would share a port in use.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise InvalidInput(f"Cannot listen on {host}, port {port}: {error.strerror}. See --host and --port.") from None
    return listener


@contextmanager
def _opened() -> Iterator[Exchange]:
    settings = load_settings()
    settings.make_data_dir()
    configure_logging(settings)
    with closing(create_exchange(settings)) as exchange:
        prepare_database(exchange)
        yield exchange


def _admit_admin(exchange: Exchange) -> None:
    configured = exchange.settings.admin_key.get_secret_value() if exchange.settings.admin_key else None
    if made := exchange.database.write(lambda db: ensure_admin(db, configured)):
        print_line(f"Admin key, shown only this once: {made}")
    if configured:
        try:
            authenticate(exchange.database, configured)
        except Unauthenticated:
            log.warning("EXCHANGE_ADMIN_KEY holds a key that was revoked or replaced, and it stays revoked")


@contextmanager
def _working(exchange: Exchange, *, run_jobs: bool) -> Iterator[None]:
    worker = create_worker(exchange) if run_jobs else None
    if worker:
        worker.start()
    collect_garbage_rarely()
    log.info("started", extra={"worker_id": worker and worker.id})
    try:
        with running_chores(exchange):
            yield
    finally:
        if worker and not worker.stop():
            _exit_now("stopped, and left any unfinished jobs to the next worker")
    log.info("stopped")


def collect_garbage_rarely() -> None:
    """What was imported lives for ever, and stock's many small objects hold no cycles. Scanning them only pauses."""
    gc.freeze()
    gc.set_threshold(20_000)


class _StopSignal:
    """The first SIGINT or SIGTERM begins a clean stop, with a time limit. A second ends the process at once."""

    def __init__(self, shutdown_seconds: float) -> None:
        self.requested = False
        limit = 2 * shutdown_seconds + _MAX_CLEANUP_SECONDS  # Requests and then jobs each have their time.
        self._overdue = threading.Timer(limit, _exit_now, ["stopped with work still under way"])
        self._overdue.daemon = True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._receive)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self.requested:
            _exit_now("stopped at once by a second signal")
        self.requested = True
        self._overdue.start()


def _exit_now(reason: str) -> NoReturn:
    """Python would wait for busy threads for ever. Their transactions roll back, and their jobs stay queued."""
    log.warning(reason)
    logging.shutdown()
    os._exit(0)


class _Server(uvicorn.Server):
    """Leaves signals to us, because the worker has to stop too."""

    def __init__(self, config: uvicorn.Config, stop: _StopSignal) -> None:
        super().__init__(config)
        self._stop = stop

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def on_tick(self, counter: int) -> bool:
        return self._stop.requested or await super().on_tick(counter)
