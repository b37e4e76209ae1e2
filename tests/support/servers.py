"""A real server on loopback, in this process for speed. `processes` has it as `exchange serve`."""

import socket
import threading
from contextlib import closing, contextmanager

import uvicorn

from exchange.app import create_app, create_exchange, job_handlers, running_chores
from exchange.infra.chores import Chores
from exchange.infra.jobs.running import run_unfinished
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
        run_unfinished(self.exchange.database, job_handlers(self.exchange))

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
