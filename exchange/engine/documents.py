"""Checked reading of parsed JSON, with errors that name the place."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from exchange.errors import InvalidInput
from exchange.limits import MAX_TOTAL_IMPRESSIONS


def shown(value: object) -> str:
    """A value as an error message quotes it: never long."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def read_object(
    value: object, where: str, required: Collection[str] = (), optional: Collection[str] | None = None
) -> dict[str, Any]:
    """An object with every `required` field. Given `optional`, any other field is refused as a likely typo."""
    if not isinstance(value, dict):
        raise InvalidInput(f"must be an object, not {shown(value)}", where)
    prefix = f"{where}." if where else ""
    for name in required:
        if name not in value:
            raise InvalidInput("is required", prefix + name)
    if optional is not None:
        for name in value:
            if name not in required and name not in optional:
                raise InvalidInput(f"is not a field; the fields are {', '.join([*required, *optional])}", prefix + name)
    return value


def read_list(value: object, where: str, limit: int) -> list[Any]:
    if not isinstance(value, list):
        raise InvalidInput(f"must be a list, not {shown(value)}", where)
    if len(value) > limit:
        raise InvalidInput(f"has {len(value):,} entries; the limit is {limit:,}", where)
    return value


def read_number(
    value: object, where: str, least: float = 0.0, most: float = math.inf, *, positive: bool = False
) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise InvalidInput(f"must be a finite number, not {shown(value)}", where)
    if positive and value <= 0:
        raise InvalidInput(f"must be above 0, not {value:g}", where)
    if value < least:
        raise InvalidInput(f"must be at least {least:g}, not {value:g}", where)
    if value > most:
        raise InvalidInput(f"must be at most {most:g}, not {value:g}", where)
    return float(value)


def read_id(value: object, where: str) -> str:
    if not isinstance(value, str) or not value:
        raise InvalidInput(f"must be a string that is not empty, not {shown(value)}", where)
    return value


def require_distinct(ids: Iterable[str], where: str) -> None:
    """Refuse a repeated id in the list at `where`."""
    first_seen: dict[str, int] = {}
    for position, name in enumerate(ids):
        if first_seen.setdefault(name, position) != position:
            raise InvalidInput(
                f"{shown(name)} repeats the id of {where}[{first_seen[name]}]", f"{where}[{position}].id"
            )


def read_impressions(value: object, where: str) -> float:
    impressions = read_number(value, where, most=MAX_TOTAL_IMPRESSIONS)
    if 0 < impressions < 1e-9:
        raise InvalidInput(f"must be 0 or at least 1e-09, not {impressions:g}", where)
    return impressions
