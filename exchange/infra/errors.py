"""The ways in which the exchange refuses a request. Each has a stable `code` and carries its facts."""

from typing import Any


class Refusal(Exception):
    code = "refused"

    def __init__(self, detail: str, *, code: str | None = None, field: str | None = None, **facts: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.code = code or self.code
        self.field = field
        self.facts = facts

    def __str__(self) -> str:
        return f"{self.field}: {self.detail}" if self.field else self.detail


class Invalid(Refusal):
    code = "invalid_input"


class Unauthenticated(Refusal):
    code = "unauthenticated"


class Forbidden(Refusal):
    code = "forbidden"


class NotFound(Refusal):
    code = "not_found"

    def __init__(self, noun: str, *, field: str | None = None) -> None:
        super().__init__(f"There is no such {noun}.", field=field)


class Conflict(Refusal):
    code = "conflict"


class TooLarge(Refusal):
    code = "too_large"


class TooManyRequests(Refusal):
    code = "too_many_requests"
