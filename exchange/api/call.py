"""One authenticated request: who is calling, and the one way in which a route commits."""

from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, TypeVar

from fastapi import Depends, FastAPI, Query, Request, Security
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel
from sqlalchemy.orm import Session

from exchange.api.idempotency import Idempotency, request_digest
from exchange.api.limits import RateLimiter
from exchange.errors import InvalidInput, Unauthenticated
from exchange.market.accounts.keys import authenticate
from exchange.market.accounts.schemas import Role
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import MAX_PAGE, Paging
from exchange.market.core.schemas import Id

Answer = TypeVar("Answer", bound=BaseModel)

_MAX_IDEMPOTENCY_KEY = 255
_bearer = HTTPBearer(auto_error=False, description="An account's API key. A route lists the roles that may call it.")


@dataclass(frozen=True)
class Call:
    exchange: Exchange
    caller: Caller
    api_key: str = field(repr=False)
    idempotency: Idempotency | None = None

    def read(self) -> AbstractContextManager[Session]:
        return self.exchange.database.read()

    def commit(self, work: Callable[[Session], Answer], *, secret: bool = False) -> Answer:
        """Run `work` in one transaction, once per idempotency key. Pass `secret` if its answer holds a key."""

        def once(db: Session) -> Answer:
            if self.idempotency:
                self.idempotency.claim(db)
            answer = work(db)
            if self.idempotency:
                self.idempotency.keep(db, answer.model_dump_json().encode(), secret=secret)
            return answer

        return self.exchange.database.write(once)

    def answer(self, answer: Answer) -> Answer:
        """End a POST that changes nothing."""
        return self.commit(lambda _: answer) if self.idempotency else answer

    def with_body(self, request: Request, body: bytes) -> "Call":
        """This call, bound to its idempotency key. Raises the earlier answer if there is one."""
        if (key := request.headers.get("idempotency-key")) is None:
            return self
        if not 0 < len(key) <= _MAX_IDEMPOTENCY_KEY:
            raise InvalidInput(f"must have 1 to {_MAX_IDEMPOTENCY_KEY} characters", field="Idempotency-Key")
        status = request.scope["route"].status_code or 200
        idempotency = Idempotency(self.caller.id, key, request_digest(request, body), status, self.api_key)
        with self.read() as db:
            idempotency.replay_if_answered(db)
        return replace(self, idempotency=idempotency)


def exchange_of(request: Request) -> Exchange:
    exchange: Exchange = request.app.state.exchange
    return exchange


def call_by(*roles: Role, streams_body: bool = False) -> Callable[..., Awaitable[Call]]:
    """A dependency that admits these roles. A route that streams its body calls `with_body` itself."""

    async def admit(
        request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Security(_bearer, scopes=roles)]
    ) -> Call:
        if credentials is None:
            raise Unauthenticated("Send an API key in the header Authorization: Bearer KEY.")
        exchange, api_key = exchange_of(request), credentials.credentials
        body = await request.body() if request.method == "POST" and not streams_body else None

        def identify() -> Call:
            caller = authenticate(exchange.database, api_key)
            request.state.account_id = caller.id
            exchange.shared(RateLimiter).admit(caller.id)
            caller.require(*roles)
            call = Call(exchange, caller, api_key)
            return call if body is None else call.with_body(request, body)

        return await run_in_threadpool(identify)

    return admit


def list_roles_as_alternatives(app: FastAPI) -> None:
    """FastAPI puts a route's roles in one requirement, which OpenAPI reads as needing all of them at once."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        for methods in document["paths"].values():
            for operation in methods.values():
                if roles := roles_of(operation):
                    operation["security"] = [{_bearer.scheme_name: [role]} for role in roles]
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def roles_of(operation: dict[str, Any]) -> list[str]:
    """Who may call an operation of the OpenAPI document. Empty when it needs no key."""
    return sorted(role for requirement in operation.get("security", ()) for role in requirement[_bearer.scheme_name])


AdminCall = Annotated[Call, Depends(call_by("admin"))]
PublisherCall = Annotated[Call, Depends(call_by("publisher"))]
AdvertiserCall = Annotated[Call, Depends(call_by("advertiser"))]
BuyerOrAdminCall = Annotated[Call, Depends(call_by("advertiser", "admin"))]
AnyCall = Annotated[Call, Depends(call_by("admin", "publisher", "advertiser"))]


async def _paging(
    cursor: Id | None = None, limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100, newest_first: bool = False
) -> Paging:
    return Paging(cursor, limit, newest_first)


PagingQuery = Annotated[Paging, Depends(_paging)]
