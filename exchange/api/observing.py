"""Around every request: an id, a line in the log, its metrics, and a problem document if it crashes."""

import logging
import os
import re
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from exchange.api.metrics import Metrics
from exchange.api.problems import ProblemResponse, problem_of
from exchange.infra.logging import log_context
from exchange.market.core.context import Exchange

log = logging.getLogger("exchange.requests")

_HEADER = b"x-request-id"
_PLAIN_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}").fullmatch
_OUR_ID = re.compile(r"[a-z]{3}_[0-9a-f]{24}").fullmatch


def skip_log_line(scope: Scope) -> None:
    """For a request that comes too often to be worth a line when it succeeds. The metrics still count it."""
    scope["exchange.quiet"] = True


class Observer:
    """Plain ASGI and only a few microseconds, because every ad decision passes through it."""

    def __init__(self, app: ASGIApp, exchange: Exchange) -> None:
        self._app = app
        self._metrics = exchange.shared(Metrics)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started_at, request_id, status = perf_counter(), _request_id(scope), 0
        token = log_context.set({"request_id": request_id.decode()})

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (_HEADER, request_id)]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception as error:
            if status:
                raise
            await ProblemResponse(problem_of(error))(scope, receive, send_with_id)
        finally:
            seconds = perf_counter() - started_at
            operation = getattr(scope.get("route"), "name", "unknown")
            self._metrics.count_request(operation, status, seconds)
            if (status >= 400 or "exchange.quiet" not in scope) and log.isEnabledFor(logging.INFO):
                _log_request(scope, operation, status, seconds)
            log_context.reset(token)
        return None


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == _HEADER and _PLAIN_REQUEST_ID(value):
            return bytes(value)
    return os.urandom(10).hex().encode()


def _log_request(scope: Scope, operation: str, status: int, seconds: float) -> None:
    """A path or query may hold a signed token or a misplaced key, so only our own ids are taken from it."""
    ids = {name: value for name, value in scope.get("path_params", {}).items() if _OUR_ID(str(value))}
    facts = {
        "method": scope["method"],
        "operation": operation,
        "status": status,
        "milliseconds": round(seconds * 1_000, 1),
        "caller_id": scope.get("state", {}).get("account_id"),
    }
    log.info("request", extra=facts | ids)
