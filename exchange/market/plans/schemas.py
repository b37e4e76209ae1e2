from datetime import datetime
from typing import Literal

from pydantic import Field

from exchange.market.core.schemas import Body, Cpm, Money, Name, View


class ServingSettings(Body):
    objective: Literal["l2", "kl"] = "l2"
    landscape: Literal["histogram", "lognormal"] = "histogram"
    """Whether bids face the spot prices of the logs as they are, or a lognormal fitted to them."""


class BookingServing(Body):
    priority: float = Field(1, ge=0.01, le=100, strict=True)
    """How much a representative mix matters for this booking, as a multiple of its CPM."""
    target_cpm: Cpm | None = None
    """The mean spot price that its bids aim at. Null means its own CPM."""
    deal_id: Name | None = None
    """The OpenRTB deal that stands for it. Null means its own id."""


class ContractServing(Body):
    count_unknown: list[Name] = Field([], max_length=20)
    """Targeted attributes that an impression may lack. It then counts as often as known values match."""


class PlannedBookingView(View):
    booking_id: str
    remaining: int
    projected_shortfall: int
    representativeness: float | None
    """From 0 to 1: how much its mix overlaps the mix of all the traffic that it targets."""
    spot_cpm: Money | None
    """The mean price that its bids should win at. Above the target when that is out of reach."""


class PlanView(View):
    version: int
    made_at: datetime
    next_at: datetime | None
    """When it is remade, if nothing changes first."""
    pools: int
    error: str | None
    """Why the latest attempt to remake it failed. This plan goes on serving."""
    bookings: list[PlannedBookingView]


class LognormalView(View):
    mu: float
    sigma: float


class LandscapeView(View):
    prices: list[float]
    counts: list[float]
    lognormal: LognormalView | None
