"""A bare HTTP client for loading a server on loopback. A library would be slower than what it measures."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import cycle, islice

import numpy as np
import orjson
import uvloop


@dataclass
class Answers:
    latencies: list[float] = field(default_factory=list)
    bodies: list[bytes] = field(default_factory=list)
    """Empty when they were not asked for."""
    seconds: float = 0

    @property
    def per_second(self) -> float:
        return len(self.latencies) / self.seconds

    def milliseconds(self, percentile: float) -> int:
        return round(1_000 * float(np.percentile(self.latencies, percentile)))


def http(method: str, path: str, key: str = "", document: object = None) -> bytes:
    head = f"{method} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n" + (f"Authorization: Bearer {key}\r\n" if key else "")
    if document is None:
        return f"{head}\r\n".encode()
    body = orjson.dumps(document)
    return f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body


def load(port: int | list[int], requests: Iterable[bytes], connections: int, *, keep_bodies: bool = False) -> Answers:
    """Each connection sends its next request when its last is answered. Anything but a 2xx raises."""
    answers = Answers()

    async def run() -> None:
        loop, queue = asyncio.get_running_loop(), iter(requests)
        opening = (
            loop.create_connection(lambda: _Connection(queue, answers, keep_bodies), "127.0.0.1", own)
            for own in islice(cycle(port if isinstance(port, list) else [port]), connections)
        )
        await asyncio.gather(*(connection.done for _, connection in await asyncio.gather(*opening)))

    started_at = time.perf_counter()
    uvloop.run(run())
    answers.seconds = time.perf_counter() - started_at
    return answers


class _Connection(asyncio.Protocol):
    def __init__(self, requests: Iterator[bytes], answers: Answers, keep_bodies: bool) -> None:
        self._requests, self._answers, self._keep_bodies = requests, answers, keep_bodies
        self._received = bytearray()
        self.done = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._send()

    def connection_lost(self, error: Exception | None) -> None:
        if not self.done.done():
            self.done.set_exception(error or ConnectionError("the server closed a connection"))

    def data_received(self, data: bytes) -> None:
        self._received += data
        if (body_at := self._received.find(b"\r\n\r\n") + 4) < 4:
            return
        length = self._received[:body_at].partition(b"content-length: ")[2].partition(b"\r")[0]
        if len(self._received) < body_at + int(length or 0):
            return
        if not self._received.startswith(b"HTTP/1.1 20"):
            self.done.set_exception(RuntimeError(self._received.decode()))
            return
        self._answers.latencies.append(time.perf_counter() - self._sent_at)
        if self._keep_bodies:
            self._answers.bodies.append(bytes(self._received[body_at:]))
        self._received.clear()
        self._send()

    def _send(self) -> None:
        if request := next(self._requests, None):
            self._sent_at = time.perf_counter()
            self._transport.write(request)
        else:
            self.done.set_result(None)
            self._transport.close()
