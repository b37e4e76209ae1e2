from datetime import datetime

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonObject, Serial


class Event(Base):
    __tablename__ = "events"
    __table_args__ = (UniqueConstraint("account_id", "number"),)

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    account_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"))
    number: Mapped[int | None]
    """Its place in the account's feed, given when the feed is next read."""
    kind: Mapped[str]
    message: Mapped[str]
    details: Mapped[JsonObject]
    created_at: Mapped[datetime]


class AdminAction(Base):
    __tablename__ = "admin_actions"

    id: Mapped[str] = mapped_column(primary_key=True)
    admin_id: Mapped[str | None] = mapped_column(ForeignKey("accounts.id"))
    action: Mapped[str]
    subject_id: Mapped[str]
    details: Mapped[JsonObject]
    created_at: Mapped[datetime] = mapped_column(default=now)
