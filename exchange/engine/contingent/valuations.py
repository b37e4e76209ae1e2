"""What an agent's holdings are worth, as a function of its units: the sum of coefficient × impressions."""

from dataclasses import dataclass
from typing import Literal

from exchange.engine.documents import read_list, read_number, read_object, shown
from exchange.errors import InvalidInput

MAX_TABLE_ROWS = 64
SMALLEST, LARGEST = 1e-30, 1e30
"""The range of scales, coefficients and table entries, within which products of them stay finite."""


@dataclass(frozen=True)
class Exponential:
    """`scale · (1 − exp(−units))`."""

    scale: float


@dataclass(frozen=True)
class Logarithmic:
    """`scale · ln(1 + units)`."""

    scale: float


@dataclass(frozen=True)
class Power:
    """`scale · ((1 + units)^exponent − 1)`, with an exponent between 0 and 1."""

    scale: float
    exponent: float


@dataclass(frozen=True)
class Linear:
    """`scale · units`."""

    scale: float


@dataclass(frozen=True)
class Table:
    """Straight lines from (0, 0) through the points. Units beyond the last are worth nothing."""

    quantities: tuple[float, ...]
    values: tuple[float, ...]


Valuation = Exponential | Logarithmic | Power | Linear | Table
Kind = Literal["exponential", "logarithmic", "power", "linear", "table"]

_FIELDS: dict[Kind, tuple[str, ...]] = {
    "exponential": ("scale",),
    "logarithmic": ("scale",),
    "power": ("scale", "exponent"),
    "linear": ("scale",),
    "table": ("quantities", "values"),
}


def read_valuation(document: object, where: str = "valuation") -> Valuation:
    """A valuation that is increasing and concave, or the reason why it is not."""
    kind = read_object(document, where, ["kind"])["kind"]
    if not isinstance(kind, str) or kind not in _FIELDS:
        raise InvalidInput(f"must be one of {', '.join(_FIELDS)}, not {shown(kind)}", f"{where}.kind")
    fields = read_object(document, where, ["kind", *_FIELDS[kind]], [])
    if kind == "table":
        quantities, values = (_read_column(fields[name], f"{where}.{name}") for name in _FIELDS[kind])
        return checked_table(quantities, values, where)
    scale = read_number(fields["scale"], f"{where}.scale", SMALLEST, LARGEST, positive=True)
    if kind == "power":
        return Power(scale, read_exponent(fields["exponent"], f"{where}.exponent"))
    return Exponential(scale) if kind == "exponential" else Linear(scale) if kind == "linear" else Logarithmic(scale)


def read_exponent(value: object, where: str) -> float:
    exponent = read_number(value, where, -LARGEST)
    if exponent <= 0:
        raise InvalidInput(f"is not increasing: the exponent must be above 0, not {exponent:g}", where)
    if exponent >= 1:
        raise InvalidInput(f"is not strictly concave: the exponent must be below 1, not {exponent:g}", where)
    return read_number(exponent, where, 0.001, 0.999)


def _read_column(value: object, where: str) -> list[float]:
    rows = read_list(value, where, MAX_TABLE_ROWS)
    return [read_number(entry, f"{where}[{row}]", 0, LARGEST) for row, entry in enumerate(rows)]


def checked_table(quantities: list[float], values: list[float], where: str) -> Table:
    if len(quantities) != len(values):
        raise InvalidInput(f"has {len(quantities)} quantities but {len(values)} values", where)
    points = list(zip(quantities, values, strict=True))
    if points[:1] == [(0, 0)]:
        del points[0]
    if not points:
        raise InvalidInput("needs a quantity above 0 and its value", where)
    last_quantity, last_value, last_slope = 0.0, 0.0, float("inf")
    for quantity, value in points:
        if quantity - last_quantity < SMALLEST:
            raise InvalidInput(
                f"quantities must rise from 0, but {quantity:,.10g} follows {last_quantity:,.10g}", where
            )
        if value - last_value < SMALLEST:
            raise InvalidInput(
                f"is not increasing: {quantity:,.10g} is worth {value:,.10g}, "
                f"no more than the {last_value:,.10g} that {last_quantity:,.10g} is worth",
                where,
            )
        slope = (value - last_value) / (quantity - last_quantity)
        # Points on one straight line differ in slope by rounding.
        if slope > last_slope * (1 + 1e-9):
            raise InvalidInput(
                f"is not concave: each one from {last_quantity:,.10g} to {quantity:,.10g} adds {slope:.6g}, "
                f"more than the {last_slope:.6g} that earlier ones add",
                where,
            )
        last_quantity, last_value, last_slope = quantity, value, slope
    return Table(tuple(quantity for quantity, _ in points), tuple(value for _, value in points))
