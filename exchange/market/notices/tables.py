from datetime import date

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base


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
