from datetime import date, datetime

from sqlalchemy import JSON, CheckConstraint, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base, JsonObject, one_of


class Creative(Base):
    """It never changes, so that what a publisher has seen is what runs. It can only be retired."""

    __tablename__ = "creatives"
    __table_args__ = (CheckConstraint("(markup IS NULL) <> (image_url IS NULL)", "markup_or_image"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"), index=True)
    width: Mapped[int]
    height: Mapped[int]
    markup: Mapped[str | None]
    image_url: Mapped[str | None]
    landing_url: Mapped[str]
    landing_domain: Mapped[str]
    categories: Mapped[list[str]] = mapped_column(JSON)
    created_at: Mapped[datetime] = mapped_column(default=now)
    retired_at: Mapped[datetime | None]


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


class Reservation(Base):
    """Ads that servers may hand out for a booking in one minute, and how many of their notices have come."""

    __tablename__ = "reservations"

    booking_id: Mapped[str] = mapped_column(ForeignKey("bookings.id"), primary_key=True)
    minute: Mapped[int] = mapped_column(primary_key=True)
    """Since 1970."""
    reserved: Mapped[int]
    noticed: Mapped[int] = mapped_column(default=0)


class SeenNotice(Base):
    """Kept for as long as the notice could be accepted again."""

    __tablename__ = "seen_notices"

    served_second: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)


class NoticeKey(Base):
    """The one key with which every server signs billing notices."""

    __tablename__ = "notice_keys"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    secret: Mapped[bytes]


class AuctionWins(Base):
    """The prices at which the publisher's auction cleared for a booking. Nobody is billed them."""

    __tablename__ = "auction_wins"

    booking_id: Mapped[str] = mapped_column(ForeignKey("bookings.id"), primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    impressions: Mapped[int]
    total_cpm: Mapped[float]
