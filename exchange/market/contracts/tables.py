"""The columns that offers and contracts of both kinds have, and on which their one life cycle runs."""

from datetime import datetime
from typing import TYPE_CHECKING

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.clock import now
from exchange.infra.tables import Base


class AnyOffer(Base):
    """`open`, and then `accepted`, `declined` or `expired`. One with nothing in it is `unfilled` from the start."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    state: Mapped[str]
    created_at: Mapped[datetime]
    expires_at: Mapped[datetime]

    if TYPE_CHECKING:
        stake_micros: Mapped[int]
        """The most that it can cost, under each kind's own name."""


class AnyContract(Base):
    """`active`, and then `settled` or `cancelled`."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("periods.id"), index=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("accounts.id"), index=True)
    campaign_id: Mapped[str] = mapped_column(ForeignKey("campaigns.id"))
    state: Mapped[str]
    billed_micros: Mapped[int | None]
    cancellation_reason: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    closed_at: Mapped[datetime | None]

    if TYPE_CHECKING:
        offer_id: Mapped[str]
        stake_micros: Mapped[int]
