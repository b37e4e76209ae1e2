from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonObject, JsonRows, one_of


class Clearing(Base):
    __tablename__ = "clearings"
    __table_args__ = (one_of("outcome", "cleared", "no_demand", "no_supply"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    dry_run: Mapped[bool]
    outcome: Mapped[str]
    rate_card_version: Mapped[int | None]
    summary: Mapped[JsonObject]
    goods: Mapped[JsonRows] = mapped_column(deferred=True)
    market_gzip: Mapped[bytes] = mapped_column(deferred=True)
    result_gzip: Mapped[bytes] = mapped_column(deferred=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
