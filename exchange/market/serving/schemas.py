from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AnyUrl, Field, StringConstraints, UrlConstraints, model_validator

from exchange.market.web.schemas import Body, Cpm, Money, Name, View

MAX_MARKUP_LENGTH = 100_000
MAX_ADS = 1_000
MAX_SIZES = 100
SIZE_PATTERN = "^[1-9][0-9]{0,3}x[1-9][0-9]{0,3}$"


def _without_login(url: AnyUrl) -> AnyUrl:
    if url.username or url.password:
        raise ValueError("must not hold a user name or password")
    return url


WebUrl = Annotated[
    AnyUrl, UrlConstraints(2_000, allowed_schemes=["https"], host_required=True), AfterValidator(_without_login)
]
Pixels = Annotated[int, Field(ge=1, le=9_999, strict=True)]
Markup = Annotated[str, StringConstraints(min_length=1, max_length=MAX_MARKUP_LENGTH, pattern=r"^[^\x00]*$")]
Category = Annotated[str, StringConstraints(pattern="^[A-Za-z0-9-]{1,20}$", to_upper=True)]


class NewCreative(Body):
    width: Pixels
    height: Pixels
    markup: Markup | None = None
    """HTML. Give this or `image_url`."""
    image_url: WebUrl | None = None
    landing_url: WebUrl
    """Where a click leads. Its host is the landing domain that auctions may block."""
    categories: list[Category] = Field([], max_length=20)
    """IAB content categories, such as IAB2-1."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.markup is None) == (self.image_url is None):
            raise ValueError("needs either markup or image_url")
        return self


class ServedCreative(View):
    id: str
    width: int
    height: int
    markup: str
    """The advertiser's HTML, or a link around its image. Show it only in a sandboxed frame."""
    image_url: str | None
    landing_url: str
    landing_domain: str
    categories: list[str]


class CreativeView(ServedCreative):
    campaign_id: str
    created_at: datetime
    retired_at: datetime | None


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


class NoticesRequest(Body):
    count: int = Field(ge=1, le=MAX_ADS, strict=True)


class ReservedNotices(View):
    notice_urls: list[str]
    """Fewer than were asked for near the goal."""
    use_by: datetime
    """After this, their impressions may be given to others."""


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
    impressions: int
    delivered: int
    billable: Money
    even_impressions: int
    """What an even pace would have delivered by now."""
    pace: float | None
    """`delivered` over `even_impressions`."""
    projected_shortfall: int | None
    representativeness: float | None
    """Of what the latest plan has in store for it."""
    days: list[DeliveryDay]
