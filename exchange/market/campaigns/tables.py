from datetime import date, datetime
from typing import get_args

from sqlalchemy import JSON, CheckConstraint, ForeignKey, Index, Text, text
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonObject, JsonRows, one_of
from exchange.market.campaigns.schemas import Goal

_IS_OPEN = text("state = 'open'")


class Campaign(Base):
    __tablename__ = "campaigns"

    id: Mapped[str] = mapped_column(primary_key=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    name: Mapped[str]
    stated_rho: Mapped[float | None]
    stated_items: Mapped[JsonRows | None]
    """Stated weights, until a request with quantities of its own replaces them."""
    utility: Mapped[JsonObject | None]
    """`rho`, `identified`, `items` and `notes`, from what was stated and observed so far."""
    created_at: Mapped[datetime] = mapped_column(default=now)
    paused: Mapped[bool] = mapped_column(default=False)
    only_publishers: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    except_publishers: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))


class Pause(Base):
    """A time for which a campaign was paused. Settlement takes it as the buyer's loss."""

    __tablename__ = "pauses"

    id: Mapped[str] = mapped_column(primary_key=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"), index=True)
    paused_at: Mapped[datetime]
    resumed_at: Mapped[datetime | None]


class Observation(Base):
    __tablename__ = "observations"
    __table_args__ = (one_of("source", "demand", "purchase", "what_if"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"), index=True)
    source: Mapped[str]
    lines: Mapped[JsonRows]
    """Each has `targeting`, `impressions` and `cpm_micros`, which is null with no supply."""
    created_at: Mapped[datetime] = mapped_column(default=now)


class Demand(Base):
    __tablename__ = "demands"
    __table_args__ = (
        one_of("state", "open", "replaced", "withdrawn", "answered", "purchased"),
        one_of("goal", *get_args(Goal)),
        CheckConstraint("budget_micros > 0", "positive_budget"),
        Index(
            "one_open_demand", "campaign_id", "period_id", unique=True, sqlite_where=_IS_OPEN, postgresql_where=_IS_OPEN
        ),
        Index(None, "period_id", "state"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"), index=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"))
    state: Mapped[str]
    lines: Mapped[JsonRows]
    """As in an observation, and with `starts_on` and `ends_on` where those are not the period's."""
    stated_items: Mapped[JsonRows | None]
    """The weights that it clears with, when they were stated and do not follow from `lines`."""
    budget_micros: Mapped[int]
    max_cpm_micros: Mapped[int | None]
    goal: Mapped[Goal] = mapped_column(Text, default="budget")
    min_impressions: Mapped[int | None]
    firm: Mapped[bool] = mapped_column(default=False)
    starts_on: Mapped[date | None]
    ends_on: Mapped[date | None]
    """As they were given. Its lines have the days that count."""
    order_id: Mapped[str | None] = mapped_column(index=True)
    """Shared by the parts of an order that was split between periods."""
    rate_card_version: Mapped[int]
    created_at: Mapped[datetime] = mapped_column(default=now)
