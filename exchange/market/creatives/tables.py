from datetime import date, datetime

from sqlalchemy import JSON, CheckConstraint, ColumnElement, ForeignKey, exists
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base
from exchange.market.campaigns.tables import Campaign
from exchange.market.contracts.tables import AnyContract


class Creative(Base):
    """It never changes, so that what a publisher has seen is what runs. It can only be retired."""

    __tablename__ = "creatives"
    __table_args__ = (CheckConstraint("(markup IS NULL) <> (image_url IS NULL)", "markup_or_image"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"), index=True)
    width: Mapped[int]
    height: Mapped[int]
    markup: Mapped[str | None]
    image_url: Mapped[str | None]
    landing_url: Mapped[str]
    landing_domain: Mapped[str]
    categories: Mapped[list[str]] = mapped_column(JSON)
    created_at: Mapped[datetime] = mapped_column(default=now)
    retired_at: Mapped[datetime | None]
    starts_on: Mapped[date | None]
    ends_on: Mapped[date | None]

    def outlived(self, moment: datetime) -> bool:
        return self.retired_at is None or self.retired_at > moment

    def runs_on(self, day: date) -> bool:
        return (self.starts_on or day) <= day <= (self.ends_on or day)


class Review(Base):
    """A publisher's answer to a creative. The latest stands, and settlement reads the earlier ones."""

    __tablename__ = "creative_reviews"

    id: Mapped[str] = mapped_column(primary_key=True)
    creative_id: Mapped[str] = mapped_column(ForeignKey("creatives.id"), index=True)
    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), index=True)
    approved: Mapped[bool]
    reason: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)


IN_ROTATION = Creative.retired_at.is_(None)


def can_show(contracts: type[AnyContract]) -> ColumnElement[bool]:
    """As far as that is up to the buyer."""
    paused = exists().where(Campaign.id == contracts.campaign_id, Campaign.paused)
    return exists().where(Creative.campaign_id == contracts.campaign_id, IN_ROTATION) & ~paused
