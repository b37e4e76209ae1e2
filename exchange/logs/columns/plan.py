"""Everything that is decided about a table before it is counted, and the SQL that judges its rows."""

from dataclasses import dataclass
from datetime import date

from exchange.engine.documents import shown
from exchange.limits import MAX_AMOUNT, MAX_CPM, MAX_IMPRESSIONS
from exchange.logs import names
from exchange.logs.columns.amounts import Amounts, blank_sql
from exchange.logs.columns.attributes import Attribute, AttributeChooser
from exchange.logs.columns.roles import ColumnFinder, Roles, choose_roles
from exchange.logs.columns.times import TimeReading, offset_sql, read_time, title_days
from exchange.logs.columns.vendors import rows_not_supply, vendor_of
from exchange.logs.database import Database
from exchange.logs.formats.json_rows import NOT_AN_OBJECT
from exchange.logs.limits import FIRST_YEAR, LAST_YEAR
from exchange.logs.options import LogOptions
from exchange.logs.spellings import END_SECOND, FIRST_SECOND
from exchange.logs.summary import ChosenColumns
from exchange.logs.table import Column, Notes, Table
from exchange.logs.vocabulary import Vocabulary

NANOS = 10**9
"""Revenue is added up in integers, so that the order of rows cannot change the last digit."""

BAD_TIME = f"is not a date or time from {FIRST_YEAR} to {LAST_YEAR}, spelled like the others"


@dataclass(frozen=True)
class Rule:
    """Rows that meet `condition` are bad, or are left out as no supply."""

    condition: str
    reason: str
    column: Column | None = None
    is_bad: bool = True


@dataclass(frozen=True)
class Plan:
    table: Table
    options: LogOptions
    roles: Roles
    time: TimeReading | None
    stated_days: tuple[date, date] | None
    """The range in the title, for a report with no time column."""
    amounts: Amounts
    attributes: list[Attribute]
    ignored: dict[str, str]
    exclusions: list[Rule]

    def rules(self) -> list[Rule]:
        """In order: a row's fault is the first rule that it meets, counted from 1."""
        roles = self.roles
        rules = [Rule(self.table.malformed_sql, NOT_AN_OBJECT), *self.exclusions]
        if roles.time:
            outside = _outside("coalesce(instant, wall)", FIRST_SECOND, END_SECOND - 1)
            rules.append(Rule(outside, BAD_TIME, _with_clock(roles.time, roles.clock)))
        if roles.count:
            reason = f"is not a whole number from 0 to {MAX_IMPRESSIONS:,}"
            rules.append(Rule(f"{_outside('n', 0, MAX_IMPRESSIONS)} OR n <> floor(n)", reason, roles.count))
        for name, column, most in (("price", roles.price, MAX_CPM), ("revenue", roles.revenue, MAX_AMOUNT)):
            if column:
                condition = f"CASE WHEN {name} BETWEEN 0 AND {most} THEN false ELSE NOT {blank_sql(column)} END"
                rules.append(Rule(condition, f"is not an amount from 0 to {most:,}", column))
        return rules

    def judged_sql(self, *, numbered: bool = False) -> str:
        """The source's rows with their parsed values and `fault`, which is 0 for a row that counts."""
        roles = self.roles
        parsed = {
            "wall": (self.time and self.time.local_sql) or "NULL::BIGINT",
            "instant": (self.time and self.time.instant_sql) or "NULL::BIGINT",
            "n": self.amounts.count_sql(roles.count) if roles.count else "1",
            "price": self._money_sql(roles.price),
            "revenue": self._money_sql(roles.revenue),
            **{f"a{at}": attribute.sql for at, attribute in enumerate(self.attributes)},
            **({"row_number": "row_number() OVER ()"} if numbered else {}),
        }
        faults = " ".join(f"WHEN {rule.condition} THEN {code}" for code, rule in enumerate(self.rules(), 1))
        listed = ", ".join(f"{sql} AS {name}" for name, sql in parsed.items())
        rows = f"SELECT *, {listed} FROM {self.table.source}"
        return f"SELECT *, (CASE {faults} ELSE 0 END)::UTINYINT AS fault FROM ({rows})"

    def local_seconds_sql(self) -> str:
        if self.time is None or self.time.instant_sql is None:
            return "wall"
        return f"coalesce(instant + {offset_sql(self.options.time_zone or 'UTC', 'instant')}, wall)"

    def money_scale(self, column: Column) -> float:
        if self.options.money_scale is not None:
            return self.options.money_scale
        is_micros = column.name in names.MICROS or column.name.lower().startswith("column.")
        return 1e-6 if is_micros else 0.01 if column.name in names.CENTS else 1.0

    def _money_sql(self, column: Column | None) -> str:
        if column is None:
            return "NULL::DOUBLE"
        return f"{self.amounts.money_sql(column)} / {1 / self.money_scale(column)!r}::DOUBLE"

    def chosen_columns(self) -> ChosenColumns:
        roles, vocabulary = self.roles, Vocabulary(self.options)
        listed = [name for it in self.attributes for name in ((it.name,) if it.keys is None else it.keys)]
        return ChosenColumns(
            time=_with_clock(roles.time, roles.clock).name if roles.time else None,
            count=roles.count.name if roles.count else None,
            price=roles.price.name if roles.price else None,
            revenue=roles.revenue.name if roles.revenue else None,
            attributes=sorted(listed),
            sets=sorted(filter(vocabulary.is_set, listed)),
            ignored=self.ignored,
        )


def make_plan(table: Table, options: LogOptions, database: Database, notes: Notes) -> Plan:
    finder = ColumnFinder(table, Vocabulary(options))
    if vendor := vendor_of(finder):
        notes.dialect["source"] = vendor
    roles = choose_roles(finder, options, notes)
    filters = rows_not_supply(vendor, finder)
    chooser = AttributeChooser(table, options, database, notes, is_report=roles.count is not None)
    attributes = chooser.choose(roles.columns(), [column for column, _, _ in filters])
    time = read_time(roles.time, roles.clock, table, options, database, notes) if roles.time else None
    plan = Plan(
        table=table,
        options=options,
        roles=roles,
        time=time,
        stated_days=None if time or options.time_column else title_days(table, options, notes),
        amounts=Amounts(roles.count, [column for column in (roles.price, roles.revenue) if column], options, notes),
        attributes=attributes,
        ignored=chooser.ignored,
        exclusions=[Rule(condition, reason, column, is_bad=False) for column, condition, reason in filters],
    )
    if options.sampling_rate is None:
        for column in finder.among(names.SAMPLING):
            if set(column.known_values) - {"1", "1.0"}:
                notes.warnings.append(f"Counts were not scaled by {shown(column.name)}; see `sampling_rate`.")
    for column in filter(None, (roles.price, roles.revenue)):
        if (scale := plan.money_scale(column)) != 1:
            notes.dialect["money_scale"] = f"{scale:.9f}".rstrip("0").rstrip(".")
    return plan


def _outside(value: str, least: int, most: int) -> str:
    return f"NOT coalesce({value} BETWEEN {least} AND {most}, false)"


def _with_clock(time: Column, clock: Column | None) -> Column:
    if clock is None:
        return time
    return Column(f"{time.name} + {clock.name}", f"concat({time.text_sql}, ' ', {clock.text_sql})", ())
