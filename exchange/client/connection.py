"""Requests, retries, pages and jobs: what every method of the client is made of."""

import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx
import orjson

from exchange.client.answers import Model, read_answer
from exchange.engine.control import Progress
from exchange.market.core.schemas import JobView

_PAUSES_BETWEEN_TRIES = (0.2, 1.0, 3.0)
_WORTH_RETRYING = (429, 502, 503, 504)
_LONGEST_POLL_SECONDS = 0.5
_PAGE_SIZE = 1_000
_CHUNK_BYTES = 1 << 20
_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS  # The ids that are labelled are often numbers.


class ExchangeError(Exception):
    """A refusal, a failed job, or no answer. `code` is stable, and `problem` is the whole problem document."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.code: str = problem["code"]
        self.detail: str = problem["detail"]
        self.status: int | None = problem.get("status")

    def __str__(self) -> str:
        return self.detail


def path(template: str, *ids: str) -> str:
    """A route with its ids filled in. Whatever an id holds, it stays one segment."""
    return template.format(*(quote(each, safe="").replace(".", "%2E") or "-" for each in ids))


def given(**fields: object) -> dict[str, Any]:
    """The fields that are not None, so that the server's defaults apply to the rest."""
    return {name: value for name, value in fields.items() if value is not None}


class Connection:
    def __init__(self, url: str, api_key: str, timeout: float) -> None:
        if not (api_key.isascii() and api_key.isprintable() and api_key.strip()):
            raise ExchangeError({"code": "unauthenticated", "detail": "An API key is one line of ASCII text."})
        self._url = url.rstrip("/")
        self._http = httpx.Client(headers={"Authorization": f"Bearer {api_key.strip()}"}, timeout=timeout)

    def close(self) -> None:
        self._http.close()

    def get(self, answer: type[Model], route: str, **query: object) -> Model:
        return _parse(answer, self.send("GET", route, query=query))

    def call(self, answer: type[Model], method: str, route: str, body: object = None) -> Model:
        return _parse(answer, self.send(method, route, body))

    def pages(self, item: type[Model], route: str, **query: object) -> Iterator[Model]:
        """Every item of a list."""
        query = {"limit": _PAGE_SIZE, **query}
        while True:
            page = orjson.loads(self.send("GET", route, query=query))
            yield from (read_answer(item, row) for row in page["data"])
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def download(self, route: str, **query: object) -> str:
        return self.send("GET", route, query=query).decode()

    def run(self, route: str, body: object, progress: Progress) -> dict[str, Any]:
        """Start a job, and wait for its result."""
        return self._result(self.call(JobView, "POST", route, body), progress)

    def run_on_file(
        self, route: str, file: str | PathLike[str], query: Mapping[str, object], progress: Progress
    ) -> dict[str, Any]:
        source = Path(file)
        size = source.stat().st_size
        boundary = uuid.uuid4().hex

        def form() -> Iterator[bytes]:
            name = re.sub(r"[\"\\\r\n]", "_", source.name.encode(errors="replace").decode())
            yield f'--{boundary}\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n'.encode()
            with source.open("rb") as opened:
                sent = 0
                while chunk := opened.read(_CHUNK_BYTES):
                    yield chunk
                    sent += len(chunk)
                    progress(sent / max(size, sent) / 2, "uploading")
            yield f"\r\n--{boundary}--\r\n".encode()

        started = self._request("POST", route, query, f"multipart/form-data; boundary={boundary}", form)
        return self._result(_parse(JobView, started), lambda share, step: progress(0.5 + share / 2, step))

    def send(self, method: str, route: str, body: object = None, query: Mapping[str, object] | None = None) -> bytes:
        content = None if body is None else orjson.dumps(body, default=_plain, option=_JSON_OPTIONS)
        return self._request(method, route, query or {}, "application/json", lambda: content)

    def _request(
        self,
        method: str,
        route: str,
        query: Mapping[str, object],
        media_type: str,
        content: Callable[[], bytes | Iterable[bytes] | None],
    ) -> bytes:
        headers = {"Content-Type": media_type} | ({"Idempotency-Key": uuid.uuid4().hex} if method == "POST" else {})
        pauses = iter(_PAUSES_BETWEEN_TRIES)
        while True:
            try:
                response = self._http.request(
                    method, f"{self._url}/v1{route}", params=given(**query), headers=headers, content=content()
                )
            except (httpx.TransportError, httpx.InvalidURL) as error:
                problem = {"code": "unreachable", "detail": f"No answer from {self._url}: {str(error) or repr(error)}"}
                may_retry = not isinstance(error, httpx.UnsupportedProtocol | httpx.InvalidURL)
            else:
                if response.is_success:
                    return response.content
                problem, may_retry = _problem(response), response.status_code in _WORTH_RETRYING
            if not may_retry or (pause := next(pauses, None)) is None:
                raise ExchangeError(problem)
            time.sleep(pause)

    def _result(self, job: JobView, progress: Progress) -> dict[str, Any]:
        pause = 0.02
        while job.finished_at is None:
            progress(job.progress, job.step or job.state)
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_POLL_SECONDS)
            job = self.get(JobView, path("/jobs/{}", job.id))
        if job.error:
            raise ExchangeError(job.error.model_dump())
        return job.result or {}


class Routes:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection


def _parse(answer: type[Model], content: bytes) -> Model:
    return read_answer(answer, orjson.loads(content))


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable):
        return list(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")


def _problem(response: httpx.Response) -> dict[str, Any]:
    if response.headers.get("content-type") == "application/problem+json":
        problem: dict[str, Any] = response.json()
        return problem
    detail = f"{response.url.netloc.decode()} answered {response.status_code}, and not as an exchange does."
    return {"code": "unexpected_answer", "detail": detail, "status": response.status_code}
