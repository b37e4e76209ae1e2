"""The shapes of the plain dictionaries that the client takes. They are the API's JSON."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Literal, NotRequired, TypedDict

from exchange.market.periods.schemas import Mode

Values = str | int | Sequence[str | int]
Targeting = Mapping[str, Values | Mapping[str, Values]]
Money = Decimal | str | int | float
Day = date | str


class Wanted(TypedDict):
    targeting: Targeting
    impressions: int
    starts_on: NotRequired[Day]
    ends_on: NotRequired[Day]


class Price(TypedDict):
    targeting: Targeting
    cpm: Money


class Priced(Wanted):
    cpm: Money


class Weighted(TypedDict):
    targeting: Targeting
    weight: NotRequired[float]


class Lot(TypedDict):
    attributes: Targeting
    impressions: int
    expected_impressions: NotRequired[int]
    floor_cpm: NotRequired[Money]


class DeliveredDay(TypedDict):
    booking_id: str
    day: Day
    impressions: int


class ValuePoint(TypedDict):
    impressions: int
    value: Money


class SubstitutionSet(TypedDict):
    items: Sequence[Weighted]
    kind: NotRequired[Literal["exponential", "logarithmic", "power", "table"]]
    first_cpm: NotRequired[Money]
    halved_at: NotRequired[int]
    exponent: NotRequired[float]
    points: NotRequired[Sequence[ValuePoint]]


class Label(TypedDict):
    attribute: str
    name: NotRequired[str | None]
    values: Mapping[str, str] | Mapping[int, str]


class PublisherChoice(TypedDict, total=False):
    only_publishers: Sequence[str] | None
    except_publishers: Sequence[str] | None


class CampaignChange(PublisherChoice, total=False):
    name: str
    paused: bool


class AccountChange(TypedDict, total=False):
    name: str
    credit_limit: Money | None
    clear_record: bool


class PeriodTerms(TypedDict, total=False):
    schedule: str | None
    offer_lifetime_seconds: int
    max_goods: int
    pinned_goods: Sequence[Targeting]


class PeriodOptions(PeriodTerms, total=False):
    time_zone: str
    mode: Mode
    firm_only: bool
    shortfall_penalty: Money
    cancellation_days: int | None
    cancellation_share: Money | None


class PeriodChange(PeriodTerms, total=False):
    name: str
