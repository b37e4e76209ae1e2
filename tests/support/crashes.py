"""Rounds of trade from upload to settlement, in each of which a process is killed or its database cut off.

Clients behave as the manual tells them to: they repeat an unanswered request with the same Idempotency-Key, and never
repeat one that was answered. So at the end everything must have happened exactly once.
"""

import multiprocessing
import os
import random
import signal
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import date, timedelta
from decimal import Decimal
from functools import partial

import httpx
from sqlalchemy import Engine, event
from sqlalchemy.orm import Session

from exchange.app import create_exchange
from exchange.infra.settings import Settings
from exchange.market.audit.service import audit
from tests.support.market import Market
from tests.support.processes import Deployment
from tests.support.proxy import Proxy

PHASES = ("upload", "clearing", "accepts", "settlement")
KILLS = ("kill at a write", "kill at a time")
CUTS = ("cut at a write", "cut at a commit")

_BUYERS = 6
_STATES = ("mi", "oh", "tx")
_LOG_DAYS = 7
_UNLIT = 10**9


def _die_when_burnt(fuse):
    """In a process of the exchange: count down before each write and after each commit, and at zero, kill -9."""

    def burn():
        fuse.value -= 1
        if fuse.value == 0:
            os.kill(os.getpid(), signal.SIGKILL)

    @event.listens_for(Engine, "before_cursor_execute")
    def before(connection, cursor, statement, *_):
        if statement.startswith(("INSERT", "UPDATE", "DELETE")) and not _is_upkeep():
            burn()

    event.listen(Session, "after_commit", lambda _: _is_upkeep() or burn())


def _is_upkeep():
    return threading.current_thread().name.startswith(("heartbeat", "prune", "dbos-background"))


class _Persistent:
    """Stands in for the HTTP client, and repeats a request until it is answered."""

    def __init__(self, trial):
        self._trial = trial
        self._client = httpx.Client(timeout=120, verify=False)

    def request(self, method, path, headers, **options):
        headers = {"Idempotency-Key": uuid.uuid4().hex, **headers}
        give_up_at = time.monotonic() + 180
        while time.monotonic() < give_up_at:
            try:
                response = self._client.request(method, self._trial.server_url() + path, headers=headers, **options)
                if response.status_code != 503:
                    self._trial.seen["replayed answers"] += "idempotent-replayed" in response.headers
                    return response
            except httpx.TransportError:
                pass
            self._trial.seen["repeated requests"] += 1
            time.sleep(0.05)
        raise TimeoutError(f"{method} {path} was never answered")


class CrashTrial(ExitStack):
    """A server that also runs jobs and a worker, restarted whenever they die."""

    def __init__(self, database_url, folder, seed):
        super().__init__()
        self.seen = Counter()
        self._random = random.Random(seed)
        self._proxy = self.enter_context(Proxy(database_url)) if database_url.host else None
        reached_at = self._proxy.url if self._proxy else database_url
        self._deployment = self.enter_context(Deployment(reached_at, folder, worker_timeout_seconds=1.5, fee="0.1"))
        direct = Settings(database_url=database_url.render_as_string(hide_password=False), data_dir=folder)
        self._auditor = self.enter_context(closing(create_exchange(direct)))
        self._fuse = multiprocessing.RawValue("q", _UNLIT)
        self._commands = {"server": ("serve", "--port", "0"), "worker": ("worker",)}
        self._processes = {name: self._start(name) for name in self._commands}
        self._supervising = threading.Lock()
        self._sizes = {}
        self._rounds = 0

        self._market = Market(self.server_url())
        self._market.http = _Persistent(self)
        self._logger, self._declarer = self._market.publisher(), self._market.publisher()
        self._logger.put("/floors", {"default_cpm": 1})
        self._buyers = [self._market.advertiser() for _ in range(_BUYERS)]
        self._campaigns = [buyer.campaign() for buyer in self._buyers]
        self.play(None, None)  # Measures each phase, so that a moment can be drawn from within it.

    def play(self, phase, fault):
        self._rounds += 1
        self._target = phase, fault
        market, first_day = self._market, date(2001, 1, 1) + timedelta(10 * self._rounds)
        period = market.period(first_day, days=2)
        self._declarer.declare(period, *[({"state": state}, 20_000, "1.50") for state in _STATES])

        log, impressions = self._log(first_day)
        with self._phase("upload"):
            counted = self._logger.upload(log)
        assert (counted["impressions"], counted["duplicate"]) == (impressions, False)
        assert [kept["id"] for kept in self._logger.list("/logs") if not kept["withdrawn_at"]] == [counted["log_id"]]
        assert len(self._logger.list("/jobs", kind="count_log")) == self._rounds

        for buyer, campaign in zip(self._buyers, self._campaigns, strict=True):
            lines = [({"state": s}, self._random.randint(5_000, 30_000)) for s in self._random.sample(_STATES, 2)]
            buyer.demand(period, *lines, campaign=campaign)
        with self._phase("clearing"):
            clearing = market.clear(period)
        assert (clearing["rate_card_version"], clearing["offers"]) == (1, _BUYERS)
        assert [c["id"] for c in market.admin.list(f"/periods/{period}/clearings")] == [clearing["clearing_id"]]
        offers = [buyer.list("/offers", period_id=period) for buyer in self._buyers]
        assert [[offer["state"] for offer in own] for own in offers] == [["open"]] * _BUYERS

        with self._phase("accepts"), ThreadPoolExecutor(3) as pool:
            contracts = list(pool.map(lambda b, own: b.post(f"/offers/{own[0]['id']}/accept"), self._buyers, offers))
        assert market.admin.list("/contracts", period_id=period) == sorted(contracts, key=lambda c: c["id"])

        due = sum(self._deliver(publisher, period, first_day) for publisher in (self._logger, self._declarer))
        with self._phase("settlement"):
            settled = market.settle(period)
        balances = {
            book: Decimal(sum_) for book, sum_ in market.admin.get("/ledger", period_id=period)["balances"].items()
        }
        assert Decimal(settled["billed"]) == due == -balances["advertiser"] == balances["publisher"] + balances["fees"]
        assert balances["escrow"] == 0
        told = Counter(event["kind"] for event in self._buyers[0].list("/events", limit=1_000))
        assert told["offer_made"] == told["contract_made"] == told["contract_settled"] == self._rounds

        self._logger.delete(f"/logs/{counted['log_id']}")
        self._audit()

    def finish(self):
        """Every job must have succeeded, and no process may have logged a crash of ours."""
        jobs = partial(self._market.admin.list, "/jobs", limit=1_000)
        self._market.until(lambda: all(job["finished_at"] for job in jobs()))
        assert [job for job in jobs() if job["state"] != "succeeded"] == []
        entries = [entry for process in self._deployment.processes for entry in process.entries()]
        errors = [entry for entry in entries if entry["level"] == "error" and entry["logger"].startswith("exchange")]
        assert not errors, errors
        self.seen["jobs run again"] = sum(entry.get("attempt", 1) > 1 for entry in entries)
        self._audit()

    def server_url(self):
        with self._supervising:
            for name, process in self._processes.items():
                if not process.alive:
                    assert process.wait() == -signal.SIGKILL, process.stderr
                    self.seen["kills"] += 1
                    self._audit()  # Before anything can repair what the crash left.
                    self._processes[name] = self._start(name)
            self._processes["worker"].printed("Running jobs")
            return self._processes["server"].url

    def _start(self, name):
        return self._deployment.start(*self._commands[name], prepare=partial(_die_when_burnt, self._fuse))

    def _audit(self):
        assert [fault for result in audit(self._auditor) for fault in result.faults] == []
        self.seen["audits"] += 1

    @contextmanager
    def _phase(self, name):
        """Strike once within the phase if it is this round's target, and otherwise measure it."""
        fault = self._target[1] if self._target[0] == name else None
        moment = self._random.random() * self._sizes[name][fault] if fault else None
        replies, struck = Counter(), threading.Event()

        def cut():
            struck.set()
            self.seen["cuts"] += 1
            self._proxy.cut(self._random.choice([0, 0.3]))
            return True

        def loses_reply(is_commit):
            replies[kind := CUTS[is_commit]] += 1
            return kind == fault and replies[kind] > moment and not struck.is_set() and cut()

        def kill():
            for victim in self._random.choice([["server"], ["server"], ["worker"], ["server", "worker"]]):
                self._processes[victim].send(signal.SIGKILL)
            struck.set()

        timer = threading.Timer(moment or 0, kill)
        if fault == "kill at a time":
            timer.start()
        if self._proxy:
            self._proxy.loses_reply = loses_reply
        self._fuse.value = int(moment) + 1 if fault == "kill at a write" else _UNLIT
        started_at = time.monotonic()
        yield
        timer.cancel()
        left, self._fuse.value = self._fuse.value, _UNLIT
        if self._proxy:
            self._proxy.loses_reply = lambda is_commit: False
        if fault:
            self.seen[f"{name}: {fault}"] += struck.is_set() or left <= 0
        else:
            # The least that was seen, so that a fault seldom comes too late.
            sizes = {KILLS[0]: _UNLIT - left, KILLS[1]: time.monotonic() - started_at, **replies}
            self._sizes[name] = {kind: min(size, self._sizes.get(name, sizes)[kind]) for kind, size in sizes.items()}

    def _log(self, before):
        days = [before - timedelta(ago + 1) for ago in range(_LOG_DAYS)]
        rows = [(day, state, self._random.randint(9_000, 11_000)) for day in days for state in _STATES]
        text = "date,state,impressions\n" + "".join(f"{day},{state},{size}\n" for day, state, size in rows)
        return text.encode(), sum(size for *_, size in rows)

    def _deliver(self, publisher, period, day):
        """Report some bookings short and some over. Returns what that is worth."""
        bookings = publisher.list("/bookings", period_id=period)
        served = [self._random.randint(0, 2 * booking["impressions"]) for booking in bookings]
        pairs = list(zip(bookings, served, strict=True))
        if rows := [{"booking_id": booking["id"], "day": str(day), "impressions": n} for booking, n in pairs]:
            publisher.post("/deliveries", {"rows": rows})
        return sum(min(n, booking["impressions"]) * Decimal(booking["cpm"]) / 1_000 for booking, n in pairs)
