from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field, StrictBool
from pydantic_core import PydanticCustomError

from exchange.engine.targeting.statements import StatementJson
from exchange.market.core.schemas import (
    MAX_LINES,
    Body,
    Dated,
    Id,
    Impressions,
    Money,
    Name,
    PositiveAmount,
    PositiveCpm,
    Rho,
    Targeting,
    View,
)

Goal = Literal["budget", "impressions"]


class Targeted(Body):
    targeting: Targeting


Entry = TypeVar("Entry", bound=Targeted)


def _distinct(entries: Sequence[Targeted]) -> Sequence[Targeted]:
    first_seen: dict[object, int] = {}
    for position, entry in enumerate(entries):
        key = entry.targeting, *((entry.starts_on, entry.ends_on) if isinstance(entry, Dated) else ())
        if (first := first_seen.setdefault(key, position)) != position:
            raise PydanticCustomError("same_targeting", f"entries {first} and {position} have the same targeting")
    return entries


Lines = Annotated[list[Entry], Field(min_length=1, max_length=MAX_LINES), AfterValidator(_distinct)]


PublisherIds = Annotated[list[Id], Field(max_length=1_000)]


class PublisherChoice(Body):
    only_publishers: Annotated[PublisherIds, Field(min_length=1)] | None = None
    """Buy from these accounts alone. It takes the place of `except_publishers`, and null lifts it."""
    except_publishers: PublisherIds | None = None
    """Buy from all but these. Either list binds new offers and purchases, and contracts stand."""


class NewCampaign(PublisherChoice):
    name: Name


class CampaignChange(PublisherChoice):
    """Only the fields that are sent change."""

    name: Name | None = None
    paused: StrictBool | None = None
    """Stop its ads. Its stock stays booked, and its demand stays open."""


class CampaignView(View):
    id: str
    advertiser_id: str
    name: str
    created_at: datetime
    paused: bool = False
    only_publishers: list[str] | None = None
    except_publishers: list[str] | None = None


class WantedLine(Targeted, Dated):
    impressions: Impressions


class Price(Targeted):
    cpm: PositiveCpm


class PricedLine(WantedLine, Price):
    pass


class NewDemand(Dated):
    period_id: Id
    lines: Lines[WantedLine] | None = None
    """What you would buy at the prices in force. Leave it out to spend `budget` by the campaign's utility."""
    budget: PositiveAmount | None = None
    """By default, what the lines cost now, or with a `goal` of impressions what they cost at `max_cpm`."""
    max_cpm: PositiveCpm | None = None
    """The most that you will pay per thousand: on average, or with a `goal` of impressions on each line."""
    goal: Goal = "budget"
    """`budget` spends it all. `impressions` buys each line's while its price is under `max_cpm`, and never more."""
    min_impressions: Impressions | None = None
    """Make no offer of fewer, over all the lines."""
    firm: bool = False
    """The offer becomes a contract at once."""


class LineView(View):
    targeting: StatementJson
    impressions: int
    cpm: Money | None
    """Null for a line with no supply."""
    starts_on: date | None = None
    ends_on: date | None = None
    """Both are null for the whole period."""


class DemandView(View):
    id: str
    campaign_id: str
    period_id: str
    state: Literal["open", "replaced", "withdrawn", "answered", "purchased"]
    lines: list[LineView]
    budget: Money
    max_cpm: Money | None
    goal: Goal = "budget"
    min_impressions: int | None = None
    firm: bool = False
    rate_card_version: int
    created_at: datetime
    starts_on: date | None = None
    ends_on: date | None = None
    """As they were given."""
    order_id: str | None = None


class CheckedLine(LineView):
    matched: int
    available: int


class SubmittedDemand(DemandView):
    lines: list[CheckedLine]  # type: ignore[assignment]
    warnings: list[str]


class WeightedItem(Targeted):
    weight: float = Field(ge=0, le=1e12)


class StatedUtility(Body):
    rho: Rho
    """1 buys only the best value, 0 keeps each item's share of the budget, and -10 keeps nearly the same mix."""
    items: Lines[WeightedItem]


class ItemView(View):
    targeting: StatementJson
    weight: float


class UtilityView(View):
    rho: float
    identified: bool
    """False while `rho` is only the exchange's assumption."""
    stated: bool
    """The advertiser gave `rho`, so observations do not change it."""
    items: list[ItemView]
    summary: str
    notes: list[str]


class WhatIfLine(View):
    targeting: StatementJson
    cpm: Money
    last_cpm: Money
    last_impressions: int


class WhatIfQuestion(View):
    """What would you buy with this budget at these prices? The answer binds you to nothing."""

    budget: Money
    lines: list[WhatIfLine]


class WhatIfAnswer(Body):
    lines: Lines[PricedLine]


class PreviewRequest(Body):
    budget: PositiveAmount
    max_cpm: PositiveCpm | None = None
    period_id: Id | None = None
    """The period whose prices apply to items that `prices` leaves out."""
    prices: list[Price] = Field([], max_length=MAX_LINES)


class PreviewView(View):
    lines: list[LineView]
    total: Money
