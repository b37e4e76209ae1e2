from datetime import date
from typing import Literal

from pydantic import Field

from exchange.engine.targeting.statements import StatementJson
from exchange.market.core.schemas import Body, Cpm, Impressions, Money, Page, Targeting, View
from exchange.market.prices.schemas import PriceView

MAX_LOTS = 10_000

Scenario = Literal["low", "expected", "high"]


class NewFloorRule(Body):
    targeting: Targeting
    cpm: Cpm


class NewFloors(Body):
    """The least that the publisher takes per thousand, after the exchange's fee."""

    default_cpm: Cpm
    rules: list[NewFloorRule] = Field([], max_length=200)
    """Stock that satisfies any rule has the highest such rule's floor, and not the default."""


class FloorsView(View):
    default_cpm: Money
    rules: list[PriceView]


class ForecastSettings(Body):
    confidence: float = Field(0.9, ge=0.5, le=0.999)
    """The chance with which the guaranteed impressions should arrive."""
    max_lots: int | None = Field(None, ge=1, le=MAX_LOTS)
    """By default 1,024 or twice the number of goods, whichever is more, so that every good with supply is seen."""


class DeclaredLot(Body):
    attributes: Targeting
    impressions: Impressions
    """Guaranteed over the whole period, and counted in no other lot."""
    expected_impressions: Impressions | None = None
    floor_cpm: Cpm | None = None
    """By default, what the publisher's floors give."""


class DeclaredLots(Body):
    lots: list[DeclaredLot] = Field(max_length=MAX_LOTS)


class LotView(View):
    attributes: StatementJson
    impressions: int
    """Guaranteed."""
    expected_impressions: int
    floor_cpm: Money


class DayForecast(View):
    day: date
    low: int
    expected: int
    high: int


class InventoryView(Page[LotView]):
    """All the lots, on one page."""

    source: Literal["logs", "declared", "none"]
    impressions: int
    expected_impressions: int
    held: int
    booked: int
    available: int
    days: list[DayForecast]
    warnings: list[str]
    share_on_sale: float = 1.0
    """Of `impressions`. It is below 1 while the publisher's record of delivery limits it."""


class TreeNodeView(View):
    """Exactly one of `test`, `floor_above_cpm` and `lot` is set."""

    parent: int | None
    """A position in `nodes`."""
    branch: Literal["yes", "no"] | None
    """The answer to the parent's question that leads here."""
    test: StatementJson | None
    """Does the impression satisfy this statement?"""
    floor_above_cpm: Money | None
    """Is its floor above this?"""
    lot: int | None
    """A position in the inventory."""


class SupplyTreeView(View):
    nodes: list[TreeNodeView]
    """Depth first from the root. Empty for declared lots."""


class ValueSize(View):
    value: str
    daily_impressions: int
    spellings: list[str] = Field([])
    """Other words for it that publishers use."""


class AttributeView(View):
    name: str
    daily_impressions: int
    """Across all publishers, to two significant figures."""
    value_count: int
    values: list[ValueSize]
    """The largest first."""
