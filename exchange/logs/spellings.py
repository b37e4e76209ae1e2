"""How one date or time is spelled, as a strict `strptime` pattern."""

import calendar
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from exchange.logs.limits import FIRST_YEAR, LAST_YEAR

DateOrder = Literal["dmy", "mdy", "ymd"]

FIRST_SECOND = calendar.timegm((FIRST_YEAR, 1, 1, 0, 0, 0))
END_SECOND = calendar.timegm((LAST_YEAR + 1, 1, 1, 0, 0, 0))
EXCEL_EPOCH_DAYS = 25_569

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_WORDS = {
    **dict.fromkeys(_MONTHS.split(), "%B"),
    **{month[:3]: "%b" for month in _MONTHS.split()},
    **dict.fromkeys(_WEEKDAYS.split(), "%A"),
    **{day[:3]: "%a" for day in _WEEKDAYS.split()},
    "sept": "%bt",
}
_FILLERS = {"t", "st", "nd", "rd", "th", "at", "of", "年", "月", "日"}
# Abbreviations with two common meanings (CST, IST, BST) are left out, so that they are refused and not guessed.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONE_HOURS |= {"pdt": -7, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11}
_CLOCK = re.compile(
    r"(?<!\d)\d\d?:\d\d(?P<seconds>:\d\d((?P<point>[.,])(?P<fraction>\d+))?)?((?P<gap>\s*)(?P<half>[ap]m))?"
    rf"(?P<zone>\s*(?P<name>{'|'.join(_ZONE_HOURS)})(?![a-z]))?"
    r"((?P<before>\s*)(?P<offset>[+-]\d\d(:?\d\d)?)(?P<after> utc| \([a-z ]+\)|\[[a-z_/]+\])?)?",
    re.IGNORECASE | re.ASCII,
)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?P<t>[T _-]?)(?P<clock>\d*)(?P<z>Z?)", re.ASCII)
_COMPACT_CLOCKS = {0: "", 2: "%H", 4: "%H%M", 6: "%H%M%S", 9: "%H%M%S%g"}


@dataclass(frozen=True)
class Spelling:
    family: Literal["text", "compact", "epoch", "serial"]
    pattern: str = ""
    """`{0}`, `{1}` and `{2}` stand for the numbers of a date whose order is open."""
    offset_seconds: int | None = None
    """None for local time. Zero also where the pattern reads the offset itself."""
    length: int | None = None
    """Digits that run together are only safe to cut at a known length."""
    has_nanoseconds: bool = False
    ticks_per_second: int = 1

    @property
    def is_open(self) -> bool:
        return "{0}" in self.pattern

    def settled(self, order: DateOrder | None) -> str:
        if not self.is_open:
            return self.pattern
        if order == "ymd" and "{2}" in self.pattern:
            return self.pattern.format("%y", "%m", "%d")
        return self.pattern.format(*(("%d", "%m") if order == "dmy" else ("%m", "%d")), "%y")


def spelling_of(text: str) -> Spelling | None:
    """None if `text` is not a date, with or without a time."""
    if not 5 <= len(text) <= 80:
        return None
    bare = text.strip()
    if (found := _COMPACT.fullmatch(bare)) and (clock := _COMPACT_CLOCKS.get(len(found["clock"]))) is not None:
        return Spelling("compact", f"%Y%m%d{found['t']}{clock}{found['z']}", 0 if found["z"] else None, len(bare))
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", bare):
        number = float(bare)
        for ticks in (1, 10**3, 10**6, 10**9):
            if FIRST_SECOND <= number / ticks < END_SECOND:
                return Spelling("epoch", offset_seconds=0, ticks_per_second=ticks)
        return Spelling("serial") if FIRST_SECOND <= (number - EXCEL_EPOCH_DAYS) * 86_400 < END_SECOND else None
    return _text_spelling(shape_of(text.strip(" \t")))


def shape_of(text: str) -> str:
    return text.translate(_DIGITS_TO_ONES)


_DIGITS_TO_ONES = str.maketrans("023456789", "1" * 9)


@lru_cache(maxsize=4096)
def _text_spelling(shape: str) -> Spelling | None:
    if re.search("[%{}\0]", shape):
        return None
    clock = _CLOCK.search(shape.replace("\u202f", " ").replace("\xa0", " "))
    if clock is None:
        hour = re.fullmatch(r"(1111-11-11[ T-])11", shape)
        date = _date_pattern(hour[1] if hour else shape)
        return None if date is None else Spelling("text", date + ("%H" if hour else ""))
    date = _date_pattern(f"{shape[: clock.start()]}\0{shape[clock.end() :]}")
    if date is None:
        return None

    def written(group: str) -> str:
        return shape[clock.start(group) : clock.end(group)]

    pattern = "%I:%M" if clock["half"] else "%H:%M"
    pattern += ":%S" * bool(clock["seconds"]) + (f"{clock['point']}%f" if clock["fraction"] else "")
    pattern += (f"{written('gap')}%p" if clock["half"] else "") + written("zone")
    offset = 3600 * _ZONE_HOURS[clock["name"].lower()] if clock["name"] else None
    if clock["offset"]:
        pattern, offset = f"{pattern}{written('before')}%z{written('after')}", 0
    return Spelling("text", date.replace("\0", pattern), offset, None, len(clock["fraction"] or "") > 6)


def _date_pattern(shape: str) -> str | None:
    tokens = re.findall(r"1+|[^\W\d_]+|.", shape, re.DOTALL)
    numbers = [at for at, token in enumerate(tokens) if token[0] == "1"]
    lengths = [len(tokens[at]) for at in numbers]
    for at, token in enumerate(tokens):
        if token.lower() in _WORDS:
            tokens[at] = _WORDS[token.lower()]
        elif token.isalnum() and token[0] != "1" and token.lower() not in _FILLERS:
            return None
    short = [length <= 2 for length in lengths]
    fields: tuple[str, ...]
    if sum(token.lower().startswith("%b") for token in tokens) == 1:
        if lengths[:1] == [4] and short[1:] == [True]:
            fields = "%Y", "%d"
        elif short[:1] == [True] and lengths[1:] in ([2], [4]):
            fields = "%d", "%Y" if lengths[1] == 4 else "%y"
        else:
            return None
    elif lengths[:1] == [4] and short[1:] == [True, True]:
        fields = "%Y", "%m", "%d"
    elif lengths == [8]:
        fields = ("%Y%m%d",)
    elif short[:2] == [True, True] and lengths[2:] in ([2], [4]) and re.search(r"1([/.-]) ?11?\1 ?11", shape):
        fields = "{0}", "{1}", "%Y" if lengths[2] == 4 else "{2}"
    else:
        return None
    for at, directive in zip(numbers, fields, strict=True):
        tokens[at] = directive
    return "".join(tokens)
