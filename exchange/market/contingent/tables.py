from datetime import date, datetime
from typing import get_args

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, synonym

from exchange.infra.tables import Base, JsonObject, JsonRows, one_of
from exchange.market.contracts.schemas import ContractState, OfferState
from exchange.market.contracts.tables import AnyContract, AnyOffer

TAKING_PART = ("open", "closing")
"""The states of a sale in which its valuations are still waiting for offers."""


class Sale(Base):
    __tablename__ = "contingent_sales"
    __table_args__ = (
        one_of("state", *TAKING_PART, "closed", "settled", "cancelled"),
        CheckConstraint("state != 'closed' OR closed_at IS NOT NULL", "closed_in_full"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    publisher_id: Mapped[str] = mapped_column(ForeignKey("publishers.id"), index=True)
    state: Mapped[str] = mapped_column(index=True)
    binding: Mapped[bool] = mapped_column(default=False)
    keeps_rivals: Mapped[bool] = mapped_column(default=True)
    """False for a sale that closed in format 1, under whose rule a buyer that left was no rival."""
    outlook: Mapped[JsonObject]
    """Per scenario, `supply` and, once closed, `impressions` and `payment_micros` if every offer is accepted."""
    floors: Mapped[JsonObject | None] = mapped_column(deferred=True)
    """The publisher's floors at closing, from `stored_floors`."""
    forecast: Mapped[JsonObject | None] = mapped_column(deferred=True)
    """Expected impressions by category, from closing to the period's end."""
    created_at: Mapped[datetime]
    closes_at: Mapped[datetime | None]
    closed_at: Mapped[datetime | None]


class SealedValuation(Base):
    """It cannot change once its sale stops being open. Categories refer to a sale's valuations in the order of `id`."""

    __tablename__ = "contingent_valuations"
    __table_args__ = (UniqueConstraint("sale_id", "advertiser_id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    sale_id: Mapped[str] = mapped_column(ForeignKey("contingent_sales.id"))
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    sets: Mapped[JsonRows]
    """As the advertiser wrote them: each is a `SubstitutionSet`."""
    matched: Mapped[JsonObject]
    max_total_micros: Mapped[int]
    submitted_at: Mapped[datetime]


class ContingentOffer(AnyOffer):
    __tablename__ = "contingent_offers"
    __table_args__ = (one_of("state", *get_args(OfferState)), Index(None, "state", "expires_at"))

    sale_id: Mapped[str] = mapped_column(ForeignKey("contingent_sales.id"), index=True)
    valuation_id: Mapped[str] = mapped_column(ForeignKey("contingent_valuations.id"), unique=True)
    curve: Mapped[JsonRows]
    """Each has `scenario`, `supply`, `impressions`, `value_micros` and `payment_micros`."""
    max_total_micros: Mapped[int]
    stake_micros: Mapped[int] = synonym("max_total_micros")


class ContingentContract(AnyContract):
    __tablename__ = "contingent_contracts"
    __table_args__ = (
        one_of("state", *get_args(ContractState)),
        CheckConstraint("billed_micros BETWEEN 0 AND max_total_micros", "billed_within_total"),
        CheckConstraint("billed_micros <= value_micros", "billed_within_value"),
    )

    offer_id: Mapped[str] = mapped_column(ForeignKey("contingent_offers.id"), unique=True)
    sale_id: Mapped[str] = mapped_column(ForeignKey("contingent_sales.id"), index=True)
    max_total_micros: Mapped[int]
    stake_micros: Mapped[int] = synonym("max_total_micros")
    value_micros: Mapped[int | None]
    billed_on: Mapped[JsonObject | None] = mapped_column(deferred=True)
    """The sale's `contracts` and `supply` when this one was cancelled, from which the audit bills it again."""


class RealisedSupply(Base):
    """The impressions that guaranteed bookings left to a sale, whoever then got them."""

    __tablename__ = "contingent_supply"

    sale_id: Mapped[str] = mapped_column(ForeignKey("contingent_sales.id"), primary_key=True)
    category: Mapped[str] = mapped_column(primary_key=True)
    impressions: Mapped[int]


class SetAside(Base):
    """The impressions that were due to a bidder which had no contract to run. The publisher kept them."""

    __tablename__ = "contingent_set_aside"

    sale_id: Mapped[str] = mapped_column(ForeignKey("contingent_sales.id"), primary_key=True)
    agent: Mapped[int] = mapped_column(primary_key=True)
    category: Mapped[str] = mapped_column(primary_key=True)
    impressions: Mapped[int]


class ContingentDelivery(Base):
    """Counted from billing notices."""

    __tablename__ = "contingent_deliveries"

    contract_id: Mapped[str] = mapped_column(ForeignKey("contingent_contracts.id"), primary_key=True)
    set_position: Mapped[int] = mapped_column(primary_key=True)
    category: Mapped[str] = mapped_column(primary_key=True)
    impressions: Mapped[int]


class ContingentDay(Base):
    """The same impressions, by day."""

    __tablename__ = "contingent_days"

    contract_id: Mapped[str] = mapped_column(ForeignKey("contingent_contracts.id"), primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    impressions: Mapped[int]
