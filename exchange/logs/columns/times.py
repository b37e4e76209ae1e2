"""A column of dates or times as SQL for seconds, in local time or since the epoch."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from exchange.errors import InvalidInput
from exchange.logs.database import Database, literal
from exchange.logs.options import LogOptions
from exchange.logs.spellings import END_SECOND, EXCEL_EPOCH_DAYS, FIRST_SECOND, DateOrder, Spelling, spelling_of
from exchange.logs.table import Column, Notes, Table, Undecided, example

_MAX_SPELLINGS = 24
_OPEN_DATE = r"(?:^|[^\d:])(\d\d?)([/.-]) ?(\d\d?)[/.-] ?(\d\d(?:\d\d)?)(?:\D|$)"
_CLOCK_PATTERNS = "['%H', '%H:%M:%S', '%H:%M', '%H:%M:%S.%f', '%I:%M %p', '%I:%M:%S %p', '%I %p']"


@dataclass(frozen=True)
class TimeReading:
    column: Column
    clock: Column | None
    """The time of day or the hour, where it has a column of its own."""
    spellings: tuple[Spelling, ...] = ()
    order: DateOrder | None = None

    def learn(self, values: Iterable[str], table: Table, database: Database, notes: Notes) -> "TimeReading":
        """This reading with the spellings of `values` too, the commonest first."""
        if self.column.kind in ("local time", "instant"):
            return self
        seen = [spelling for spelling, _ in Counter(filter(None, map(spelling_of, values))).most_common()]
        listed = list(dict.fromkeys([*self.spellings, *seen]))
        # A bare number means one thing in a column, and a stray 45000 among written dates is no date.
        family = next((it.family for it in listed if it.family != "text"), None)
        if family == "serial" and listed[0].family != family:
            family = None
        spellings = tuple(it for it in listed if it.family in ("text", family))[:_MAX_SPELLINGS]
        order = self.order
        if order is None and any(spelling.is_open for spelling in spellings):
            order = _column_order(self.column, table, database, notes)
        if any(spelling.is_open for spelling in spellings):
            notes.dialect["date_order"] = str(order)
        return replace(self, spellings=spellings, order=order)

    @property
    def local_sql(self) -> str | None:
        """Local time read as UTC, for the rows that state no offset."""
        local = [it for it in self.spellings if it.offset_seconds is None]
        day = f"epoch_ms({self.column.sql}) // 1000" if self.column.kind == "local time" else self._first_of(local)
        if day is None or self.clock is None:
            return day
        # Patterns with no date give a time on the first day of 1900.
        return f"{day} + (epoch_ms(try_strptime({self.clock.text_sql}, {_CLOCK_PATTERNS})) // 1000 + 2208988800)"

    @property
    def instant_sql(self) -> str | None:
        if self.column.kind == "instant":
            return f"epoch_ms({self.column.sql}) // 1000"
        return self._first_of([it for it in self.spellings if it.offset_seconds is not None])

    def _first_of(self, spellings: Sequence[Spelling]) -> str | None:
        # A finer epoch is told by its size. %Y would take 26 for a year, so %y has the first try.
        ordered = sorted(spellings, key=lambda it: (-it.ticks_per_second, "%y" not in it.settled(self.order)))
        return f"coalesce({', '.join(map(self._seconds_sql, ordered))})" if spellings else None

    def _seconds_sql(self, spelling: Spelling) -> str:
        text, number = self.column.text_sql, f"TRY_CAST({self.column.sql} AS DOUBLE)"
        if spelling.family == "serial":
            return f"TRY_CAST(({number} - {EXCEL_EPOCH_DAYS}) * 86400 AS BIGINT)"
        if spelling.family == "epoch":
            seconds = f"TRY_CAST(floor({number} / {spelling.ticks_per_second}) AS BIGINT)"
            return seconds if len(self.spellings) == 1 else f"CASE WHEN {seconds} >= {FIRST_SECOND} THEN {seconds} END"
        if spelling.has_nanoseconds:
            text = rf"regexp_replace({text}, '([.,]\d{{6}})\d+', '\1')"
        pattern = literal(spelling.settled(self.order))
        seconds = f"epoch_ms(try_strptime({text}, {pattern})) // 1000 - {spelling.offset_seconds or 0}"
        if (length := spelling.length) is not None:
            return f"CASE WHEN strlen({text}) = {length} OR strlen(trim({text})) = {length} THEN {seconds} END"
        return seconds


def read_time(
    column: Column, clock: Column | None, table: Table, options: LogOptions, database: Database, notes: Notes
) -> TimeReading:
    values = column.known_values
    reading = TimeReading(column, clock, order=options.date_order).learn(values, table, database, notes)
    if values and reading.local_sql is None and reading.instant_sql is None:
        raise InvalidInput(
            f"{example(values[0])} is not a date or time in a known spelling, such as 2026-03-01 14:05:09; "
            "name another column, or 'none', in `time_column`",
            f"column {column.name}",
        )
    return reading


def _column_order(column: Column, table: Table, database: Database, notes: Notes) -> DateOrder:
    where = f"column {column.name}"
    try:
        return _date_order(column.sample, where, notes, is_final=table.sampled_whole)
    except Undecided:
        if (order := _order_within_title(column, table, notes)) is not None:
            return order
        if table.sampled_whole:
            raise
    query = f"SELECT DISTINCT regexp_extract({column.text_sql}, {literal(_OPEN_DATE)}) FROM {table.source} LIMIT 100000"
    return _date_order([text for (text,) in database.execute(query).fetchall() if text], where, notes, is_final=True)


def _order_within_title(column: Column, table: Table, notes: Notes) -> DateOrder | None:
    """The one order that puts every date in the range that a report's title states."""
    try:
        days = title_days(table, LogOptions(), notes)
    except InvalidInput:
        return None
    if days is None:
        return None
    first, last = ((day.year % 100, day.month, day.day) for day in days)
    found = [it for value in set(column.sample) if (it := re.search(_OPEN_DATE, value))]
    orders: dict[DateOrder, tuple[int, int]] = {"mdy": (1, 3), "dmy": (3, 1)}
    fitting = [
        order
        for order, (month, day) in orders.items()
        if all(first <= (int(it[4]) % 100, int(it[month]), int(it[day])) <= last for it in found)
    ]
    return fitting[0] if len(fitting) == 1 else None


def _date_order(values: Iterable[str], where: str, notes: Notes, *, is_final: bool) -> DateOrder:
    dates = sorted({found.groups() for value in values if (found := re.search(_OPEN_DATE, value))})
    first, second, third = ({int(parts[at]) for parts in dates} for at in (0, 2, 3))
    is_day_first, is_month_first = (any(12 < number <= 31 for number in numbers) for numbers in (first, second))
    # In 26/03/01 the year may lead. It is the number that changes least, and logs are recent.
    may_be_year_first = (
        all(len(parts[0]) == len(parts[3]) == 2 for parts in dates)
        and not is_month_first
        and (len(third) > len(first) or min(third, default=0) < 10)
    )
    if not may_be_year_first and is_day_first != is_month_first:
        return "dmy" if is_day_first else "mdy"
    if is_final and not may_be_year_first and not is_day_first:
        if all(int(parts[0]) == int(parts[2]) for parts in dates):
            return "dmy"
        if all(parts[1] == "." for parts in dates):
            notes.warnings.append("Dates with points were read day first. If they are not, set `date_order`.")
            return "dmy"
    a, mark, b, c = next(
        (parts for parts in dates if parts[0] != parts[2]), dates[0] if dates else ("1", "/", "2", "3")
    )
    if is_day_first and is_month_first:
        raise InvalidInput("some dates have the day first and some the month; set `date_order` to dmy or mdy", where)
    choices = "dmy (day first), mdy (month first)" + ", ymd (year first)" * may_be_year_first
    raise Undecided(f"the date {a}{mark}{b}{mark}{c} is ambiguous; set `date_order` to one of {choices}", where)


def title_days(table: Table, options: LogOptions, notes: Notes) -> tuple[date, date] | None:
    """The days that a title row such as `Date range,Mar 1, 2026 - Mar 7, 2026` states."""
    titles = [", ".join(filter(None, row)) for row in table.title_rows]

    def stated(label: str) -> list[str]:
        return [found["text"] for it in titles if (found := re.match(rf"\W*({label})\b(?!/)\W*(?P<text>.+)", it, re.I))]

    ranges = stated("date range|time range|report(ing)? period|period|dates|zeitraum")
    starts, ends = stated("start date|date from|from|start"), stated("end date|date to|to|end")
    ranges += [f"{start} - {end}" for start, end in zip(starts, ends, strict=False)] or starts
    # Beside a range, a lone date is the day on which the report was made.
    for text in ranges or stated("date"):
        if days := _range_days(text, options, notes):
            return days
    return None


def _range_days(text: str, options: LogOptions, notes: Notes) -> tuple[date, date] | None:
    text = re.sub(r"(?i)^(from|between) ", "", text.rpartition("(")[2].rstrip(")"))
    ends = re.split(
        r"\s+(?:-|to|through|and|bis)\s+|\s*[–—~]\s*|(?<=\d{4})-(?=\d\d?[/.]|\d{8})|(?<=\d\d), (?=\d+[-/.])", text
    )
    # Mar 1 - Mar 7, 2026 and Mar 1 - 7, 2026 say the year and the month once.
    if short := re.fullmatch(r"([a-z]+) (\d\d?)\|([a-z]+ )?(\d\d?),? (\d{4})", "|".join(ends), re.I):
        ends = [f"{short[1]} {short[2]}, {short[5]}", f"{short[3] or short[1] + ' '}{short[4]}, {short[5]}"]
    spellings = [spelling for end in ends if (spelling := spelling_of(end)) and spelling.pattern]
    if len(spellings) != len(ends) or len(ends) > 2:
        return None
    order = options.date_order
    if order is None and any(spelling.is_open for spelling in spellings):
        order = _date_order(ends, "the title's date range", notes, is_final=True)
    try:
        days = [datetime.strptime(end.strip(), it.settled(order)) for end, it in zip(ends, spellings, strict=True)]
    except ValueError:
        return None
    is_sound = all(FIRST_SECOND <= day.replace(tzinfo=UTC).timestamp() < END_SECOND for day in days)
    return (days[0].date(), days[-1].date()) if is_sound and days[0].date() <= days[-1].date() else None


def utc_offset(zone: str, instant: int) -> int:
    offset = datetime.fromtimestamp(instant, ZoneInfo(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@lru_cache(maxsize=16)
def offset_sql(zone: str, instant: str) -> str:
    """The zone's offset at an instant, as a binary search: many times quicker than DuckDB's own zones."""
    changes = [(FIRST_SECOND, utc_offset(zone, FIRST_SECOND))]
    week = 7 * 86_400
    for high in range(FIRST_SECOND + week, END_SECOND, week):
        if utc_offset(zone, high) != changes[-1][1]:
            before = changes[-1][1]
            seconds = range(high - week, high + 1)
            at = seconds[bisect_left(seconds, True, key=lambda second: utc_offset(zone, second) != before)]
            changes.append((at, utc_offset(zone, at)))

    def search(among: list[tuple[int, int]]) -> str:
        if len(among) == 1:
            return f"({among[0][1]})"
        half = len(among) // 2
        return f"CASE WHEN {instant} < {among[half][0]} THEN {search(among[:half])} ELSE {search(among[half:])} END"

    return search(changes)
