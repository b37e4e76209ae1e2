"""Every failure as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import ConfigDict
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException

from exchange.errors import (
    Code,
    Conflict,
    Forbidden,
    InvalidInput,
    NotFound,
    Refusal,
    TooLarge,
    TooManyRequests,
    Unauthenticated,
)
from exchange.infra.database import is_outage
from exchange.market.core.schemas import View

log = logging.getLogger(__name__)

MAX_FAULTS = 20
_STATUS = {
    Unauthenticated: 401,
    Forbidden: 403,
    NotFound: 404,
    Conflict: 409,
    TooLarge: 413,
    TooManyRequests: 429,
}
_ROUTER_CODES: dict[int, Code] = {404: "not_found", 405: "method_not_allowed"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


class FieldFault(View):
    field: str
    detail: str


class Problem(View):
    """An RFC 9457 problem document. Some codes add members of their own."""

    model_config = ConfigDict(extra="allow")

    type: str = "about:blank"
    title: str
    status: int
    code: str
    """Stable: programs may rely on it."""
    detail: str
    errors: list[FieldFault]


_PROBLEM_SCHEMA = Problem.model_json_schema()
_PROBLEM_SCHEMA["properties"]["errors"]["items"] = _PROBLEM_SCHEMA.pop("$defs")["FieldFault"]
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": "A refusal. Nothing was stored.",
        "content": {"application/problem+json": {"schema": _PROBLEM_SCHEMA}},
    }
}


class ProblemResponse(JSONResponse):
    media_type = "application/problem+json"

    def __init__(self, problem: Problem, headers: Mapping[str, str] | None = None) -> None:
        all_headers = {**_HEADERS.get(problem.status, {}), **(headers or {})}
        super().__init__(problem.model_dump(mode="json"), problem.status, all_headers)


def problem_of(error: Exception) -> Problem:
    match error:
        case Refusal():
            faults = [(error.field, error.detail)] if error.field else []
            return _problem(_STATUS.get(type(error), 422), error.code, str(error), faults, **error.facts)
        case RequestValidationError():
            return problem_of_faults(error.errors())
        case HTTPException() if isinstance(error.__cause__, Refusal):  # FastAPI wraps what a body's read raises.
            return problem_of(error.__cause__)
        case HTTPException():
            return _problem(error.status_code, _ROUTER_CODES.get(error.status_code, "bad_request"), error.detail)
    if is_outage(error):
        log.warning("the database is unavailable", extra={"cause": type(error).__name__})
        return _problem(503, "unavailable", "The database is unavailable. Try again with the same Idempotency-Key.")
    log.error("a request crashed", exc_info=error)
    return _problem(500, "internal_error", "The exchange met a fault. Its log has the cause, under the request's id.")


def problem_of_faults(found: Sequence[Mapping[str, Any]]) -> Problem:
    """A problem from pydantic's list of errors."""
    faults = [field_fault(error) for error in found[:MAX_FAULTS]]
    return _problem(422, InvalidInput.code, "; ".join(f"{field}: {detail}" for field, detail in faults), faults)


def field_fault(error: Mapping[str, Any]) -> tuple[str, str]:
    place = error["loc"]
    cause = error.get("ctx", {}).get("error")
    if error["type"] == "json_invalid":
        return "body", f"is not valid JSON: {cause} at character {place[-1]}"
    if len(place) > 1 and place[0] in ("body", "query", "path", "header"):
        place = place[1:]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if isinstance(cause, InvalidInput):
        return field + cause.field, cause.detail
    if isinstance(error.get("input"), bytes):
        return field, "must be JSON, sent with the header Content-Type: application/json"
    return field, str(error["msg"]).removeprefix("Value error, ")


def _problem(status: int, code: Code, detail: str, faults: Sequence[tuple[str, str]] = (), **facts: Any) -> Problem:
    listed = [FieldFault(field=_encodable(field), detail=_encodable(reason)) for field, reason in faults]
    title = HTTPStatus(status).phrase
    return Problem(title=title, status=status, code=code, detail=_encodable(detail), errors=listed, **facts)


def _encodable(text: str) -> str:
    """Messages quote the caller, whose JSON may hold half of a surrogate pair."""
    return text.encode(errors="backslashreplace").decode()


def answer_with_problems(app: FastAPI) -> None:
    async def respond(request: Request, error: Exception) -> ProblemResponse:
        return ProblemResponse(problem_of(error), getattr(error, "headers", None))

    for kind in (Refusal, RequestValidationError, HTTPException, SQLAlchemyError):
        app.add_exception_handler(kind, respond)
