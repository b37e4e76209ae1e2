from typing import Annotated, Any

from pydantic import Field, StringConstraints

from exchange.market.core.schemas import Body, View
from exchange.market.creatives.schemas import ServedCreative

MAX_SIZES = 100
SIZE_PATTERN = "^[1-9][0-9]{0,3}x[1-9][0-9]{0,3}$"


class DecisionRequest(Body):
    attributes: dict[str, Any]
    """The impression, as a row of the publisher's logs would describe it."""
    sizes: list[Annotated[str, StringConstraints(pattern=SIZE_PATTERN)]] = Field([], max_length=MAX_SIZES)
    """The sizes that fit, such as 300x250. With none, any does."""


class Decision(View):
    """All three are null when the impression is the publisher's to sell elsewhere."""

    booking_id: str | None
    creative: ServedCreative | None
    notice_url: str | None
    """Call this once the ad is shown."""


class UnknownValue(View):
    attribute: str
    value: str
    impressions: int
    """Of those sampled."""
    looks_like: str | None
    """A value that your logs do have."""


class MissingValue(View):
    attribute: str
    value: str
    booking_ids: list[str]


class LiveValuesView(View):
    sampled_impressions: int
    """Of decisions and bid requests. A value that has not come for 30 days is forgotten."""
    unknown: list[UnknownValue]
    """Values that arrive, of attributes that you sell, and are in none of your logs or lots."""
    missing: list[MissingValue]
    """Values that running bookings name, and that should have arrived by now and have not."""
