from datetime import date, datetime
from typing import get_args

from sqlalchemy import CheckConstraint, ForeignKey, Index, func, text
from sqlalchemy.orm import Mapped, mapped_column, synonym

from exchange.engine.targeting.scope import Flight
from exchange.engine.targeting.statements import Statement
from exchange.infra.tables import Base, JsonRows, StatementText, one_of
from exchange.market.contracts.schemas import ContractState, OfferState
from exchange.market.contracts.tables import AnyContract, AnyOffer

CLAIMING = ("held", "booked", "settled")
"""The states in which a booking keeps its stock from others. A settled one has used its stock up."""

AT_RISK = text("at_risk_impressions > 0")


class Offer(AnyOffer):
    """A clearing's answer to one demand. A purchase is an offer too, accepted as it is made."""

    __tablename__ = "offers"
    __table_args__ = (
        one_of("state", *get_args(OfferState)),
        CheckConstraint("total_micros BETWEEN 0 AND budget_micros", "within_budget"),
        Index(None, "state", "expires_at"),
        Index(None, "advertiser_id", "period_id"),
    )

    demand_id: Mapped[str] = mapped_column(ForeignKey("demands.id"), unique=True)
    clearing_id: Mapped[str | None] = mapped_column(ForeignKey("clearings.id"))
    rate_card_version: Mapped[int]
    lines: Mapped[JsonRows]
    """As in a demand. Each also has the `flights` that it got, unless it is older than those."""
    left_out: Mapped[JsonRows]
    """Each has `targeting` and `reason`."""
    budget_micros: Mapped[int]
    total_micros: Mapped[int]
    stake_micros: Mapped[int] = synonym("total_micros")


class Contract(AnyContract):
    __tablename__ = "contracts"
    __table_args__ = (
        one_of("state", *get_args(ContractState)),
        CheckConstraint("billed_micros BETWEEN 0 AND total_micros", "billed_within_total"),
    )

    offer_id: Mapped[str] = mapped_column(ForeignKey("offers.id"), unique=True)
    total_micros: Mapped[int]
    cancelled_by_buyer: Mapped[bool] = mapped_column(default=False)
    """On the period's terms, and not because it was at risk."""
    stake_micros: Mapped[int] = synonym("total_micros")


class Booking(Base):
    """A line's share of one publisher and flight: a hold while its offer is open, and released if it all moves."""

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
    good: Mapped[Statement | None] = mapped_column(StatementText)
    """What it traded as, where its line named days or publishers besides."""
    impressions: Mapped[int]
    cpm_micros: Mapped[int]
    posted_cpm_micros: Mapped[int | None]
    """The clearing's price, where the advertiser pays more because it declined an earlier offer."""
    starts_on: Mapped[date]
    """The flight's first day, or the day of the sale if that is later."""
    starts_at: Mapped[datetime | None]
    """The same, to the quarter hour. None stands for the start of that day."""
    ends_on: Mapped[date]
    at_risk_impressions: Mapped[int] = mapped_column(default=0)
    cancelled_at: Mapped[datetime | None]
    withdrawn_impressions: Mapped[int] = mapped_column(default=0)
    """What was given up as at risk when it was cancelled. That much is owed, and never billed."""
    cut_at: Mapped[datetime | None]
    """When a part of it last moved or was cancelled, `due_when_cut` were due by this time."""
    due_when_cut: Mapped[int] = mapped_column(default=0)
    short_impressions: Mapped[int | None]
    """What its publisher owed and did not deliver. Set at settlement, and from then on no delivery counts."""
    forfeited_impressions: Mapped[int] = mapped_column(default=0)
    """What its buyer cancelled late or left unused. As far as it is undelivered, it costs `forfeit_cpm_micros`."""
    forfeit_cpm_micros: Mapped[int] = mapped_column(default=0)

    @property
    def flight(self) -> Flight:
        return Flight(self.starts_on, self.ends_on)


GOOD = func.coalesce(Booking.good, Booking.targeting)


TAKES_DELIVERY = Booking.contract_id.is_not(None) & Booking.short_impressions.is_(None)
"""Cancelled bookings too, since what ran before is paid for until settlement."""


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
