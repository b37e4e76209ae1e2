from datetime import datetime

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base, JsonObject, one_of


class BookingTerms(Base):
    """How a publisher wants one booking served."""

    __tablename__ = "booking_terms"

    booking_id: Mapped[str] = mapped_column(ForeignKey("bookings.id"), primary_key=True)
    priority: Mapped[float]
    target_cpm_micros: Mapped[int | None]
    deal_id: Mapped[str | None]


class ContractTerms(Base):
    """What an advertiser allows in the serving of one contract."""

    __tablename__ = "contract_terms"

    contract_id: Mapped[str] = mapped_column(ForeignKey("contracts.id"), primary_key=True)
    count_unknown: Mapped[list[str]] = mapped_column(JSON)


class StoredPlan(Base):
    """A publisher's latest plan, the settings that it is made with, and when the next is due."""

    __tablename__ = "delivery_plans"
    __table_args__ = (one_of("objective", "l2", "kl"), one_of("landscape", "histogram", "lognormal"))

    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), primary_key=True)
    objective: Mapped[str] = mapped_column(default="l2")
    landscape: Mapped[str] = mapped_column(default="histogram")
    job_id: Mapped[str | None]
    inputs_mark: Mapped[str] = mapped_column(default="")
    """Stands for the bookings and supply for which a plan was last asked."""
    next_at: Mapped[datetime | None]
    version: Mapped[int] = mapped_column(default=0)
    made_at: Mapped[datetime | None]
    pools: Mapped[int] = mapped_column(default=0)
    file: Mapped[bytes | None] = mapped_column(deferred=True)
    outlooks: Mapped[JsonObject] = mapped_column(default=dict, deferred=True)
    """By booking: `pace`, `remaining`, `representativeness`, `spot_cpm` and `warned`."""
