"""The types from which request and response bodies are built. Schemas import no storage, so a client can use them."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
)

from exchange.engine.targeting.statements import Statement, parse_statement, statement_json
from exchange.limits import MAX_AMOUNT, MAX_CPM, MAX_IMPRESSIONS

T = TypeVar("T")

MAX_LINES = 100

_FLOAT_ERROR = Decimal("1e-14")


class Body(BaseModel):
    """What a caller sends. An unknown field is refused, since it is most likely a typo."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)


class View(BaseModel):
    """What the exchange answers."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)


class Page(View, Generic[T]):
    data: list[T]
    next_cursor: str | None = None
    """Pass this as `cursor` for the next page. Null on the last."""


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not contain a NUL character")
    return text


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _whole_micros(amount: Decimal) -> Decimal:
    """A caller's 0.1 + 0.2 is 0.3 with a float's error in its last digit, and not a finer amount."""
    whole = round(amount, 6)
    if abs(amount - whole) > amount * _FLOAT_ERROR:
        raise ValueError("must have at most 6 decimal places")
    return amount if amount == whole else whole


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200), AfterValidator(_storable)]
Note = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2_000), AfterValidator(_storable)
]
Id = Annotated[str, StringConstraints(min_length=1, max_length=64), AfterValidator(_storable)]
Impressions = Annotated[int, Field(ge=0, le=MAX_IMPRESSIONS), BeforeValidator(_not_boolean)]
Day = Annotated[date, Field(ge=date(2000, 1, 1), le=date(2200, 1, 1))]
Rho = Annotated[float, Field(ge=-10, le=1), BeforeValidator(_not_boolean)]

Money = Annotated[Decimal, PlainSerializer(lambda amount: f"{amount:f}", return_type=str, when_used="json")]
Amount = Annotated[Money, Field(ge=0, le=MAX_AMOUNT), AfterValidator(_whole_micros)]
PositiveAmount = Annotated[Money, Field(gt=0, le=MAX_AMOUNT), AfterValidator(_whole_micros)]
Cpm = Annotated[Money, Field(ge=0, le=MAX_CPM), AfterValidator(_whole_micros)]
PositiveCpm = Annotated[Money, Field(gt=0, le=MAX_CPM), AfterValidator(_whole_micros)]

_VALUE = {"type": ["string", "number", "boolean"]}
_VALUES = [_VALUE, {"type": "array", "items": _VALUE, "minItems": 1}]
_EXCLUSION = {
    "type": "object",
    "properties": {"not": {"anyOf": _VALUES}},
    "minProperties": 1,
    "additionalProperties": False,
}
Targeting = Annotated[
    Statement,
    PlainValidator(lambda document: parse_statement(document, "")),
    PlainSerializer(statement_json),
    WithJsonSchema(
        {
            "type": "object",
            "description": 'A statement. A list means one of its values, "not" any other, and {} anything.',
            "additionalProperties": {"anyOf": [*_VALUES, _EXCLUSION]},
            "examples": [{"state": ["mi", "oh"], "income": "high"}],
        }
    ),
]
"""A statement in a request. Views carry `StatementJson`."""


class Dated(Body):
    starts_on: Day | None = None
    """The flight's first day, in the period's time zone. By default the period's, or for a line the request's."""
    ends_on: Day | None = None
    """Its last day."""


class PublisherShare(View):
    id: str
    name: str
    impressions: int


class JobError(View):
    code: str
    detail: str


class JobView(View):
    model_config = ConfigDict(from_attributes=True)

    id: str
    kind: str
    state: Literal["queued", "running", "succeeded", "failed"]
    progress: float
    """From 0 to 1."""
    step: str
    """What it is doing now."""
    result: dict[str, Any] | None
    error: JobError | None
    created_at: datetime
    finished_at: datetime | None
