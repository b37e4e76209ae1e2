from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base, JsonRows


class RateCard(Base):
    """Never changed once published. Version 0, the opening card, is not stored: it follows supply."""

    __tablename__ = "rate_cards"

    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    clearing_id: Mapped[str] = mapped_column(ForeignKey("clearings.id"), unique=True)
    goods: Mapped[JsonRows]
    """Each has `targeting` and `cpm_micros`. Those that were cleared come first, with the unrounded
    `equilibrium_cpm`, and then those that kept their price. With no supply, prices are null."""
    published_at: Mapped[datetime]
