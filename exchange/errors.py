"""The ways in which the exchange refuses or gives up. Each has a stable `code` and carries its facts."""

import re
from collections.abc import Mapping
from typing import Any, Literal

Code = Literal[
    "bad_request",
    "booking_closed",
    "booking_not_running",
    "conflict",
    "contract_closed",
    "contract_settled",
    "credit_limit_exceeded",
    "deadline_exceeded",
    "demand_not_open",
    "forbidden",
    "idempotency_conflict",
    "incompatible_log",
    "internal_error",
    "interrupted",
    "invalid_input",
    "last_key",
    "market_moved",
    "method_not_allowed",
    "no_supply",
    "no_utility",
    "not_certified",
    "not_continuous",
    "not_enough_stock",
    "not_found",
    "nothing_to_ask",
    "notice_expired",
    "offer_accepted",
    "offer_at_risk",
    "offer_declined",
    "offer_expired",
    "offer_unfilled",
    "overlapping_log",
    "period_closed",
    "period_has_trade",
    "period_not_ended",
    "period_not_running",
    "plan_failed",
    "price_changed",
    "respelling_harms",
    "sale_cancelled",
    "sale_closed",
    "sale_closing",
    "sale_exists",
    "sale_full",
    "sale_settled",
    "stale_rate_card",
    "too_large",
    "too_many_creatives",
    "too_many_keys",
    "too_many_requests",
    "unauthenticated",
    "unavailable",
    "unexpected_answer",
    "unknown_attribute",
    "unknown_value",
    "unreachable",
    "upload_lost",
]
"""Every code that a program can meet. All are public, and `docs/api.md` lists them."""


class Refusal(Exception):
    """A failure whose `detail` is written for the user. `field` names the place, such as `buyers[3].rho`.

    Any message puts the name of an input between backticks, so that a command can show its flag and a page its label.
    """

    code: Code

    def __init__(self, detail: str, field: str = "", *, code: Code | None = None, **facts: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.field = field
        self.code = code or self.code
        self.facts = facts

    def __str__(self) -> str:
        return f"{self.field}: {self.detail}" if self.field else self.detail


class InvalidInput(Refusal, ValueError):
    code = "invalid_input"


class Unauthenticated(Refusal):
    code = "unauthenticated"


class Forbidden(Refusal):
    code = "forbidden"


class NotFound(Refusal):
    code = "not_found"

    def __init__(self, noun: str, field: str = "") -> None:
        super().__init__(f"There is no such {noun}.", field)


class Conflict(Refusal):
    code: Code = "conflict"


class TooLarge(Refusal):
    code = "too_large"


class TooManyRequests(Refusal):
    code = "too_many_requests"


class DeadlineExceeded(Refusal):
    code = "deadline_exceeded"


class NotCertified(Refusal):
    """A solver ended on a result that fails its optimality conditions."""

    code = "not_certified"


def naming_inputs(message: str, names: Mapping[str, str]) -> str:
    """The message with each input that it marks called by its name in `names`, if it has one there."""
    return re.sub(r"`(\w+)`", lambda marked: names.get(marked[1], marked[0]), message)
