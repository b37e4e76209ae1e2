"""How to read a log. Every option is optional, and each may also be one string, as typed in a URL or a flag."""

import codecs
import csv
import json
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, StringConstraints, field_validator

from exchange.logs.limits import MAX_ATTRIBUTES, MAX_COLUMNS

NO_COLUMN = "none"
"""In place of a column's name: the log has no such column, so detect none."""

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "caret": "^", "space": " "}


def _entries(text: str) -> list[str]:
    try:
        return [entry for entry in next(csv.reader([text], skipinitialspace=True), []) if entry.strip()]
    except csv.Error:
        raise ValueError("must be entries separated by commas, on one line") from None


def _listed(value: object) -> object:
    """`a,b` or `"a, inc",b` as a list. A query parameter arrives as a list of one such string."""
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    return _entries(value) if isinstance(value, str) else value


def _quoted_if_alone(entries: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """Keep a lone entry's comma from reading as a separator when saved options are loaded again."""
    if entries and len(entries) == 1 and ("," in entries[0] or entries[0].startswith('"')):
        return ('"' + entries[0].replace('"', '""') + '"',)
    return entries


def _renames(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("{"):
        return json.loads(value)
    pairs = [entry.rpartition(":") for entry in _entries(value)]
    if not all(old.strip() and new.strip() for old, _, new in pairs):
        raise ValueError("must read OLD:NEW,OLD:NEW")
    return {old: new for old, _, new in pairs}


def _value_maps(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("{"):
        return json.loads(value)
    maps: dict[str, dict[str, str]] = {}
    for entry in _entries(value):
        attribute, _, pair = entry.partition(":")
        old, equals, new = pair.rpartition("=")
        if not (attribute.strip() and equals):
            raise ValueError("must read ATTRIBUTE:OLD=NEW,ATTRIBUTE:OLD=NEW")
        maps.setdefault(attribute, {})[old] = new
    return maps


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
Value = Annotated[str, StringConstraints(strip_whitespace=True, max_length=500, pattern=r"^[^\x00]*$")]
Names = Annotated[
    tuple[Name, ...] | None, BeforeValidator(_listed), PlainSerializer(_quoted_if_alone, tuple[str, ...] | None)
]
Renames = Annotated[dict[Name, Name], Field(max_length=MAX_COLUMNS)]
ValueMaps = Annotated[
    dict[Name, Annotated[dict[Value, Value], Field(max_length=10_000)]], Field(max_length=MAX_ATTRIBUTES)
]


class LogOptions(BaseModel):
    """Columns are named as in the file or as renamed. Letter case, spaces and punctuation do not matter."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    attributes: Names = Field(
        None,
        max_length=MAX_ATTRIBUTES,
        description="The columns that describe supply, as A,B. Default: all but identifiers, measures and buyers.",
    )
    time_column: Name | None = Field(None, description="The column of dates or times, or 'none'.")
    count_column: Name | None = Field(
        None, description="The column of impressions per row, or 'none' if each row is one impression."
    )
    price_column: Name | None = Field(None, description="The column of spot prices per thousand, or 'none'.")
    revenue_column: Name | None = Field(None, description="The column of what each row earned in all, or 'none'.")
    rename: Annotated[Renames | None, BeforeValidator(_renames)] = Field(
        None, description="New names for columns, as OLD:NEW,OLD:NEW."
    )
    map_values: Annotated[ValueMaps | None, BeforeValidator(_value_maps)] = Field(
        None, description="New spellings of values, as ATTRIBUTE:OLD=NEW,ATTRIBUTE:OLD=NEW. A blank NEW is unknown."
    )
    set_columns: Names = Field(
        None, max_length=MAX_ATTRIBUTES, description="Columns that hold sets, with members joined by | , or ;"
    )
    header: Names = Field(None, max_length=MAX_COLUMNS, description="The column names, as A,B, for a file with none.")
    time_zone: Name | None = Field(
        None,
        description="The zone of the log's days, such as America/Detroit. "
        "Default: UTC for epochs and times with offsets, while local times stay as written.",
    )
    sampling_rate: float | None = Field(
        None, ge=1e-6, le=1, description="The share of traffic that the log holds: 0.01 multiplies counts by 100."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="How to read 01/02/03: day first (dmy), month first (mdy) or year first (ymd)."
    )
    decimal_mark: Literal["point", "comma"] | None = Field(
        None, description="Whether 1.234 (point) or 1,234 (comma) is a little over one."
    )
    money_scale: float | None = Field(
        None, ge=1e-9, le=1e6, description="Multiplies prices and revenue: 0.000001 for micros, 0.01 for cents."
    )
    delimiter: Annotated[str, StringConstraints(max_length=10)] | None = Field(
        None, description="The character between fields, or 'tab'."
    )
    encoding: Name | None = Field(None, description="The code page of text that is not Unicode, such as cp1251.")
    sheet: Name | None = Field(None, description="The sheet to read, when a workbook has several tables.")
    max_rejected_share: float = Field(
        0.05, ge=0, le=1, description="The log fails whole if more than this share of its rows is bad."
    )
    allow_overlap: bool = Field(
        False, description="Add the log even though it looks like a second report of traffic already counted."
    )

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("is not a time zone; use a name such as America/Detroit or UTC") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            codec = codecs.lookup(name).name
            if codec not in ("idna", "punycode", "utf-7") and "escape" not in codec and ",".encode(codec):
                return codec
        except (LookupError, UnicodeError):
            pass
        raise ValueError("is not a text encoding; use a name such as utf-8, cp1252 or shift_jis")

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, written: str | None) -> str | None:
        if written is None:
            return None
        mark = _DELIMITER_NAMES.get(written.lower(), written)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
            raise ValueError("must be one punctuation character, or 'tab'")
        return mark
