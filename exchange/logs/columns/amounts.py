"""Counts and money as SQL for numbers, whichever marks they use for decimals and thousands."""

import re
from collections.abc import Sequence

from exchange.errors import InvalidInput
from exchange.logs.database import literal
from exchange.logs.options import LogOptions
from exchange.logs.table import Column, Notes, Undecided, example
from exchange.logs.vocabulary import MISSING

_SPACES = " \t\xa0\u202f\u2009"
_CURRENCY = "(?:US|CA|AU|[ACR])?[$€£¥₹]|USD|EUR|GBP|CAD|AUD|CHF|JPY"
_DECORATION = f"^[{_SPACES}]*(?:{_CURRENCY})?[{_SPACES}]*|[{_SPACES}]*(?:{_CURRENCY})?[{_SPACES}]*$"
_GROUP_MARKS = "'’ \xa0\u202f\u2009"
_EITHER_WAY = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_MARKS = {"point": ".", "comma": ","}


def _grouped(mark: str) -> str:
    """Digits in thousands, or in lakhs and crores."""
    return rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+|[1-9]\d?(?:[{mark}]\d\d)+[{mark}]\d{{3}}"


def _number(decimal: str, thousands: str) -> str:
    return rf"-?(?:{_grouped(thousands + _GROUP_MARKS)}|\d*)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"


_WITH_POINT, _WITH_COMMA = re.compile(_number(".", ",")), re.compile(_number(",", "."))


def bare_numbers(column: Column) -> list[str]:
    """The distinct sampled values that are numbers, without currency signs."""
    values = (re.sub(_DECORATION, "", value) for value in dict.fromkeys(column.known_values))
    return [
        value
        for value in values
        if re.search(r"\d", value) and (_WITH_POINT.fullmatch(value) or _WITH_COMMA.fullmatch(value))
    ]


def is_numeric(column: Column, share: float = 0.5) -> bool:
    return len(bare_numbers(column)) >= share * len(set(column.known_values))


def blank_sql(column: Column) -> str:
    if column.kind != "text":
        return f"({column.sql} IS NULL OR isnan({column.sql}))"
    blanks = ", ".join(map(literal, sorted({*MISSING, "none"})))
    return f"({column.sql} IS NULL OR lower(trim({column.sql})) IN ({blanks}))"


class Amounts:
    """The way in which one file writes numbers."""

    def __init__(self, count: Column | None, money: Sequence[Column], options: LogOptions, notes: Notes) -> None:
        self._mark = _MARKS[options.decimal_mark] if options.decimal_mark else _evident_mark(count, money)
        for column in money:
            unclear = [
                value for value in bare_numbers(column) if column.kind == "text" and _EITHER_WAY.fullmatch(value)
            ]
            # Where decimals take a comma, programs part fields with a semicolon.
            if self._mark is None and unclear and ("," in unclear[0] or notes.dialect.get("delimiter") == ";"):
                raise _ambiguous(unclear[0], column)
        if self._mark == ",":
            notes.dialect["decimal_mark"] = "comma"

    def count_sql(self, column: Column) -> str:
        if column.kind != "text":
            return f"CAST({column.sql} AS DOUBLE)"
        values = bare_numbers(column)
        # Counts are whole, so 1.234 is over a thousand. Only 12.000 is in doubt, when every count is like it.
        is_padded = bool(values) and all(re.fullmatch(r"\d+[.,]000", value) for value in values)
        decimal = self._mark
        if is_padded and decimal is None:
            if "." in values[0]:
                raise _ambiguous(values[0], column)
            decimal = "."
        grouping = ".,".replace(decimal or "?", "")
        grouped = (
            f"CASE WHEN regexp_full_match(trim({column.sql}), {literal(_grouped(grouping + _GROUP_MARKS))}) "
            rf"THEN TRY_CAST(regexp_replace({column.sql}, '\D', '', 'g') AS DOUBLE) END"
        )
        dash = f"CASE WHEN trim({column.sql}) IN ('-', '–', '—') THEN 0 END"
        plain = f"CASE WHEN NOT contains({column.sql}, '.') THEN TRY_CAST({column.sql} AS DOUBLE) END"
        if decimal == ".":
            plain = f"TRY_CAST({column.sql} AS DOUBLE)"
        return f"coalesce({plain}, {grouped}, {self.money_sql(column)}, {dash})"

    def money_sql(self, column: Column) -> str:
        if column.kind != "text":
            return f"CAST({column.sql} AS DOUBLE)"
        text, decimal = column.sql, self._mark or "."
        thousands = {".": ",", ",": ".", None: ""}[self._mark]
        narrow = f"translate({text}, '０１２３４５６７８９．，', '0123456789.,')"
        bare = f"regexp_replace({narrow}, {literal(_DECORATION)}, '', 'g')"
        digits = f"replace(regexp_replace({bare}, {literal(f'[{thousands}{_GROUP_MARKS}]')}, '', 'g'), ',', '.')"
        pattern = literal(_number(decimal, thousands))
        # Feeds write NULL in a great many rows, which need not pass through the patterns.
        is_number = f"regexp_full_match({bare}, {pattern})"
        dressed = f"CASE WHEN {text} = 'NULL' THEN NULL WHEN {is_number} THEN TRY_CAST({digits} AS DOUBLE) END"
        if decimal == ".":
            return f"coalesce(TRY_CAST({text} AS DOUBLE), {dressed})"
        plain = f"CASE WHEN NOT contains({text}, '.') THEN TRY_CAST(replace({text}, ',', '.') AS DOUBLE) END"
        return f"coalesce({plain}, {dressed})"


def _evident_mark(count: Column | None, money: Sequence[Column]) -> str | None:
    """The decimal mark of the values that can be read only one way."""
    votes = {".": 0, ",": 0}
    for column in [*money, *filter(None, [count])]:
        for value in bare_numbers(column) if column.kind == "text" else ():
            with_point, with_comma = _WITH_POINT.fullmatch(value), _WITH_COMMA.fullmatch(value)
            if not (with_point and with_comma):
                votes["." if with_point else ","] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    counts = bare_numbers(count) if count and count.kind == "text" else []
    grouped = [value for value in counts if _EITHER_WAY.fullmatch(value)]
    if grouped and not all(re.fullmatch(r"\d+[.,]000", value) for value in counts):
        return "," if "." in grouped[0] else "."
    return None


def _ambiguous(value: str, column: Column) -> InvalidInput:
    return Undecided(
        f"in {example(value)} the mark could be for decimals or for thousands; set `decimal_mark` to point or comma",
        f"column {column.name}",
    )
