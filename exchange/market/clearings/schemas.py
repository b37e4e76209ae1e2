from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field

from exchange.engine.targeting.statements import StatementJson
from exchange.market.core.schemas import Body, Money, View

Outcome = Literal["cleared", "no_demand", "no_supply"]


class NewClearing(Body):
    dry_run: bool = False
    """Find the prices and explain them, but publish nothing."""
    method: Literal["newton", "ascending"] = "newton"
    step: float = Field(0.01, ge=1e-4, le=1_000)
    """By how much the ascending method raises a price."""
    deadline_seconds: float = Field(600, gt=0, le=7_200)


class ClearingView(View):
    id: str
    period_id: str
    created_at: datetime
    dry_run: bool
    outcome: Outcome
    message: str
    rate_card_version: int | None
    """The version that it published, if any."""
    buyers: int
    goods: int
    lots: int
    offers: int
    """Offers with something in them. For a dry run, those that it would have made."""
    offered_impressions: int
    offered_total: Money
    certificate: dict[str, Any]
    warnings: list[str]


class GoodView(View):
    targeting: StatementJson
    cpm: Money | None
    previous_cpm: Money | None
    demanded: int
    supplied: int
    matched: int
    """All the stock on sale that satisfies it, whatever that was sold as."""
    set_by: Literal["no_supply", "floor", "scarcity", "another_good"]
    set_by_good: StatementJson | None
    starts_on: date | None = None
    ends_on: date | None = None
    publisher_ids: list[str] | None = None
    """Those that it may come from, where that is not all."""
