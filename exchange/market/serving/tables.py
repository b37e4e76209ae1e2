from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base


class LiveValue(Base):
    """A value in a sample of a publisher's live impressions. The row with a blank attribute counts the sample."""

    __tablename__ = "live_values"

    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), primary_key=True)
    attribute: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str] = mapped_column(primary_key=True)
    impressions: Mapped[int]
    """0 for a booked value of whose absence the publisher has been told."""
    last_seen_at: Mapped[datetime]
    told: Mapped[bool] = mapped_column(default=False)
