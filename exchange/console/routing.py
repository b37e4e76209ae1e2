"""How a page is declared, and the checks that every request passes on its way to one."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeVar

from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from exchange.api.call import exchange_of
from exchange.api.idempotency import Replay
from exchange.api.limits import RateLimiter
from exchange.console.messages import worded_problem
from exchange.console.posted import Posted, read_fields
from exchange.console.protection import SESSION_COOKIE, read_cookie, require_form_token, require_own_site
from exchange.console.rendering import url
from exchange.console.sessions import SignedIn, find_session
from exchange.console.visit import Done, Visit
from exchange.errors import Conflict, DeadlineExceeded, InvalidInput, NotCertified, NotFound, TooLarge

Handler = Callable[..., Response]
Endpoint = Callable[[Request], Awaitable[Response]]
Declared = TypeVar("Declared", bound=Handler)

ANYONE = ("admin", "publisher", "advertiser")
MENDABLE = (ValidationError, InvalidInput, Conflict, NotFound, TooLarge, DeadlineExceeded, NotCertified)
"""Refusals after which a form is shown again."""


class SignInFirst(Exception):
    def __init__(self, request: Request) -> None:
        wanted = url(request.scope["path"], **request.query_params) if request.method == "GET" else "/"
        self.response = RedirectResponse(url("/sign-in", next=None if wanted == "/" else wanted), 303)


class _Bare:
    """Starlette gives a plain function the API's exception handlers. This lets its errors reach the console's."""

    def __init__(self, endpoint: Endpoint | Handler) -> None:
        self._endpoint = endpoint

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        if inspect.iscoroutinefunction(self._endpoint):
            response = await self._endpoint(request)
        else:
            response = await run_in_threadpool(self._endpoint, request)
        await response(scope, receive, send)


class Pages:
    """A module's routes. A handler takes the visit and the path's parameters."""

    def __init__(self) -> None:
        self.routes: list[Route] = []

    def get(self, path: str, *roles: str) -> Callable[[Declared], Declared]:
        def declare(handler: Declared) -> Declared:
            def show(request: Request) -> Response:
                return handler(Visit(request, admit(request, *roles), Posted({})), **request.path_params)

            self.add("GET", path, handler.__name__, show)
            return handler

        return declare

    def post(self, path: str, *roles: str, page: Handler) -> Callable[[Declared], Declared]:
        """`page` is where the form stands. It is shown again, with the same parameters, if the form is refused."""

        def declare(handler: Declared) -> Declared:
            async def submit(request: Request) -> Response:
                session = await run_in_threadpool(admit, request, *roles)
                visit = Visit(request, session, Posted(read_fields(await request.body())))
                return await run_in_threadpool(handle_form, visit, handler, page)

            self.add("POST", path, handler.__name__, submit)
            return handler

        return declare

    def add(self, method: str, path: str, name: str, endpoint: Endpoint | Handler) -> None:
        """A route that makes its own checks."""
        self.routes.append(Route(path, _Bare(endpoint), methods=[method], name=f"console_{name}"))


def session_of(request: Request) -> SignedIn | None:
    return find_session(exchange_of(request).database, read_cookie(request, SESSION_COOKIE))


def admit(request: Request, *roles: str) -> SignedIn:
    if request.method == "POST":
        require_own_site(request)
    if (session := session_of(request)) is None:
        raise SignInFirst(request)
    request.state.account_id = session.caller.id
    exchange_of(request).shared(RateLimiter).admit(session.caller.id)
    session.caller.require(*roles)
    if "\0" in request.scope["path"] or b"%00" in request.scope["query_string"]:
        raise NotFound("page")
    return session


def handle_form(visit: Visit, handler: Handler, page: Handler) -> Response:
    require_form_token(visit.session.token, visit.posted.token)
    try:
        if once := visit.call.idempotency:
            with visit.read() as db:
                once.replay_if_answered(db)
        return handler(visit, **visit.request.path_params)
    except Replay as replay:
        return visit.answer(Done.model_validate_json(bytes(replay.response.body)))
    except MENDABLE as error:
        return show_again(visit, page, error)


def show_again(visit: Visit, page: Handler, error: Exception) -> Response:
    problem = worded_problem(error, visit.exchange.settings.currency)
    return page(replace(visit, problem=problem), **visit.request.path_params)
