from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from sqlalchemy import CheckConstraint
from sqlalchemy.orm import Mapped, mapped_column

from exchange.engine.supply.cells import SLOT_SECONDS
from exchange.engine.targeting.scope import Flight
from exchange.infra import clock
from exchange.infra.tables import Base, JsonRows, one_of

PERIODS_IN_MEMORY = 128
"""How many periods' stock and prices a process keeps: over two years of weeks."""


class Period(Base):
    __tablename__ = "periods"
    __table_args__ = (one_of("mode", "periodic", "continuous"), CheckConstraint("starts_on <= ends_on", "ordered_days"))

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    starts_on: Mapped[date]
    ends_on: Mapped[date]
    time_zone: Mapped[str]
    mode: Mapped[str]
    replay: Mapped[bool]
    """It was already over when it was opened, so it trades as if it had not begun, until it is settled."""
    firm_only: Mapped[bool] = mapped_column(default=False)
    penalty_ppm: Mapped[int] = mapped_column(default=0)
    cancellation_days: Mapped[int | None]
    cancellation_ppm: Mapped[int | None]
    # Copied from the settings, so that a change there never alters the terms of a period under way.
    tick_micros: Mapped[int]
    fee_ppm: Mapped[int]
    offer_lifetime_seconds: Mapped[int]
    max_goods: Mapped[int]
    pinned_goods: Mapped[JsonRows]
    schedule: Mapped[str | None]
    next_clearing_at: Mapped[datetime | None] = mapped_column(index=True)
    rate_card_version: Mapped[int] = mapped_column(default=0)
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    settled_at: Mapped[datetime | None]

    @property
    def flight(self) -> Flight:
        return Flight(self.starts_on, self.ends_on)

    @property
    def days(self) -> list[date]:
        return self.flight.days

    @property
    def starts_at(self) -> datetime:
        return clock.start_of(self.starts_on, self.time_zone)

    @property
    def ends_at(self) -> datetime:
        """The first instant after the period."""
        return clock.end_of(self.ends_on, self.time_zone)

    @property
    def state(self) -> str:
        if self.settled_at:
            return "settled"
        moment = clock.now()
        return "upcoming" if moment < self.starts_at else "running" if moment < self.ends_at else "ended"

    @property
    def trading(self) -> bool:
        return self.settled_at is None and (self.replay or clock.now() < self.ends_at)

    @property
    def gone_until(self) -> datetime | None:
        """The start of this quarter hour. None in a replay, for which no time ever passes."""
        if self.replay:
            return None
        return datetime.fromtimestamp(clock.now().timestamp() // SLOT_SECONDS * SLOT_SECONDS, UTC)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.time_zone)).date()

    def overlaps(self, other: "Period") -> bool:
        return self.starts_at < other.ends_at and other.starts_at < self.ends_at
