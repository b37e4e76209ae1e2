from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonObject, one_of

UNFINISHED = ("queued", "running")


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = (one_of("state", *UNFINISHED, "succeeded", "failed"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    account_id: Mapped[str | None] = mapped_column(index=True)
    """Who asked for it, or None when the exchange itself did."""
    arguments: Mapped[JsonObject]
    state: Mapped[str] = mapped_column(default="queued", index=True)
    attempts: Mapped[int] = mapped_column(default=0)
    progress: Mapped[float] = mapped_column(default=0.0)
    step: Mapped[str] = mapped_column(default="")
    result: Mapped[JsonObject | None]
    error: Mapped[JsonObject | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    finished_at: Mapped[datetime | None]


class Heartbeat(Base):
    __tablename__ = "heartbeats"

    worker_id: Mapped[str] = mapped_column(primary_key=True)
    expires_at: Mapped[datetime]
