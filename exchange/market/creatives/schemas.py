from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AnyUrl, Field, StringConstraints, UrlConstraints, model_validator
from pydantic_core import PydanticCustomError

from exchange.market.core.schemas import Body, Day, Note, View

MAX_MARKUP_LENGTH = 100_000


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
    starts_on: Day | None = None
    ends_on: Day | None = None
    """Its first and last day, in the time zone of the period in which it runs."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.markup is None) == (self.image_url is None):
            raise PydanticCustomError("markup_or_image", "needs either markup or image_url")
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


ReviewStatus = Literal["pending", "approved", "rejected"]


class ReviewView(View):
    publisher_id: str
    publisher: str
    status: ReviewStatus
    reason: str | None


class Rejection(Body):
    reason: Note
    """The buyer sees it."""


class CreativeView(ServedCreative):
    campaign_id: str
    created_at: datetime
    retired_at: datetime | None
    starts_on: date | None = None
    ends_on: date | None = None
    advertiser: str = ""
    campaign: str = ""
    reviews: list[ReviewView] = Field([])
    """How it stands at each publisher that the campaign has a contract with. A publisher sees only its own."""
