from datetime import date
from typing import Literal

from exchange.market.core.schemas import Money, View


class DeliveryDay(View):
    day: date
    delivered: int
    even_impressions: int
    """The day's part of the goal, spread evenly over the booking's time."""
    spot_cpm: Money | None
    """The mean auction price of its wins. Only the publisher and admins see it."""


PacingStatus = Literal["upcoming", "no_creative", "behind", "on_pace", "complete", "ended_short"]


class PacingReport(View):
    booking_id: str
    contract_id: str
    period_id: str
    status: PacingStatus
    """`no_creative` is any time in which the buyer has nothing to show, so also while it is `paused`."""
    impressions: int
    """The goal. 0 for a contingent contract, which has none."""
    delivered: int
    billable: Money | None
    """Null only for a contingent contract that has not been billed."""
    even_impressions: int
    """What an even pace would have delivered by now."""
    pace: float | None
    """`delivered` over `even_impressions`."""
    projected_shortfall: int | None
    representativeness: float | None
    """Of what the latest plan has in store for it."""
    days: list[DeliveryDay]
    paused: bool = False
