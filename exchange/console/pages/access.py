"""Signing in and out."""

import re

from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from exchange.api.call import exchange_of
from exchange.api.problems import Problem, problem_of
from exchange.console.forms import Forms
from exchange.console.posted import Posted, read_fields
from exchange.console.protection import (
    SESSION_COOKIE,
    SIGN_IN_COOKIE,
    read_cookie,
    require_form_token,
    require_own_site,
    set_cookie,
)
from exchange.console.rendering import render
from exchange.console.routing import ANYONE, Pages, session_of
from exchange.console.sessions import end_session, new_token, start_session
from exchange.console.visit import Visit
from exchange.errors import InvalidInput, Unauthenticated
from exchange.market.accounts.keys import authenticate

pages = Pages()

# Browsers read //host and /\host as another site, and skip tabs and line breaks on the way.
_OWN_PAGE = re.compile(r"/(?![/\\])[!-~]*").fullmatch


def sign_in_page(request: Request) -> Response:
    destination = _destination(request.query_params.get("next", ""))
    return RedirectResponse(destination, 303) if session_of(request) else _form(request, destination)


async def sign_in(request: Request) -> Response:
    require_own_site(request)
    posted = Posted(read_fields(await request.body()))
    require_form_token(read_cookie(request, SIGN_IN_COOKIE), posted.token)
    return await run_in_threadpool(_start, request, posted)


def _start(request: Request, posted: Posted) -> Response:
    database, destination = exchange_of(request).database, _destination(posted.text("next"))
    try:
        caller = authenticate(database, posted.text("key"))
    except Unauthenticated as error:
        return _form(request, destination, problem_of(InvalidInput(error.detail, field="key")))

    def replace_session(db: Session) -> str:
        end_session(db, read_cookie(request, SESSION_COOKIE))
        return start_session(db, caller)

    response = RedirectResponse(destination, 303)
    set_cookie(request, response, SESSION_COOKIE, database.write(replace_session))
    return response


def _form(request: Request, destination: str, problem: Problem | None = None) -> Response:
    """What was typed is a key, so this is the one form that does not show it again."""
    cookie = read_cookie(request, SIGN_IN_COOKIE) or new_token()
    forms = Forms(cookie, Posted({"_form": "/sign-in", "next": destination}), problem)
    response = render(request, "sign_in.html", None, forms, problem.status if problem else 200)
    set_cookie(request, response, SIGN_IN_COOKIE, cookie)
    return response


def _destination(wanted: str) -> str:
    return wanted if _OWN_PAGE(wanted) else "/"


pages.add("GET", "/sign-in", "sign_in_page", sign_in_page)
pages.add("POST", "/sign-in", "sign_in", sign_in)


@pages.post("/sign-out", *ANYONE, page=lambda visit: RedirectResponse("/", 303))
def sign_out(visit: Visit) -> Response:
    visit.exchange.database.write(lambda db: end_session(db, visit.session.token))
    response = RedirectResponse("/sign-in", 303)
    set_cookie(visit.request, response, SESSION_COOKIE, "")
    return response
