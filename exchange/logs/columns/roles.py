"""Which column is the time, the count, the price and the revenue."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from exchange.engine.documents import shown
from exchange.errors import InvalidInput
from exchange.logs import names
from exchange.logs.columns.amounts import bare_numbers, is_numeric
from exchange.logs.names import name_key
from exchange.logs.options import NO_COLUMN, LogOptions
from exchange.logs.spellings import spelling_of
from exchange.logs.table import Column, Notes, Table, Undecided
from exchange.logs.vocabulary import Vocabulary

_CLOCK_TIME = re.compile(r"([01]?\d|2[0-3])(:\d\d(:\d\d(\.\d+)?)?)?( ?[ap]m)?", re.IGNORECASE)
_PAST_MIDNIGHT = re.compile(r"(?<![\d:+])(?!00?:00(:00)?(?![:\d]))\d\d?:\d\d")
_PAST_THE_HOUR = re.compile(r"(?<![\d:+])\d\d?:(?!00(:00)?(?![:\d]))\d\d")


@dataclass(frozen=True)
class Roles:
    time: Column | None
    clock: Column | None
    count: Column | None
    price: Column | None
    revenue: Column | None

    def columns(self) -> list[Column]:
        return [column for column in (self.time, self.clock, self.count, self.price, self.revenue) if column]


class ColumnFinder:
    """Finds columns by the names that they have after renaming."""

    def __init__(self, table: Table, vocabulary: Vocabulary) -> None:
        self.columns = [column for column in table.columns if column.name]
        self._vocabulary = vocabulary

    def name(self, column: Column) -> str:
        return self._vocabulary.name(column.name)

    def among(self, family: names.Names) -> list[Column]:
        return [column for column in self.columns if self.name(column) in family]

    def get(self, name: str) -> Column | None:
        key = name_key(self._vocabulary.name(name))
        found = [column for column in self.columns if name_key(self.name(column)) == key]
        exact = [column for column in found if column.name == name] or found
        if len(exact) > 1 and any(column.sample != exact[0].sample for column in exact):
            raise InvalidInput(f"{len(exact)} columns are named {shown(name)}; give new names in `header`")
        return exact[0] if exact else None

    def require(self, name: str, option: str) -> Column:
        if (column := self.get(name)) is not None:
            return column
        listed = [column.name for column in self.columns]
        close = get_close_matches(name, listed, 1)
        hint = f"did you mean {shown(close[0])}?" if close else f"its columns are {_listing(self.columns)}"
        raise InvalidInput(f"`{option}` names {shown(name)}, which the log does not have; {hint}")


def choose_roles(finder: ColumnFinder, options: LogOptions, notes: Notes) -> Roles:
    def named(name: str, option: str) -> Column | None:
        return None if name.lower() == NO_COLUMN else finder.require(name, option)

    time = named(options.time_column, "time_column") if options.time_column else _time(finder)
    clock = _clock(finder, time) if time else None
    if options.count_column:
        count = named(options.count_column, "count_column")
    else:
        given = [options.price_column, options.revenue_column, *(options.attributes or ())]
        count = _count(finder, time, clock, [finder.get(name) for name in given if name])
    price = named(options.price_column, "price_column") if options.price_column else None
    revenue = named(options.revenue_column, "revenue_column") if options.revenue_column else None
    if price is None and revenue is None:
        price = None if options.price_column else _money(finder, names.PRICE, "price_column", notes)
        revenue = None if options.revenue_column else _money(finder, names.REVENUE, "revenue_column", notes)
        # A report's eCPM is its revenue divided and rounded, while an impression's price is exact.
        if price and revenue:
            price, revenue = (None, revenue) if count else (price, None)
    roles = Roles(time, clock, count, price, revenue)
    chosen = [column.sql for column in roles.columns()]
    for column in roles.columns():
        if chosen.count(column.sql) > 1:
            raise InvalidInput(f"the column {shown(column.name)} is named for two roles")
    return roles


def _time(finder: ColumnFinder) -> Column | None:
    if (exact := finder.get("TimeUsec2")) is not None and exact.known_values:
        return exact

    def rank(column: Column) -> tuple[int, bool]:
        name = finder.name(column)
        return 2 if name in names.TIME else int(name in names.TIME_LIKE), _has_times_of_day(column)

    dated = [column for column in finder.columns if _holds_dates(column, finder.name(column))]
    candidates = [column for column in dated if finder.name(column) not in names.LONG_PERIOD]
    candidates = [column for column in candidates if finder.name(column) not in names.OTHER_DATE]
    if not candidates:
        return _date_from_parts(finder) or _unreadable_time(finder, dated)
    best = [column for column in candidates if rank(column) == max(map(rank, candidates))]
    if any(column.sample != best[0].sample for column in best):
        raise InvalidInput(f"the time could be in {_listing(best, 'or')}; choose one with `time_column`")
    return best[0]


def _holds_dates(column: Column, name: str) -> bool:
    if column.kind in ("local time", "instant"):
        return True
    values = column.known_values
    values = values[:: 1 + len(values) // 50]
    is_named = name in names.TIME or name in names.TIME_LIKE or name in names.LONG_PERIOD
    # Only its name can tell an epoch from any other large number.
    dates = [it for it in map(spelling_of, values) if it and (is_named or it.family == "text")]
    if name not in names.TIME or name in names.MAYBE_TIME:
        dates = [it for it in dates if it.family != "serial"]
    return (5 if is_named else 2) * len(dates) > len(values)


def _has_times_of_day(column: Column, pattern: re.Pattern[str] = _PAST_MIDNIGHT) -> bool:
    def has_time(value: str) -> bool:
        spelling = spelling_of(value)
        if spelling is None or spelling.family == "text":
            return pattern.search(re.sub(r"(?<=:\d\d)([.,]\d+)? ?[+-]\d\d:\d\d$", "", value)) is not None
        return spelling.family == "epoch" or "%M" in spelling.pattern or "." in value.rstrip(".0")

    values = column.known_values
    return any(map(has_time, values[:: 1 + len(values) // 50]))


def _date_from_parts(finder: ColumnFinder) -> Column | None:
    parts = [column for name in ("year", "month", "day") if (column := finder.get(name))]
    if len(parts) < 3:
        return None
    sample = ["-".join(row) for row in zip(*(part.sample for part in parts), strict=True)]
    sql = " || '-' || ".join(f"trim({part.text_sql})" for part in parts)
    return Column(" + ".join(part.name for part in parts), f"({sql})", sample)


def _unreadable_time(finder: ColumnFinder, dated: list[Column]) -> Column | None:
    """A column that should hold the time is not passed over in silence."""
    for column in finder.among(names.LONG_PERIOD):
        if column in dated or not is_numeric(column):
            raise InvalidInput(
                "a row covers more than a day; export the report by day, or set `time_column` to 'none'",
                f"column {column.name}",
            )
    timed = [column for column in finder.among(names.TIME) if finder.name(column) not in names.MAYBE_TIME]
    return next((column for column in timed if column.known_values or not column.sample), None)


def _clock(finder: ColumnFinder, time: Column) -> Column | None:
    if _has_times_of_day(time) or time.kind == "instant":
        return None
    if any((spelling := spelling_of(value)) and spelling.offset_seconds is not None for value in time.sample[:20]):
        return None
    for column in finder.among(names.CLOCK):
        values = set(column.known_values)
        times = sum(_CLOCK_TIME.fullmatch(value) is not None for value in values)
        if column is not time and values and "24" not in values and times >= 0.9 * len(values):
            return column
    return None


def _count(
    finder: ColumnFinder, time: Column | None, clock: Column | None, given: list[Column | None]
) -> Column | None:
    free = [column for column in finder.columns if column not in (time, clock, *given)]
    _refuse_bid_requests(free)
    candidates = [column for column in free if finder.name(column) in names.COUNT]
    if len(candidates) > 1:
        candidates = [column for column in candidates if is_numeric(column)] or candidates
    if any(finder.name(column) in names.TOTAL_SERVED for column in candidates):
        candidates = [column for column in candidates if finder.name(column) not in names.PART_OF_TOTAL]
    if any(column.sample != candidates[0].sample for column in candidates):
        raise InvalidInput(f"the count could be {_listing(candidates, 'or')}; choose one with `count_column`")
    if candidates and (is_numeric(candidates[0]) or finder.name(candidates[0]) not in names.MAYBE_COUNT):
        return candidates[0]
    if time is not None and _has_times_of_day(clock or time, _PAST_THE_HOUR):
        free = [it for it in free if finder.name(it) in names.TRAFFIC_TOTAL or finder.name(it) in names.IMPRESSIONS]
    # With no exact times, rows may well be sums, and to count them as one each would be far out.
    doubtful = [column for column in free if _may_be_count(column, finder.name(column), finder)]
    if doubtful:
        raise Undecided(
            f"no column is clearly the count of impressions, but it could be {_listing(doubtful, 'or')}; "
            "name it in `count_column`, or set that to 'none' if each row is one impression"
        )
    return None


def _refuse_bid_requests(columns: Sequence[Column]) -> None:
    for column in columns:
        pattern = r"\[\s*\{" if name_key(column.name) == "imp" else r'\{.*"imp"\s*:\s*\['
        if any(re.match(pattern, value) for value in column.known_values[:20]):
            raise InvalidInput(
                "holds bid requests, of which each may offer several impressions; "
                "write them as JSON Lines, or set `count_column` to 'none' to count each row once",
                f"column {column.name}",
            )


def _may_be_count(column: Column, name: str, finder: ColumnFinder) -> bool:
    numbers = bare_numbers(column)
    if not numbers or not is_numeric(column, 0.8) or set(numbers) <= {"0", "1"}:
        return False
    if name in names.IMPRESSIONS:
        return True
    if not all(re.fullmatch(r"\d+([.,' \xa0\u202f]\d{3})*([.,]0+)?", number) for number in numbers):
        return False
    if name in names.TRAFFIC:
        return True
    if names.is_recognised(name) and name not in names.DEMAND_SIDE:
        return False
    if name in names.CODE or name in names.ROW_NUMBER or name in names.DEMAND_ENTITY:
        return False
    # In a report, the other columns tell the rows apart.
    others = [other.sample for other in finder.columns if other is not column]
    return 2 * len(set(zip(*others, strict=True))) > len(column.sample)


def _money(finder: ColumnFinder, family: names.Names, option: str, notes: Notes) -> Column | None:
    candidates = [column for column in finder.among(family) if is_numeric(column)]
    if len(candidates) > 1:
        preferred = (names.SELLER_MONEY, names.TOTAL)
        narrowed = ([column for column in candidates if finder.name(column) in it] for it in preferred)
        candidates = next((columns for columns in narrowed if len(columns) == 1), candidates)
    if len(candidates) > 1:
        notes.warnings.append(f"Neither {_listing(candidates, 'nor')} was used; choose one with `{option}`.")
    return candidates[0] if len(candidates) == 1 else None


def _listing(columns: Sequence[Column], last_word: str = "and") -> str:
    listed = [shown(column.name) for column in columns[:20]]
    return f"{', '.join(listed[:-1])} {last_word} {listed[-1]}" if len(listed) > 1 else "".join(listed)
