from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonObject


class Log(Base):
    __tablename__ = "logs"

    id: Mapped[str] = mapped_column(primary_key=True)
    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), index=True)
    name: Mapped[str | None]
    file_digest: Mapped[str]
    summary: Mapped[JsonObject]
    coverage: Mapped[JsonObject]
    """What tells a second report of the same traffic from more traffic."""
    counts: Mapped[bytes] = mapped_column(deferred=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    withdrawn_at: Mapped[datetime | None]


IN_USE = Log.withdrawn_at.is_(None)
