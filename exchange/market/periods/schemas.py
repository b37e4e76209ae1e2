from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Annotated, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field

from exchange.engine.targeting.statements import StatementJson
from exchange.market.core.schemas import Amount, Body, Day, Money, Name, Targeting, View

Mode = Literal["periodic", "continuous"]

MAX_DAYS = 366
MAX_GOODS = 4_000

_time_zones = cache(available_timezones)


def _known_zone(name: str) -> str:
    if name == "localtime" or name not in _time_zones():
        raise ValueError("is not a time zone; use a name such as America/Detroit or UTC")
    return name


class PeriodTerms(Body):
    schedule: Name | None = None
    """When to clear, as five cron fields read in the period's time zone. Null for never."""
    offer_lifetime_seconds: int = Field(86_400, ge=1, le=30 * 86_400)
    max_goods: int = Field(2_000, ge=1, le=MAX_GOODS)
    pinned_goods: list[Targeting] = Field([], max_length=1_000)
    """Statements that are goods whatever the demand."""


class NewPeriod(PeriodTerms):
    name: Name
    starts_on: Day
    ends_on: Day
    """Inclusive."""
    time_zone: Annotated[Name, AfterValidator(_known_zone)] = "UTC"
    mode: Mode = "periodic"
    firm_only: bool = False
    """Admit only firm demand, so that nobody can raise prices and then decline."""
    shortfall_penalty: Annotated[Amount, Field(le=1)] = Decimal(0)
    """The share of its price that a publisher pays the buyer for each impression that it fails to deliver."""
    cancellation_days: Annotated[int, Field(ge=0, le=MAX_DAYS, strict=True)] | None = 14
    """A buyer may cancel for free until so many days before its flight. Null, the default if `firm_only`, is never."""
    cancellation_share: Annotated[Amount, Field(le=1)] | None = None
    """After that it may cancel for this share of the price of what is undelivered, and it owes the same share of what
    it leaves unused by pausing or giving no creative. With null it cannot cancel then, and owes nothing."""


class PeriodChange(PeriodTerms):
    """Only the fields that are sent change."""

    name: Name | None = None


class CancellationTerms(View):
    """The period's terms, for one flight."""

    free_until: date | None = None
    """The last day on which the buyer may cancel for free. Null if there is none."""
    share: Money | None = None
    """Of the price of what it cancels after that, or leaves unused. Null if it cannot cancel then."""


class PeriodView(View):
    id: str
    name: str
    starts_on: date
    ends_on: date
    time_zone: str
    starts_at: datetime
    ends_at: datetime
    mode: Mode
    firm_only: bool = False
    shortfall_penalty: Money = Decimal(0)
    cancellation_days: int | None = None
    cancellation_share: Money | None = None
    state: Literal["upcoming", "running", "ended", "settled"]
    trading: bool
    replay: bool
    """The period was already over when it was opened. It trades until it is settled, for back-tests."""
    currency: str
    tick: Money
    fee: Money
    """The exchange's share of what advertisers pay."""
    schedule: str | None
    next_clearing_at: datetime | None
    offer_lifetime_seconds: int
    max_goods: int
    pinned_goods: list[StatementJson]
    rate_card_version: int
