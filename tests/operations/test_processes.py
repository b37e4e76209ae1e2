"""Starting and stopping `exchange serve` and `exchange worker`."""

import json
import re
import signal
import socket
import time
from functools import partial
from pathlib import Path

import pytest
import yaml
from sqlalchemy import create_engine, make_url, text

from exchange.app import JOBS
from exchange.infra.jobs.running import run_job
from tests.support.databases import new_database
from tests.support.market import Actor
from tests.support.processes import Deployment

MICHIGAN = {"state": "mi"}
only_sqlite = pytest.mark.parametrize("backend", ["sqlite"])
only_postgres = pytest.mark.parametrize("backend", ["postgresql"])


@pytest.fixture
def deployment(database_url, tmp_path):
    with Deployment(database_url, tmp_path) as started:
        yield started


def hold_clearings(gate):
    """In a worker: a clearing waits until the file `gate` exists."""
    clear = JOBS["clear_market"]

    def held(exchange, job):
        print("holding", flush=True)
        while not gate.exists():
            time.sleep(0.02)
        clear(exchange, job)

    JOBS["clear_market"] = held


def forget_first_clearing():
    """In a worker: the first run of a clearing ends without a result, and the queue takes it for done."""
    clear = JOBS["clear_market"]
    runs = []
    JOBS["clear_market"] = lambda *arguments: clear(*arguments) if runs else runs.append(1)


def start_clearing(market):
    period, buyer = market.period(), market.advertiser()
    market.publisher().declare(period, (MICHIGAN, 100_000, 2))
    buyer.demand(period, (MICHIGAN, 250_000))
    return market.admin.post(f"/periods/{period}/clearings"), buyer


def test_processes_that_start_at_once_on_an_empty_database_make_one_exchange(backend, tmp_path):
    with new_database(backend, tmp_path) as url, Deployment(url, tmp_path, admin_key=None) as deployment:
        first, second, worker = deployment.serve(), deployment.serve("--no-jobs"), deployment.start("worker")
        markets = [first.market(), second.market()]
        worker.printed("Running jobs")
        [key] = re.findall(r"exk_\S+", first.stdout + second.stdout + worker.stdout)
        assert [len(Actor(market, key).list("/accounts")) for market in markets] == [1, 1]
        assert markets[1].http.get("/readyz").json() == {"status": "ok", "workers": 2}

        assert [first.stop(signal.SIGINT), worker.stop(signal.SIGTERM)] == [0, 0]
        assert markets[1].http.get("/readyz").json()["workers"] == 0
        assert {entry["level"] for process in deployment.processes for entry in process.entries()} == {"info"}

        new_key = json.loads(deployment.run("reset-admin-key", "--json").stdout)["api_key"]
        Actor(markets[1], key).get("/account", 401)
        assert Actor(markets[1], new_key).list("/admin-actions")[-1]["action"] == "admin_key_replaced"

        refused = deployment.run("worker", currency="EUR", status=1)
        assert "EXCHANGE_CURRENCY: is EUR, but this database holds its money in USD" in refused.stderr


@only_sqlite
def test_a_restart_takes_the_same_port_and_prints_no_key(deployment):
    first = deployment.serve("--no-jobs")
    with first.market().http as connection:
        connection.get("/healthz")
        assert first.stop() == 0
    deployment.run("reset-admin-key")
    second = deployment.start("serve", "--no-jobs", "--port", first.url.rsplit(":", 1)[1])
    second.market().admin.get("/account", 401)
    assert (second.stop(), second.stdout) == (0, f"Serving on {first.url}\n")
    assert "EXCHANGE_ADMIN_KEY holds a key that was revoked" in second.stderr


def test_a_job_passes_from_worker_to_worker_until_it_is_done(deployment, tmp_path):
    market, gate = deployment.serve("--no-jobs").market(), tmp_path / "gate"
    job, buyer = start_clearing(market)

    def holding_worker(**settings):
        worker = deployment.start("worker", prepare=partial(hold_clearings, gate), **settings)
        worker.printed("holding")
        return worker

    holding_worker(worker_timeout_seconds=1).kill()
    # One that stops cleanly hands over at once, however long its heartbeat would have lasted.
    impatient = holding_worker(worker_timeout_seconds=5, shutdown_seconds=0)
    assert impatient.stop() == 0
    assert "left any unfinished jobs" in impatient.stderr
    assert market.http.get("/readyz").json()["workers"] == 0

    patient = holding_worker(shutdown_seconds=600)
    patient.send(signal.SIGTERM)
    assert market.admin.get(f"/jobs/{job['id']}")["state"] == "running"
    time.sleep(0.3)
    gate.touch()
    assert (patient.wait(), market.admin.get(f"/jobs/{job['id']}")["state"]) == (0, "succeeded")
    assert [offer["total"] for offer in buyer.list("/offers")] == ["500.00"]


@only_sqlite
def test_a_second_signal_stops_a_busy_process_at_once(deployment, tmp_path):
    server = deployment.serve(prepare=partial(hold_clearings, tmp_path / "never"), shutdown_seconds=600)
    start_clearing(server.market())
    server.printed("holding")
    server.send(signal.SIGTERM)
    assert server.stop(signal.SIGINT) == 0
    assert "stopped at once" in server.stderr


@only_sqlite
def test_a_job_that_the_queue_lost_is_queued_again(deployment):
    market = deployment.serve(prepare=forget_first_clearing, worker_timeout_seconds=1).market()
    assert market.admin.wait(start_clearing(market)[0])["offers"] == 1


@only_sqlite
def test_a_job_that_keeps_killing_its_worker_is_given_up(market):
    job, buyer = start_clearing(market)
    market.exchange.database.write(lambda db: db.execute(text("UPDATE jobs SET attempts = 10")))
    assert market.admin.wait(job, "failed")["code"] == "interrupted"
    assert buyer.list("/offers") == []


@only_sqlite
def test_a_run_that_another_has_overtaken_changes_nothing_and_raises_no_alarm(market, caplog):
    job, buyer = start_clearing(market)

    def overtaken(_):
        market.run_jobs()
        raise FileNotFoundError

    run_job(market.exchange.database, {"clear_market": overtaken}, job["id"])
    assert (market.admin.wait(job)["offers"], len(buyer.list("/offers"))) == (1, 1)
    assert [record for record in caplog.records if record.levelname == "ERROR"] == []


@only_sqlite
def test_a_process_that_cannot_start_says_why_in_one_line(deployment, tmp_path):
    (text_file := tmp_path / "notes.txt").write_text("These are not the tables of a database, but a few words.")
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        no_server = f"postgresql://me:hunter2@127.0.0.1:{closed.getsockname()[1]}/db?password=hunter2"
        with create_engine(deployment.database_url).begin() as connection:
            connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        cases = [
            (["serve", "--port", taken.getsockname()[1]], {}, "Address already in use. See --host and --port"),
            (["worker"], {"fee": "2"}, "EXCHANGE_FEE: Input should be less than or equal to 0.9"),
            (["worker"], {"admin_key": "clé"}, "EXCHANGE_ADMIN_KEY: must be printable ASCII"),
            (["worker"], {"data_dir": text_file}, "EXCHANGE_DATA_DIR: "),
            (["worker"], {"database_url": make_url("mysql://127.0.0.1/db")}, "must name a PostgreSQL database"),
            (["worker"], {"database_url": make_url(f"sqlite:///{text_file}")}, "file is not a database"),
            (["worker"], {"database_url": make_url(no_server)}, "Connection refused"),
            (["worker"], {}, "schema 9999, which is newer than this version"),
            (["audit"], {"database_url": None}, "There is no exchange at"),
        ]
        for arguments, settings, expected in cases:
            [line] = deployment.run(*arguments, status=1, **settings).stderr.splitlines()
            assert line.startswith("error: ") and expected in line and "hunter2" not in line


@only_postgres
def test_the_commands_of_the_compose_file_make_an_exchange(deployment):
    """No container runs here. The same commands do, on loopback."""
    services = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]
    secrets = [v for s in services.values() for name, v in s["environment"].items() if re.search("PASSWORD|KEY", name)]
    assert len(secrets) == 5 and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)
    assert services["api"]["volumes"] == services["worker"]["volumes"]

    api = deployment.start(*[word.replace("0.0.0.0", "127.0.0.1") for word in services["api"]["command"]], "--port", 0)
    deployment.start(*services["worker"]["command"])
    assert api.market().publisher().upload(b"state,impressions\nmi,5\n")["impressions"] == 5
    assert "job started" not in api.stderr
