"""Limits on how much and how often a caller may send."""

import threading
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from exchange.errors import TooLarge, TooManyRequests
from exchange.infra.settings import Settings
from exchange.market.core.context import Exchange

_BURST_SECONDS = 2


class RateLimiter:
    """A token bucket per account, in each process."""

    def __init__(self, exchange: Exchange) -> None:
        self._rate = exchange.settings.requests_per_second
        self._burst = max(1.0, self._rate * _BURST_SECONDS)
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def admit(self, account_id: str) -> None:
        with self._lock:
            moment = time.monotonic()
            tokens, filled_at = self._buckets.get(account_id, (self._burst, moment))
            tokens = min(self._burst, tokens + (moment - filled_at) * self._rate)
            if tokens < 1:
                raise TooManyRequests(f"An account may make {self._rate:g} requests a second.")
            self._buckets[account_id] = tokens - 1, moment


def allow_upload(scope: Scope) -> None:
    """Let this request's body be as large as a log may be. Call it once the caller is known, before reading."""
    scope["exchange.upload"] = True


class BodyLimit:
    """Refuses a body at its first read if it is declared too long, and otherwise as soon as it proves to be."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        received = 0

        def check(size: int) -> None:
            limit = self._settings.max_upload_bytes if "exchange.upload" in scope else self._settings.max_body_bytes
            if size > limit:
                raise TooLarge(f"The body is larger than the limit of {limit:,} bytes.")

        async def receive_within_limit() -> Message:
            nonlocal received
            if not received:
                check(int(Headers(scope=scope).get("content-length", 0)))
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        return await self._app(scope, receive_within_limit, send)
