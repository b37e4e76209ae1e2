"""Real servers on loopback: in this process for speed, or as `exchange serve` where the process itself matters."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from functools import partial

import uvicorn
from sqlalchemy import select

from exchange.app import JOBS, create_app, create_exchange, running_chores
from exchange.infra.chores import Chores
from exchange.infra.jobs.running import run_job
from exchange.infra.jobs.tables import UNFINISHED, Job
from exchange.infra.settings import Settings
from exchange.market.accounts.first_admin import ensure_admin
from exchange.market.audit.service import audit
from tests.support.market import ADMIN_KEY, Market


class LocalMarket(Market):
    """Jobs run when the test waits for something or calls `run_jobs`, so a test decides what happens in between."""

    def __init__(self, url, exchange):
        super().__init__(url)
        self.exchange = exchange

    def run_jobs(self):
        handlers = {kind: partial(handler, self.exchange) for kind, handler in JOBS.items()}
        while job_id := self._next_job():
            run_job(self.exchange.database, handlers, job_id)

    @contextmanager
    def running_jobs(self):
        """Run jobs as they come, for callers that wait for them without the test's help."""
        chores = Chores()
        chores.repeat("jobs", 0.05, self.run_jobs)
        try:
            yield
        finally:
            chores.stop()

    def faults(self):
        self.run_jobs()
        return [fault for result in audit(self.exchange) for fault in result.faults]

    def _next_job(self):
        with self.exchange.database.read() as db:
            return db.scalar(select(Job.id).where(Job.state.in_(UNFINISHED)).order_by(Job.id))


@contextmanager
def local_market(database_url, data_dir, **settings):
    url = database_url.render_as_string(hide_password=False)
    with closing(create_exchange(Settings(database_url=url, data_dir=data_dir, **settings))) as exchange:
        exchange.database.write(lambda db: ensure_admin(db, ADMIN_KEY))
        listener = socket.create_server(("127.0.0.1", 0))
        server = uvicorn.Server(uvicorn.Config(create_app(exchange), log_config=None, access_log=False))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        market = LocalMarket(f"http://127.0.0.1:{listener.getsockname()[1]}", exchange)
        try:
            with running_chores(exchange), market.http:
                yield market
        finally:
            server.should_exit = True
            thread.join()


def exchange_environment(database_url, data_dir, **settings):
    """The variables for an `exchange` command. A setting of None is left unset."""
    chosen = {
        "database_url": database_url and database_url.render_as_string(hide_password=False),
        "data_dir": data_dir,
        "admin_key": ADMIN_KEY,
    } | settings
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("EXCHANGE_")}
    return inherited | {f"EXCHANGE_{name.upper()}": str(value) for name, value in chosen.items() if value is not None}


class ExchangeProcess:
    """`exchange serve` or `exchange worker`, with everything that it prints in a file."""

    def __init__(self, arguments, environment, log_path):
        self.log_path = log_path
        with log_path.open("w") as log:
            command = [sys.executable, "-m", "exchange", *arguments]
            self.process = subprocess.Popen(command, env=environment, stdout=log, stderr=log, stdin=subprocess.DEVNULL)

    def output(self):
        return self.log_path.read_text()

    def printed(self, pattern, seconds=180):
        give_up_at = time.monotonic() + seconds
        while not (found := re.search(pattern, self.output())):
            assert self.process.poll() is None, self.output()
            assert time.monotonic() < give_up_at, self.output()
            time.sleep(0.05)
        return found

    def market(self):
        return Market(self.printed(r"Serving on (\S+)\n")[1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


def serve_process(environment, log_path, *flags):
    return ExchangeProcess(["serve", "--port", "0", *flags], environment, log_path)
