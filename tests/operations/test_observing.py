"""Readiness, metrics and the log."""

import os
import pty
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from exchange.market.campaigns import service
from tests.support.market import ADMIN_KEY
from tests.support.processes import Deployment
from tests.support.proxy import Proxy

only_sqlite = pytest.mark.parametrize("backend", ["sqlite"])


def metrics(market):
    families = text_string_to_metric_families(market.http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def crash_on_new_campaigns():
    """In a server: a fault whose message quotes what the caller sent."""

    def crash(db, caller, new):
        raise RuntimeError(f"cannot name a campaign {new.name}")

    service.create_campaign = crash


def test_metrics_count_requests_and_jobs(market):
    period = market.period()
    market.admin.get("/periods/missing", 404)
    market.http.get("/no/such/route")
    market.admin.post(f"/periods/{period}/clearings")
    before = metrics(market)
    market.run_jobs()
    after = metrics(market)

    count = "exchange_request_duration_seconds_count"
    assert before[count, "open_period", "201"] == before[count, "get_period", "404"] == 1
    assert before[count, "unknown", "404"] == 1
    assert [seen["exchange_jobs", "clear_market", "queued"] for seen in (before, after)] == [1, 0]
    assert [seen["exchange_jobs_finished_total", "clear_market", "succeeded"] for seen in (before, after)] == [0, 1]
    assert before["exchange_oldest_job_age_seconds",] > after["exchange_oldest_job_age_seconds",] == 0


@pytest.mark.parametrize("backend", ["postgresql"])
def test_a_server_without_its_database_is_alive_but_not_ready_and_recovers(database_url, tmp_path):
    with Proxy(database_url) as proxy, Deployment(proxy.url, tmp_path) as deployment:
        server = deployment.serve()
        market = server.market()
        period = market.period()
        proxy.cut()
        assert [market.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        assert market.admin.post(f"/periods/{period}/clearings", status=503)["code"] == "unavailable"
        assert metrics(market)["exchange_database_up",] == 0

        proxy.mend()
        assert market.http.get("/readyz").status_code == 200
        assert market.clear(period)["outcome"] == "no_demand"
        proxy.cut()
        assert server.stop() == 0


@only_sqlite
def test_a_request_id_leads_to_its_lines_and_no_key_is_in_the_log(database_url, tmp_path):
    with Deployment(database_url, tmp_path) as deployment:
        server = deployment.serve(prepare=crash_on_new_campaigns)
        market = server.market()
        buyer, period = market.advertiser(), market.period()
        started = market.admin.request("POST", f"/periods/{period}/clearings", {"X-Request-Id": "from-the-proxy"})
        market.admin.wait(started.json())
        crashed = buyer.request("POST", "/campaigns", json={"name": f"{buyer.api_key} or {ADMIN_KEY}"})
        buyer.request("GET", "/offers/misplaced-token?signature=misplaced-token", {"X-Request-Id": buyer.api_key})
        odd = buyer.request("GET", "/misplaced-token", {"X-Request-Id": 'two "words"'})
        market.http.get("/healthz")
        assert server.stop() == 0

    def lines(response):
        return [entry for entry in server.entries() if entry.get("request_id") == response.headers["x-request-id"]]

    assert started.headers["x-request-id"] == "from-the-proxy"
    queued, request = lines(started)
    assert (request["operation"], request["status"], request["period_id"]) == ("start_clearing", 202, period)
    of_job = {entry["message"] for entry in server.entries() if entry.get("job_id") == queued["job_id"]}
    assert of_job >= {"job queued", "job started", "job succeeded"}

    assert (crashed.status_code, crashed.json()["code"]) == (500, "internal_error")
    cause, request = lines(crashed)
    assert cause["exception"].endswith("RuntimeError: cannot name a campaign [secret] or [secret]")
    assert (request["status"], request["caller_id"]) == (500, buyer.id)

    assert odd.headers["x-request-id"].isalnum() and len(lines(odd)) == 1
    assert [word for word in (buyer.api_key, ADMIN_KEY, "misplaced-token", "health") if word in server.stderr] == []


@only_sqlite
def test_at_a_terminal_only_trouble_is_logged_and_in_words(database_url, tmp_path):
    screen, terminal = pty.openpty()
    with Deployment(database_url, tmp_path) as deployment:
        server = deployment.serve("--no-jobs", prepare=crash_on_new_campaigns, stderr=Path(os.ttyname(terminal)))
        server.market().advertiser().post("/campaigns", {"name": "Spring"}, 500)
        first_line = os.read(screen, 200).decode().splitlines()[0]
    os.close(screen), os.close(terminal)
    assert first_line[9:].startswith("error: a request crashed request_id=")


@only_sqlite
def test_a_log_that_nobody_reads_does_not_stop_the_server(database_url, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with Deployment(database_url, tmp_path) as deployment:
        server = deployment.serve("--no-jobs", stderr=pipe)
        http = server.market().http
        assert {http.get("/missing", timeout=30).status_code for _ in range(500)} == {404}
        assert server.stop() == 0
    assert 0 < os.read(reader, 1 << 20).count(b"\n") < 500, "the pipe did fill up"
    os.close(reader)
