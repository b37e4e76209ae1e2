"""Decisions, bids and billing notices a second through a real server, beside an empty FastAPI route."""

import itertools
import multiprocessing
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
import psutil
import uvicorn
from fastapi import FastAPI

from benchmarks.delivery import VALUES, random_impressions, random_targets
from benchmarks.load import http, load
from exchange.cli.output import print_table
from tests.support.processes import Deployment
from tests.support.serving import BANNER, Shop

BOOKINGS = 1_000
CONNECTIONS = 32
ROUNDS = 5
REQUESTS = 8_000
# So that OpenRTB requests carry the same attributes under the publisher's names.
RENAMES = "region:state,os:device,placement:interest,country:age,device_type:daypart"


class Server(NamedTuple):
    port: int
    pid: int

    def cpu_seconds(self) -> float:
        return sum(psutil.Process(self.pid).cpu_times()[:2])


class Run(NamedTuple):
    per_second: float
    per_cpu_second: float
    """Of the server's own time, which other work on the machine disturbs least."""
    bodies: list[bytes]


def timed(server: Server, requests: Sequence[bytes]) -> Run:
    cpu_before = server.cpu_seconds()
    answers = load(server.port, requests, CONNECTIONS, keep_bodies=True)
    return Run(answers.per_second, len(requests) / (server.cpu_seconds() - cpu_before), answers.bodies)


def _serve_nothing(listener: socket.socket) -> None:
    app = FastAPI()

    @app.get("/")
    async def empty() -> None:
        return None

    uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, server_header=False)).run([listener])


@contextmanager
def empty_server() -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        process = multiprocessing.get_context("spawn").Process(target=_serve_nothing, args=(listener,))
        process.start()
        try:
            yield Server(listener.getsockname()[1], process.pid)
        finally:
            process.kill()


def sell(shop: Shop, random: np.random.Generator) -> None:
    """Book about 80% of two weeks' rate of traffic, with some twenty bookings eligible for each impression."""
    profiles = [",".join(impression.values()) for impression in random_impressions(random, 3_000)]
    rows = (f"{shop.today - timedelta(day)},{row},100000\n" for day, row in itertools.product(range(1, 15), profiles))
    shop.publisher.put("/log-options", {"rename": RENAMES})
    shop.publisher.upload(f"day,{','.join(VALUES)},impressions\n{''.join(rows)}".encode())
    distinct = {str(sorted(target.items())): target for target in random_targets(random, 3 * BOOKINGS)}
    quoted = ((target, shop.advertiser.quote(shop.period, target)["matched"]) for target in distinct.values())
    lines = list(itertools.islice(((target, matched // 20) for target, matched in quoted if matched), BOOKINGS))
    for start in range(0, BOOKINGS, 50):
        campaign = shop.advertiser.campaign()
        shop.advertiser.post(f"/campaigns/{campaign}/creatives", BANNER)
        shop.advertiser.purchase(shop.period, *lines[start : start + 50], campaign=campaign)
    shop.publisher.wait(shop.publisher.post("/delivery-plan", status=202))


def bid_request(impression: dict[str, str]) -> dict[str, object]:
    geo = {"region": impression["state"], "country": impression["age"]}
    return {
        "id": "1",
        "imp": [{"id": "1", "tagid": impression["interest"], "banner": {"w": 300, "h": 250}}],
        "site": {"domain": impression["site"]},
        "device": {"os": impression["device"], "devicetype": impression["daypart"], "geo": geo},
    }


def measure(shop: Shop, ours: Server, empty: Server, random: np.random.Generator) -> list[list[object]]:
    key, rates, filled = shop.publisher.api_key, {}, {}
    for turn in range(ROUNDS + 1):
        # Nearly every impression is a combination that the server has not met, so it has no answer cached.
        impressions = random_impressions(random, REQUESTS)
        asks = [http("POST", "/v1/decisions", key, {"attributes": i, "sizes": ["300x250"]}) for i in impressions]
        runs = {"empty FastAPI route": timed(empty, [http("GET", "/")] * REQUESTS), "decisions": timed(ours, asks)}
        runs["decisions, 200 combinations"] = timed(ours, asks[:200] * (REQUESTS // 200))
        urls = [url for body in runs["decisions"].bodies if (url := orjson.loads(body)["notice_url"])]
        runs["billing notices"] = timed(
            ours, [http("GET", url.removeprefix("http://127.0.0.1")) for url in urls[:3_000]]
        )
        bids = [http("POST", "/v1/openrtb", key, bid_request(i)) for i in random_impressions(random, REQUESTS // 2)]
        runs["OpenRTB requests"] = timed(ours, bids)
        for name, run in runs.items():
            filled[name] = sum(b"/notices/" in body for body in run.bodies) / len(run.bodies)
            if turn:  # The first round warms both servers.
                rates.setdefault(name, []).append([*run[:2], *np.divide(run[:2], runs["empty FastAPI route"][:2])])
    rows: list[list[object]] = []
    for name, figures in rates.items():
        wall, cpu, wall_ratio, cpu_ratio = np.median(figures, axis=0)
        ads = f"{filled[name]:.0%}" if filled[name] else None
        rows.append([name, round(wall), f"{wall_ratio:.0%}", round(cpu), f"{cpu_ratio:.0%}", ads])
    return rows


def main() -> None:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, Deployment(None, Path(folder)) as site, empty_server() as empty:
        server = site.serve()
        shop = Shop(server.market())
        sell(shop, random)
        rows = measure(shop, Server(int(server.url.rpartition(":")[2]), server.pid), empty, random)
    title = f"One process, SQLite, {BOOKINGS:,} bookings, {CONNECTIONS} connections"
    print_table(title, ["route", "a second>", "of empty>", "a CPU second>", "of empty>", "with an ad>"], rows)


if __name__ == "__main__":
    main()
