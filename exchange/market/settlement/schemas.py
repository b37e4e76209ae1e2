from datetime import date
from decimal import Decimal
from typing import Literal

from pydantic import Field

from exchange.market.core.schemas import Amount, Body, Money, Note, View


class NewSettlement(Body):
    early: bool = False
    """End the period now, though it has days left to run."""
    dry_run: bool = False
    """Work out the amounts and the doubts, and change nothing."""


class Doubt(View):
    """Something to ask a publisher about before settling."""

    kind: Literal["no_delivery", "over_forecast", "over_counted", "after_cancellation"]
    booking_id: str
    publisher_id: str
    day: date | None
    amount: Money
    """How much of the bill depends on it."""
    detail: str


class PublisherOutcome(View):
    """How settling would judge one publisher's guaranteed bookings."""

    publisher_id: str
    publisher: str
    billed: Money
    """Before the fee and the penalty."""
    penalty: Money
    owed_impressions: int
    short_impressions: int
    limited: bool
    """Less of its stock would be on sale."""


class SettlementResult(View):
    """The result of a settlement's job."""

    period_id: str
    billed: Money
    paid_to_publishers: Money
    fees: Money
    penalties: Money = Decimal(0)
    """For shortfalls. They are already taken off `billed` and `paid_to_publishers`."""
    dry_run: bool = False
    doubts: list[Doubt] = Field([])
    """Of a dry run: the 200 with the largest amounts."""
    publishers: list[PublisherOutcome] = Field([])
    """Of a dry run."""


class Cancellation(Body):
    reason: Note
    part: Literal["at_risk", "all"] | None = None
    """For an advertiser. By default `at_risk` if anything is or was cancelled as such, and otherwise `all`."""
    max_fee: Amount | None = None
    """Cancel nothing if the `cancellation_fee` would be more."""
