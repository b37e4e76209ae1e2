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


class PeriodChange(PeriodTerms, total=False):
    name: str
