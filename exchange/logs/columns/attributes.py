"""Which columns describe supply, and why the others do not."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from exchange.engine.documents import shown
from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput
from exchange.logs import names
from exchange.logs.columns.amounts import bare_numbers, is_numeric
from exchange.logs.columns.roles import ColumnFinder
from exchange.logs.columns.vendors import vendor_objection, vendor_of
from exchange.logs.database import Database, literal
from exchange.logs.limits import MAX_ATTRIBUTES, MAX_DISTINCT_VALUES
from exchange.logs.options import LogOptions
from exchange.logs.spellings import spelling_of
from exchange.logs.table import Column, Notes, Table
from exchange.logs.vocabulary import Vocabulary, is_address, is_token, never_an_attribute

_MAX_NAME_LENGTH = 200
_MAX_KEYS = 2_000
_MAX_VALUES_OF_KEY = 1_000
_ROWS_TO_JUDGE = 50


@dataclass(frozen=True)
class Attribute:
    name: str
    column: Column
    sql: str
    keys: tuple[str, ...] | None = None
    """For a column of `k=v;k2=v2`, the attributes inside it."""


class AttributeChooser:
    def __init__(self, table: Table, options: LogOptions, database: Database, notes: Notes, is_report: bool) -> None:
        self._table, self._options, self._database, self._notes = table, options, database, notes
        self._is_report = is_report
        self._vocabulary = Vocabulary(options)
        self._finder = ColumnFinder(table, self._vocabulary)
        self._vendor = vendor_of(self._finder)
        self._renamed = {self._vocabulary.name(old) for old in options.rename or ()}
        self.ignored: dict[str, str] = {}

    def choose(self, taken: Sequence[Column], filters: Sequence[Column]) -> list[Attribute]:
        """`taken` columns have another role, and `filters` decide which rows count."""
        chosen: dict[str, Attribute] = {}
        for column in self._finder.columns:
            name = self._finder.name(column)
            is_asked = self._options.attributes is not None and self._vocabulary.wants(name)
            if name in names.KEY_VALUES or (column in taken and not (is_asked and name in names.CLOCK)):
                if is_asked and column in taken:
                    raise InvalidInput(f"`attributes` names {shown(column.name)}, which is the time or a measure")
                continue
            barred = never_an_attribute(name) or self._barred_by_values(column, name)
            if barred and is_asked:
                raise InvalidInput(
                    f"`attributes` names {shown(column.name)}, which is {barred}; if it is not, `rename` it"
                )
            if self._options.attributes is not None:
                objection = None if is_asked else barred or "not listed in `attributes`"
            else:
                objection = barred or ("decides which rows count" if column in filters else self._doubt(column, name))
            if objection:
                self.ignored[column.name] = objection
            elif name in chosen and chosen[name].column.sample != column.sample:
                raise InvalidInput(f"two columns are named {shown(name)}; `rename` one, or give new names in `header`")
            else:
                chosen[name] = Attribute(name, column, column.sql)
        for column in self._finder.among(names.KEY_VALUES)[:1]:
            if attribute := self._key_values(column, chosen):
                chosen[attribute.name] = attribute
            if self._is_report:
                self._notes.warnings.append(
                    f"A report by {shown(column.name)} may count an impression once for each key. "
                    "If it has one key to a row, export it without that column."
                )
        self._check(list(chosen.values()))
        return sorted(chosen.values(), key=lambda attribute: attribute.name)

    def _check(self, chosen: list[Attribute]) -> None:
        found = {names.name_key(name) for it in chosen for name in (it.name, *(it.keys or ()))}
        # An hour of a feed may lack a key, and an hour of requests a field.
        if self._table.format != "openrtb" and not self._finder.among(names.KEY_VALUES):
            for name in self._options.attributes or ():
                self._finder.require(name, "attributes")
        for option in ("attributes", "set_columns", "map_values", "rename"):
            for name in getattr(self._options, option) or ():
                if names.name_key(self._vocabulary.name(name)) not in found and self._finder.get(name) is None:
                    self._notes.warnings.append(f"`{option}` names {shown(name)}, which the log does not have.")
        if len(chosen) > MAX_ATTRIBUTES:
            raise InvalidInput(
                f"the log has {len(chosen)} attributes; the limit is {MAX_ATTRIBUTES}; list `attributes`"
            )
        for attribute in chosen:
            values = attribute.column.known_values
            if attribute.keys is None and not self._vocabulary.is_set(attribute.name):
                if 10 * sum("|" in value.replace(" | ", "") for value in values) > len(values):
                    self._notes.warnings.append(f"If {shown(attribute.name)} holds sets, list it in `set_columns`.")
                if not self._table.sampled_whole and 2 * len(set(values)) > len(attribute.column.sample):
                    self._check_first_rows(attribute)

    def _check_first_rows(self, attribute: Attribute) -> None:
        first_rows = f"SELECT {attribute.sql} AS value FROM {self._table.source} LIMIT {4 * MAX_DISTINCT_VALUES}"
        [(distinct,)] = self._database.execute(f"SELECT count(DISTINCT value) FROM ({first_rows})").fetchall()
        check_distinct(attribute.name, distinct)

    def _barred_by_values(self, column: Column, name: str) -> str | None:
        if len(name) > _MAX_NAME_LENGTH:
            return f"named in more than {_MAX_NAME_LENGTH} characters"
        words = [fold(value) for value in list(dict.fromkeys(column.known_values))[:200]]
        if name not in names.VERSION and 2 * sum(map(is_address, words)) > len(words):
            return "a column of addresses"
        if any(re.match(r'(\[\s*)?\{\s*"[^"]*"\s*:', word) for word in words):
            return "JSON, which may carry identifiers"
        if name not in names.SUPPLY and _is_varied(column) and 2 * sum(map(is_token, words)) > len(words):
            return "an identifier"
        return None

    def _doubt(self, column: Column, name: str) -> str | None:
        """Why a column is no attribute unless it is asked for."""
        if name in names.DEMAND_SIDE:
            return "describes the buyer or the sale"
        if name in names.CALENDAR or (name in names.TIME and name not in names.MAYBE_TIME):
            return "a date or a time"
        if name in names.ROW_NUMBER:
            return "a row number"
        if name in names.PAGE_ADDRESS:
            return "page addresses, which may carry identifiers"
        if name in self._renamed or self._vocabulary.is_set(name) or self._table.format == "openrtb":
            return None
        return vendor_objection(self._vendor, name, self._finder) or self._doubt_of_values(column, name)

    def _doubt_of_values(self, column: Column, name: str) -> str | None:
        values = column.known_values
        distinct = list(dict.fromkeys(values))
        if not values or name in names.SUPPLY or values[0].startswith("["):
            return None
        few = distinct[:200]
        spellings = [spelling for value in few if (spelling := spelling_of(value))]
        if 2 * sum(it.family == "text" or name in names.TIME_LIKE for it in spellings) > len(few):
            return "a date or a time"
        if 2 * sum(is_token(fold(value)) for value in few) > len(few):
            return "looks like an identifier"
        if 2 * sum(value.endswith("%") for value in few) > len(few):
            return "looks like a measure"
        is_varied = _is_varied(column) or (name in names.CODE and not self._is_report and len(distinct) > 100)
        if is_numeric(column, 0.9) and name not in names.VERSION and name not in names.CODE:
            has_fractions = any(not number.removesuffix(".0").lstrip("-").isdigit() for number in bare_numbers(column))
            if has_fractions or is_varied or (self._is_report and (len(distinct) > 10 or self._is_figure(column))):
                return "looks like a measure"
        # A report may well have one row for each city, but not for each number.
        if is_varied and (not self._is_report or name in names.CODE or len(distinct) > 1_000):
            return "looks like an identifier"
        return None

    def _is_figure(self, column: Column) -> bool:
        """In a short report: it varies as counts do, and the rows are told apart without it."""
        numbers = bare_numbers(column)
        if 2 * len(numbers) <= max(2, len(column.sample)) or max(map(len, numbers)) < 2:
            return False
        labels = [it.sample for it in self._finder.columns if not is_numeric(it, 0.9) or self._is_label(it)]
        return len(set(zip(*labels, strict=True))) == len(column.sample)

    def _is_label(self, column: Column) -> bool:
        name = self._finder.name(column)
        return any(name in family for family in (names.SUPPLY, names.CODE, names.TIME, names.CALENDAR))

    def _key_values(self, column: Column, columns: Collection[str]) -> Attribute | None:
        """Keep only the keys that describe supply, before rows are grouped: others may differ in every row."""
        pairs = f"string_split({column.text_sql}, ';')"
        keys = self._database.execute(
            "SELECT split_part(pair, '=', 1) AS key, count(*), approx_count_distinct(pair), min(pair), max(pair) "
            f"FROM (SELECT unnest({pairs}) AS pair FROM {self._table.source}) WHERE contains(pair, '=') "
            f"GROUP BY key ORDER BY key LIMIT {_MAX_KEYS + 1}"
        ).fetchall()
        if len(keys) > _MAX_KEYS:
            raise InvalidInput(f"has more than the limit of {_MAX_KEYS:,} keys", f"column {column.name}")
        column_name = self._finder.name(column)
        kept: dict[str, str] = {}
        for key, uses, distinct, *examples in keys:
            name = self._vocabulary.name(key)
            if not 0 < len(name) <= _MAX_NAME_LENGTH or is_token(name) or is_address(name):
                continue
            objection = never_an_attribute(name) or ("a column has this name" if name in columns else None)
            if objection is None and not (self._options.attributes is not None and self._vocabulary.wants(name)):
                is_varied = distinct > _MAX_VALUES_OF_KEY or (uses >= _ROWS_TO_JUDGE and 2 * distinct > uses)
                if not self._vocabulary.wants(column_name):
                    objection = "not listed in `attributes`"
                elif name.startswith(("hb_", "amzn")):
                    objection = "describes the buyer or the sale"
                elif is_varied or all(is_token(fold(pair.partition("=")[2])) for pair in examples):
                    objection = "looks like an identifier"
            if objection:
                self.ignored[f"{column.name}.{name}"] = objection
            else:
                kept[key] = name
        if not kept:
            self.ignored[column.name] = "has no key that describes supply"
            return None
        is_kept = f"list_contains([{', '.join(map(literal, kept))}], split_part(pair, '=', 1))"
        sql = f"array_to_string(list_sort([pair FOR pair IN {pairs} IF {is_kept}]), ';')"
        return Attribute(column_name, column, sql, tuple(sorted(set(kept.values()))))


def _is_varied(column: Column) -> bool:
    rows, distinct = len(column.known_values), len(set(column.known_values))
    return 2 * distinct > rows >= _ROWS_TO_JUDGE or distinct == rows >= _ROWS_TO_JUDGE // 4


def check_distinct(name: str, distinct: int) -> None:
    if distinct > MAX_DISTINCT_VALUES:
        raise InvalidInput(
            f"has more than the limit of {MAX_DISTINCT_VALUES:,} distinct values; leave it out of `attributes`",
            f"column {name}",
        )
