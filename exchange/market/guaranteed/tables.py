from datetime import date, datetime

from sqlalchemy import CheckConstraint, ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from exchange.engine.targeting.statements import Statement
from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonRows, StatementText, one_of

CLAIMING = ("held", "booked", "settled")
"""The states in which a booking keeps its stock from others. A settled one has used its stock up."""

AT_RISK = text("at_risk_impressions > 0")


class Offer(Base):
    """A clearing's answer to one demand. A purchase is an offer too, accepted as it is made."""

    __tablename__ = "offers"
    __table_args__ = (
        one_of("state", "open", "accepted", "declined", "expired", "unfilled"),
        CheckConstraint("total_micros BETWEEN 0 AND budget_micros", "within_budget"),
        Index(None, "state", "expires_at"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    demand_id: Mapped[str] = mapped_column(ForeignKey("demands.id"), unique=True)
    clearing_id: Mapped[str | None] = mapped_column(ForeignKey("clearings.id"))
    rate_card_version: Mapped[int]
    state: Mapped[str]
    lines: Mapped[JsonRows]
    """Each has `targeting`, `impressions` and `cpm_micros`."""
    left_out: Mapped[JsonRows]
    """Each has `targeting` and `reason`."""
    budget_micros: Mapped[int]
    total_micros: Mapped[int]
    created_at: Mapped[datetime]
    expires_at: Mapped[datetime]


class Contract(Base):
    __tablename__ = "contracts"
    __table_args__ = (
        one_of("state", "active", "cancelled", "settled"),
        CheckConstraint("billed_micros BETWEEN 0 AND total_micros", "billed_within_total"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    offer_id: Mapped[str] = mapped_column(ForeignKey("offers.id"), unique=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    state: Mapped[str] = mapped_column(default="active")
    total_micros: Mapped[int]
    billed_micros: Mapped[int | None]
    cancellation_reason: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    closed_at: Mapped[datetime | None]


class Booking(Base):
    """One line's share at one publisher. It is a hold while its offer is open."""

    __tablename__ = "bookings"
    __table_args__ = (
        one_of("state", *CLAIMING, "released", "cancelled"),
        CheckConstraint("impressions > 0 AND cpm_micros > 0", "positive"),
        CheckConstraint("(contract_id IS NULL) = (state IN ('held', 'released'))", "contract_once_booked"),
        Index(None, "publisher_id", "period_id"),
        Index("bookings_at_risk", "publisher_id", sqlite_where=AT_RISK, postgresql_where=AT_RISK),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"))
    offer_id: Mapped[str] = mapped_column(ForeignKey("offers.id"), index=True)
    contract_id: Mapped[str | None] = mapped_column(ForeignKey("contracts.id"), index=True)
    state: Mapped[str]
    targeting: Mapped[Statement] = mapped_column(StatementText)
    impressions: Mapped[int]
    cpm_micros: Mapped[int]
    starts_on: Mapped[date]
    """The period's first day, or the day of the sale if that is later."""
    at_risk_impressions: Mapped[int] = mapped_column(default=0)


class Delivery(Base):
    """A booking's impressions on one day, from two witnesses of the same traffic. The higher figure counts."""

    __tablename__ = "deliveries"
    __table_args__ = (CheckConstraint("reported >= 0 AND counted >= 0", "not_negative"),)

    booking_id: Mapped[str] = mapped_column(ForeignKey("bookings.id"), primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    reported: Mapped[int] = mapped_column(default=0)
    """By the publisher, from its ad server."""
    counted: Mapped[int] = mapped_column(default=0)
    """By the exchange, from billing events."""
