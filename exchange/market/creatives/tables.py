from datetime import datetime

from sqlalchemy import JSON, CheckConstraint, Exists, ForeignKey, exists
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base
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


IN_ROTATION = Creative.retired_at.is_(None)


def has_creative(contracts: type[AnyContract]) -> Exists:
    return exists().where(Creative.campaign_id == contracts.campaign_id, IN_ROTATION)
