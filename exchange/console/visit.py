"""One signed-in request: who it is from, what it asks for, and the one way in which a form commits."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy.orm import Session
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from exchange.api.call import Call, exchange_of
from exchange.api.idempotency import Idempotency
from exchange.api.problems import Problem
from exchange.console.forms import Forms
from exchange.console.posted import Posted
from exchange.console.rendering import render
from exchange.console.sessions import SignedIn, leave_message
from exchange.errors import NotFound
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import MAX_PAGE, Paging
from exchange.market.core.schemas import Page
from exchange.market.periods.schemas import PeriodView
from exchange.market.periods.service import list_periods

Row = TypeVar("Row")
Choice = TypeVar("Choice", bound=str)

ROWS_A_PAGE = 50
ALL_NEWEST_FIRST = Paging(limit=MAX_PAGE, newest_first=True)


def every(read: Callable[[Paging], Page[Row]]) -> list[Row]:
    """A whole list, for a form that would otherwise drop what is saved beyond its first page."""
    page = read(Paging(limit=MAX_PAGE))
    rows = list(page.data)
    while page.next_cursor:
        rows += (page := read(Paging(page.next_cursor, MAX_PAGE))).data
    return rows


class Done(BaseModel):
    """What a form did, and where to go next."""

    location: str
    message: str = ""
    warnings: list[str] = []
    api_key: str | None = None
    """A new key. It is shown in the answer itself, and never waits in the session."""


@dataclass(frozen=True)
class Slice(Generic[Row]):
    """One page of a list that is held whole."""

    rows: Sequence[Row]
    number: int
    start: int
    total: int


@dataclass(frozen=True)
class Visit:
    request: Request
    session: SignedIn
    posted: Posted
    problem: Problem | None = None
    """Why the posted form was refused, while its page is shown again."""

    @property
    def exchange(self) -> Exchange:
        return exchange_of(self.request)

    @property
    def caller(self) -> Caller:
        return self.session.caller

    @property
    def call(self) -> Call:
        """This visit as the API's routes take it. The session's token seals answers in place of the key."""
        digest, token = self.posted.digest, self.session.token
        once = Idempotency(self.caller.id, f"console {self.request.scope['path']} {digest}", digest, 303, token)
        return Call(self.exchange, self.caller, token, once if self.request.method == "POST" else None)

    def read(self) -> AbstractContextManager[Session]:
        return self.exchange.database.read()

    def query(self, name: str) -> str | None:
        return self.request.query_params.get(name, "").strip() or None

    def number(self, name: str) -> int | None:
        text = self.query(name) or ""
        return int(text) if text.isdecimal() and len(text) < 10 else None

    def choice(self, name: str, allowed: Sequence[Choice]) -> Choice | None:
        return next((choice for choice in allowed if choice == self.query(name)), None)

    def paging(self) -> Paging:
        return Paging(self.query("cursor"), ROWS_A_PAGE, newest_first=True)

    def slice(self, rows: Sequence[Row]) -> Slice[Row]:
        number = max(1, min(self.number("page") or 1, -(-len(rows) // ROWS_A_PAGE)))
        start = (number - 1) * ROWS_A_PAGE
        return Slice(rows[start : start + ROWS_A_PAGE], number, start, len(rows))

    def periods(self) -> list[PeriodView]:
        """The latest first."""
        with self.read() as db:
            periods = list_periods(self.exchange, db, ALL_NEWEST_FIRST).data
        return sorted(periods, key=lambda period: period.starts_on, reverse=True)

    def chosen_period(self, periods: Sequence[PeriodView]) -> PeriodView | None:
        """The one that was asked for, or else the next to begin, or else the latest that trades."""
        if wanted := self.posted.text("period_id") or self.query("period"):
            if (period := next((period for period in periods if period.id == wanted), None)) is None:
                raise NotFound("period")
            return period
        upcoming = [period for period in reversed(periods) if period.state == "upcoming"]
        return next(iter([*upcoming, *(period for period in periods if period.trading), *periods]), None)

    def page(self, template: str, /, **context: Any) -> Response:
        if self.session.message:
            self.exchange.database.write(lambda db: leave_message(db, self.session.token, None))
        forms = Forms(self.session.token, self.posted, self.problem)
        status = self.problem.status if self.problem else 200
        return render(self.request, template, self.session, forms, status, **context)

    def commit(self, work: Callable[[Session], Done]) -> Response:
        """Run `work` in one transaction, and only once however often its form is sent."""

        def with_message(db: Session) -> Done:
            done = work(db)
            if done.message and not done.api_key:
                leave_message(db, self.session.token, done.model_dump(include={"message", "warnings"}))
            return done

        return self.answer(self.call.commit(with_message, secret=True))

    def act(self, work: Callable[[Session], object], location: str, message: str) -> Response:
        """`commit`, for work whose result does not decide what is shown next."""

        def then_go(db: Session) -> Done:
            work(db)
            return Done(location=location, message=message)

        return self.commit(then_go)

    def answer(self, done: Done) -> Response:
        return self.page("accounts/new_key.html", done=done) if done.api_key else RedirectResponse(done.location, 303)
