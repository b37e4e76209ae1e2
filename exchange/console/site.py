"""The console as the application that answers whatever the API does not."""

from contextlib import suppress

from fastapi import FastAPI
from sqlalchemy.exc import SQLAlchemyError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from exchange.api.call import exchange_of
from exchange.api.observing import skip_log_line
from exchange.console.forms import Forms
from exchange.console.messages import worded_problem
from exchange.console.pages import (
    access,
    accounts,
    activity,
    blocks,
    buying,
    campaigns,
    clearings,
    contracts,
    delivery,
    inventory,
    logs,
    offers,
    overview,
    periods,
    prices,
    sales,
    statement,
    vocabulary,
)
from exchange.console.protection import PAGE_HEADERS
from exchange.console.reference import Reference
from exchange.console.rendering import STATIC, render
from exchange.console.routing import Pages, SignInFirst, session_of
from exchange.errors import InvalidInput, NotFound

_MODULES = (
    access,
    overview,
    prices,
    campaigns,
    buying,
    offers,
    contracts,
    delivery,
    sales,
    logs,
    inventory,
    blocks,
    vocabulary,
    statement,
    periods,
    clearings,
    accounts,
    activity,
)
PAGE_ROUTES = [route for module in _MODULES for route in module.pages.routes]

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_STATIC_FILES = {file.name: file for file in STATIC.iterdir() if file.suffix in _MEDIA_TYPES}


def add_console(api: FastAPI) -> None:
    """As the router's last resort, the console costs the API's requests nothing and leaves its 404s and 405s alone."""
    api.router.default = _Console(api.router.default, Reference(api))


class _Console:
    def __init__(self, api_not_found: ASGIApp, reference: Reference) -> None:
        self._api_not_found = api_not_found
        public = Pages()
        public.add("GET", "/docs", "docs", reference.page)
        public.add("GET", "/static/{name}", "static", _static_file)
        self._router = Router([*PAGE_ROUTES, *public.routes])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or f"{scope['path']}/".startswith("/v1/"):
            return await self._api_not_found(scope, receive, send)
        started = False

        async def send_confined(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started, headers = True, MutableHeaders(scope=message)
                for name, value in PAGE_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            return await self._router(scope, receive, send_confined)
        except SignInFirst as first:
            response: Response = first.response
        except Exception as error:
            if started:
                raise
            cause = InvalidInput("The connection closed early.") if isinstance(error, ClientDisconnect) else error
            response = await run_in_threadpool(_error_page, Request(scope), cause)
        return await response(scope, receive, send_confined)


def _error_page(request: Request, error: Exception) -> Response:
    problem, session = worded_problem(error, exchange_of(request).settings.currency), None
    with suppress(SQLAlchemyError):
        session = session_of(request) if problem.status < 500 else None
    forms = Forms(session.token if session else "")
    response = render(request, "error.html", session, forms, problem.status, problem=problem)
    response.headers.update(getattr(error, "headers", None) or {})
    return response


async def _static_file(request: Request) -> Response:
    if (file := _STATIC_FILES.get(request.path_params["name"])) is None:
        raise NotFound("file")
    skip_log_line(request.scope)
    lasting = "max-age=31536000, immutable" if "v" in request.query_params else "no-cache"
    return FileResponse(file, headers={"Cache-Control": lasting}, media_type=_MEDIA_TYPES[file.suffix])
