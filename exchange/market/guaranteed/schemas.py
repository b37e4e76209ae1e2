from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from pydantic import Field

from exchange.engine.targeting.statements import StatementJson
from exchange.market.campaigns.schemas import DemandView, Goal, Lines, LineView, PricedLine, WantedLine
from exchange.market.contracts.schemas import ContractState, OfferState
from exchange.market.core.schemas import (
    Body,
    Dated,
    Day,
    Id,
    Impressions,
    Money,
    PositiveAmount,
    PositiveCpm,
    PublisherShare,
    View,
)
from exchange.market.periods.schemas import CancellationTerms

MAX_REPORTED_ROWS = 5_000


class SoldFlight(View):
    starts_on: date
    ends_on: date
    impressions: int


class SoldLine(View):
    targeting: StatementJson
    impressions: int
    cpm: Money
    total: Money
    starts_on: date
    ends_on: date
    flights: list[SoldFlight]
    """The days that it gets. They leave out any that were asked for and cost more than it pays."""


class LeftOutLine(View):
    targeting: StatementJson
    reason: str
    """A stable code."""
    detail: str
    starts_on: date | None = None
    ends_on: date | None = None


class OfferView(View):
    id: str
    period_id: str
    campaign_id: str
    state: OfferState
    """`unfilled` means that the clearing had nothing for this demand; `left_out` says why."""
    created_at: datetime
    expires_at: datetime
    rate_card_version: int
    budget: Money
    total: Money
    lines: list[SoldLine]
    left_out: list[LeftOutLine]
    requested: list[LineView]
    """The demand that this answers, at the prices of its day."""
    at_risk_impressions: int
    """How many of its impressions the publishers' forecasts have stopped covering since it was made."""
    contract_id: str | None
    publishers: list[PublisherShare] = Field([])
    cancellation: CancellationTerms = CancellationTerms()


class NewPurchase(Dated):
    period_id: Id
    rate_card_version: int = Field(ge=0, le=10**9)
    lines: Lines[PricedLine]
    """Each pays the price at which its impressions are there, and never more than its `cpm`."""


class ContractView(View):
    """A publisher sees only its own share in `lines`, `total` and `billed`."""

    id: str
    offer_id: str
    period_id: str
    advertiser_id: str
    campaign_id: str
    state: ContractState
    lines: list[SoldLine]
    total: Money
    billed: Money | None
    """Known once it is settled or cancelled. What ran before a cancellation may add to it until settlement."""
    cancellation_reason: str | None
    created_at: datetime
    at_risk_impressions: int = 0
    """What forecasts no longer cover and no other stock could take. The advertiser may cancel it."""
    cancelled_impressions: int = 0
    """Of those in `lines`, what was at risk and has been cancelled. It is never billed, and uses no credit."""
    penalty: Money = Decimal(0)
    """What publishers paid the advertiser at settlement, for falling short."""
    paused: bool = False
    cancellation: CancellationTerms = CancellationTerms()
    cancellation_fee: Money | None = None
    """While it is active, what its buyer would pay beyond delivery to cancel now, or null if it cannot.
    Afterwards, the part of `billed` that is for impressions cancelled late or left unused."""


class NewOrder(Body):
    """An order on any days. Each period that they cross gets its part, in proportion to the days."""

    starts_on: Day
    ends_on: Day
    lines: Lines[WantedLine]
    max_cpm: PositiveCpm | None = None
    """The highest price. Required, unless the `goal` is a budget."""
    purchase: bool = False
    """Book it at once in continuous periods, all or nothing. Otherwise it becomes demand."""
    goal: Goal = "impressions"
    budget: PositiveAmount | None = None
    firm: bool = False


class OrderView(View):
    id: str
    campaign_id: str
    demands: list[DemandView]
    """One for each period, the earliest first."""
    contracts: list[ContractView]
    warnings: list[str] = Field([])
    """Given when it is placed."""


class BookingView(View):
    id: str
    contract_id: str
    period_id: str
    publisher_id: str
    publisher: str
    advertiser: str
    campaign: str
    state: Literal["booked", "cancelled", "settled"]
    starts_on: date
    ends_on: date
    time_zone: str
    targeting: StatementJson
    impressions: int
    cpm: Money
    total: Money
    delivered: int
    at_risk_impressions: int
    """How many of them the publisher's latest forecast does not cover."""
    reported: int = 0
    """By the publisher. On each day, `delivered` has the higher of this and `counted`."""
    counted: int = 0
    """By the exchange, from billing notices."""
    cancelled_impressions: int = 0
    """What was at risk and has been cancelled. It is never billed."""
    paused: bool = False
    """By its buyer."""


class ReportedDay(Body):
    booking_id: Id
    day: Day
    """In the period's time zone."""
    impressions: Impressions
    """The whole day's. It replaces any earlier report of that day."""


class DeliveryReport(Body):
    rows: list[ReportedDay] = Field(min_length=1, max_length=MAX_REPORTED_ROWS)


class DeliveryReceipt(View):
    delivered: dict[str, int]
    """For each booking in the report, its impressions so far."""
