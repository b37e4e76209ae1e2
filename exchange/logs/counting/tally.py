"""One scan of a table into sums by cell, by minute and by price, with its bad rows found."""

from dataclasses import replace

from exchange.errors import InvalidInput
from exchange.limits import MAX_CPM
from exchange.logs.columns.plan import BAD_TIME, NANOS, Plan, Rule
from exchange.logs.counting.hidden_totals import may_mark_totals, shape_sql, shapes_of_totals
from exchange.logs.database import Database, literal, run_watched
from exchange.logs.formats.odd_rows import TOTAL_ROWS
from exchange.logs.limits import MAX_CELLS, SHOWN_ROWS
from exchange.logs.summary import RejectedRow
from exchange.logs.table import Notes, Report, harmless

CELLS = "tally WHERE kind = 3 AND fault = 0"
MINUTES = "tally WHERE kind = 5 AND fault = 0 AND minute IS NOT NULL AND impressions > 0"
PRICES = "tally WHERE kind = 6 AND fault = 0 AND cpm IS NOT NULL AND impressions > 0"


def tally(plan: Plan, database: Database, notes: Notes, report: Report) -> tuple[Plan, int]:
    """Leave the sums in the table `tally`. Returns the plan as finally used, and how many rows were counted."""
    _refuse_early(plan, database)
    faults = _scan(plan, database, report)
    # The sample can miss a spelling of times, and only sums can show that an unlabelled row is a total.
    if (widened := _with_more_spellings(plan, faults, database, notes)) is not None:
        plan, faults = widened, _scan(widened, database, report)
    if hidden := _hidden_totals(plan, database):
        plan = replace(plan, exclusions=[*plan.exclusions, *hidden])
        faults = _scan(plan, database, report)
        if any(rule in hidden and code in faults for code, rule in enumerate(plan.rules(), 1)):
            notes.warnings.append("Rows that add up to all the others were left out as totals.")
    bad_rows = 0
    for code, rule in enumerate(plan.rules(), 1):
        if rule.is_bad:
            bad_rows += faults.get(code, 0)
        elif code in faults:
            notes.skipped[rule.reason] += faults[code]
    if bad_rows:
        notes.rejected_rows += bad_rows
        found = [*notes.rejected, *_first_bad_rows(plan, min(bad_rows, SHOWN_ROWS), database)]
        notes.rejected = sorted(found, key=lambda row: row.line)[:SHOWN_ROWS]
    return plan, faults.get(0, 0)


def too_many_cells() -> InvalidInput:
    return InvalidInput(
        f"the log has more than the limit of {MAX_CELLS:,} combinations of attributes and day; list fewer `attributes`"
    )


def _refuse_early(plan: Plan, database: Database) -> None:
    """Where sampled rows hardly ever repeat, estimate the cells before gathering them."""
    sampled = list(zip(*(attribute.column.sample for attribute in plan.attributes), strict=True))
    if plan.table.sampled_whole or len(set(sampled)) <= 0.995 * len(sampled):
        return
    keys = ", ".join(f"a{at}" for at in range(len(plan.attributes)))
    first_rows = (
        f"SELECT hash({keys}, coalesce(instant, wall) // 86400) AS cell FROM ({plan.judged_sql()}) WHERE fault = 0"
    )
    query = f"SELECT least(count(*), approx_count_distinct(cell)) FROM ({first_rows} LIMIT {2 * MAX_CELLS})"
    if database.execute(query).fetchall()[0][0] > 1.5 * MAX_CELLS:
        raise too_many_cells()


def _scan(plan: Plan, database: Database, report: Report) -> dict[int, int]:
    """The number of rows with each fault."""
    keys = "".join(f"a{at}, " for at in range(len(plan.attributes)))
    roles = plan.roles
    unchosen = f"{_unchosen_shape(plan)} AS unchosen, " if roles.count else ""
    cell = keys + ("unchosen, " if unchosen else "")
    if roles.revenue and roles.price:
        earned = "coalesce(nullif(revenue, 'nan'), nullif(price, 'nan') * n / 1000)"
        cpm = "coalesce(nullif(price, 'nan'), nullif(revenue, 'nan') * 1000 / nullif(n, 0))"
    elif roles.revenue:
        earned, cpm = "revenue", "revenue * 1000 / nullif(n, 0)"
    else:
        earned, cpm = "price * n / 1000", "price"
    # Prices are binned by the cent, and more coarsely above 1,000, so that their number is bounded.
    coarse = f"round(least({cpm}, {MAX_CPM}), -1)"
    cents = f"CASE WHEN {cpm} <= 1000 THEN {cpm} * 100 + 1e-7 WHEN {cpm} < 'inf' THEN {coarse} * 100 END"
    values = f"""
        SELECT {keys} {unchosen} fault, TRY_CAST(n AS BIGINT) AS n,
            TRY_CAST({plan.local_seconds_sql()} // 86400 AS INTEGER) AS day,
            TRY_CAST(coalesce(instant, wall) // 60 * 2 + (instant IS NOT NULL)::INTEGER AS INTEGER) AS minute,
            TRY_CAST({earned} * {NANOS} AS BIGINT) AS earned, TRY_CAST({cents} AS INTEGER) AS cpm
        FROM ({plan.judged_sql()})"""
    priced = "sum(CASE WHEN earned IS NOT NULL THEN n END)" if roles.count else "count(earned)"
    has_money = roles.price or roles.revenue
    run_watched(
        database,
        f"""
        CREATE OR REPLACE TEMP TABLE tally AS
        SELECT grouping(day, minute, cpm)::UTINYINT AS kind, {cell} day, minute, cpm, fault, count(*) AS row_count,
            {"sum(n)" if roles.count else "count(*)"}::DOUBLE AS impressions,
            coalesce({priced if has_money else "0"}, 0)::DOUBLE AS priced,
            coalesce({"sum(earned)" if has_money else "0"}, 0)::DOUBLE AS nanos
        FROM ({values})
        GROUP BY GROUPING SETS (({cell} day, fault), (minute, fault), (cpm, fault))""",
        report,
    )
    return dict(database.execute("SELECT fault, sum(row_count) FROM tally WHERE kind = 6 GROUP BY fault").fetchall())


def _with_more_spellings(plan: Plan, faults: dict[int, int], database: Database, notes: Notes) -> Plan | None:
    codes = [code for code, rule in enumerate(plan.rules(), 1) if rule.reason == BAD_TIME and code in faults]
    if not codes or plan.time is None:
        return None
    text = plan.time.column.text_sql
    unread = f"SELECT {text} AS text FROM ({plan.judged_sql()}) WHERE fault = {codes[0]} AND {text} IS NOT NULL"
    shapes = (
        f"SELECT min(text) FROM ({unread}) GROUP BY regexp_replace(text, '[0-9]', '1', 'g') ORDER BY count(*) DESC, 1"
    )
    examples = [text for (text,) in database.execute(f"{shapes} LIMIT 100").fetchall()]
    time = plan.time.learn(examples, plan.table, database, notes)
    return None if time == plan.time else replace(plan, time=time)


def _hidden_totals(plan: Plan, database: Database) -> list[Rule]:
    """Rows with blanks or with labels such as All, whose count is that of all the other rows."""
    if plan.roles.count is None:
        return []
    keys = [f"a{at}" for at in range(len(plan.attributes))]
    # A total of all days has no date, so it has been taken for a bad row.
    undated = [code for code, rule in enumerate(plan.rules(), 1) if rule.reason == BAD_TIME]
    tallied = f"concat({shape_sql([*keys, 'day'] if undated else keys)}, unchosen)"
    sums = database.execute(
        f"SELECT {tallied} AS shape, fault = 0, sum(row_count), coalesce(sum(impressions), 0) FROM tally "
        f"WHERE kind = 3 AND (fault = 0 OR (fault = {undated[0] if undated else 0} AND day IS NULL)) GROUP BY ALL"
    ).fetchall()
    if not (shapes := shapes_of_totals(sums)):
        return []
    shape = f"concat({shape_sql([*keys, 'coalesce(instant, wall)'] if undated else keys)}, {_unchosen_shape(plan)})"
    condition = f"{shape} IN ({', '.join(map(literal, shapes))})"
    if plan.roles.time:  # A misspelt date is still a bad row.
        condition += f" AND (coalesce(instant, wall) IS NOT NULL OR {shape_sql([plan.roles.time.sql])} <> '.')"
    return [Rule(condition, TOTAL_ROWS, is_bad=False)]


def _unchosen_shape(plan: Plan) -> str:
    """Totals over a column that is no attribute would double the count just the same."""
    if plan.roles.count is None:
        return "''"
    used = [*plan.roles.columns(), *(attribute.column for attribute in plan.attributes)]
    unused = [column for column in plan.table.columns if column.name and column not in used]
    return shape_sql([column.sql for column in unused if may_mark_totals(column)])


def _first_bad_rows(plan: Plan, limit: int, database: Database) -> list[RejectedRow]:
    bad = {code: rule for code, rule in enumerate(plan.rules(), 1) if rule.is_bad}
    values = " ".join(
        f"WHEN {code} THEN {rule.column.text_sql if rule.column else 'NULL'}" for code, rule in bad.items()
    )
    rows = database.execute(
        f"SELECT row_number, fault, CASE fault {values} END FROM ({plan.judged_sql(numbered=True)}) "
        f"WHERE fault IN ({', '.join(map(str, bad))}) LIMIT {limit}"
    ).fetchall()
    lines = plan.table.line_numbers([number for number, _, _ in rows])
    return [
        RejectedRow(
            line=line,
            column=(column := bad[code].column) and column.name,
            value=harmless(value) if value else None,
            reason=bad[code].reason if column is None or (value or "").strip() else "is blank",
        )
        for line, (_, code, value) in zip(lines, rows, strict=True)
    ]
