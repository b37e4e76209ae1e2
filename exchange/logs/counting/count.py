"""Counting a log: the way in for uploads and commands."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from exchange.engine.control import Progress, no_progress
from exchange.engine.documents import shown
from exchange.errors import InvalidInput
from exchange.logs.columns.plan import Plan, make_plan
from exchange.logs.counted import CountedLog, cell_figures
from exchange.logs.counting.combine import combine
from exchange.logs.counting.gather import Sums, build_cells, fetch_sums
from exchange.logs.counting.head_start import with_head_start
from exchange.logs.counting.tally import tally
from exchange.logs.database import open_database
from exchange.logs.formats.containers import Part, Unpacker
from exchange.logs.formats.counts_file import read_counts_file
from exchange.logs.formats.delimited import delimited_table, read_head, unchecked_table
from exchange.logs.formats.encoding import as_utf8
from exchange.logs.formats.json_rows import is_json, json_table
from exchange.logs.formats.parquet import parquet_table
from exchange.logs.formats.workbook import sheet_as_csv
from exchange.logs.options import LogOptions
from exchange.logs.summary import LogSummary, RejectedRow
from exchange.logs.table import Notes, Report, Table, Undecided

_HEAD_BYTES = 1 << 20
_HEAD_START_BYTES = 256 << 20

_Scanned = tuple[Plan, int, Sums, Notes]


def count_log(
    path: Path, options: LogOptions, progress: Progress = no_progress, *, scratch: Path | None = None
) -> CountedLog:
    """Count a file of any supported kind. Working copies go in a folder under `scratch`, which is then removed."""
    with _folder(scratch) as folder:
        parts = Unpacker(folder, lambda share: progress(share, "expanding")).parts(path)
        counted = combine(((part.member, _count_part(part, options, folder, progress)) for part in parts), options)
    progress(1.0, "counted")
    return counted


def check_log(path: Path, options: LogOptions, *, scratch: Path | None = None) -> None:
    """Refuse at once a file whose head already shows that `count_log` would."""
    with _folder(scratch) as folder:
        part = next(Unpacker(folder, _no_report, _HEAD_BYTES).parts(path), None)
        if part is None:
            return
        is_whole = part.is_whole and part.path.stat().st_size <= _HEAD_BYTES
        if part.kind == "counts" or (not is_whole and part.kind != "text"):
            return
        with _about(part), open_database(folder) as database:
            notes = Notes()
            try:
                table = _table(part, options, folder, notes, _no_report) if is_whole else _head(part, options, folder)
                if table is not None:
                    make_plan(table, options, database, notes)
            except Undecided:
                if is_whole:
                    raise


def _head(part: Part, options: LogOptions, folder: Path) -> Table | None:
    with part.path.open("rb") as file:
        (folder / "head").write_bytes(file.read(_HEAD_BYTES))
    # Whole lines only. The cut may also have split a character, which is no sign of a code page.
    text = as_utf8(folder / "head", options.encoding, folder, Notes())
    text.write_bytes(text.read_bytes().rpartition(b"\n")[0] or text.read_bytes())
    head = read_head(text)
    # A JSON key may first appear further down.
    return None if is_json(head) else delimited_table(text, options, folder, Notes(), _no_report)


def _count_part(part: Part, options: LogOptions, scratch: Path, progress: Progress) -> CountedLog:
    done = 0.0

    def stage(start: float, end: float, step: str) -> Report:
        def report(share: float) -> None:
            nonlocal done
            done = max(done, start + (end - start) * share)  # A second scan does not take the bar back.
            progress(part.span[0] + (part.span[1] - part.span[0]) * done, step)

        return report

    if part.kind == "counts":
        with _about(part):
            return read_counts_file(part.path, options)
    notes = Notes(dialect={"compression": " in ".join(reversed(part.compression))} if part.compression else {})
    with _about(part):
        with _folder(scratch) as folder:
            plan, rows, found, notes = _scan_part(part, options, folder, notes, stage)
        cells, span = build_cells(found, plan, notes)
    _warn(plan, rows, float(cells.impressions.sum()), notes)
    summary = LogSummary(
        **cell_figures(cells),
        rows=rows,
        rejected_rows=notes.rejected_rows,
        skipped_rows=dict(notes.skipped),
        first_time=span[0] if span else None,
        last_time=span[1] if span else None,
        row_kind="aggregate" if plan.roles.count else "impression",
        format="xlsx" if part.kind == "xlsx" else plan.table.format,
        dialect=notes.dialect,
        columns=plan.chosen_columns(),
        rejected=notes.rejected,
        warnings=list(dict.fromkeys(notes.warnings)),
    )
    return CountedLog(cells, summary)


def _scan_part(
    part: Part, options: LogOptions, folder: Path, notes: Notes, stage: Callable[[float, float, str], Report]
) -> _Scanned:
    def scan(table: Table, notes: Notes, report: Report) -> _Scanned:
        with open_database(folder) as database:
            plan, rows = tally(make_plan(table, options, database, notes), database, notes, report)
            _check_rejected_share(rows, notes, options)
            report(1)
            return plan, rows, fetch_sums(plan, database, notes), notes

    counting = stage(0.2, 0.9, "counting")
    if part.kind != "text" or part.path.stat().st_size < _HEAD_START_BYTES or is_json(read_head(part.path)):
        return scan(_table(part, options, folder, notes, stage(0, 0.2, "checking rows")), notes, counting)
    copies, early_notes = folder / "copies", Notes(dialect=notes.dialect | {"encoding": "utf-8"})
    copies.mkdir()
    table, scanned = with_head_start(
        check=lambda report: _table(part, options, copies, notes, report),
        is_repaired=lambda: any(copies.iterdir()),
        count_unchecked=lambda report: scan(unchecked_table(part.path, options, early_notes), early_notes, report),
        report=counting,
    )
    return scanned or scan(table, notes, counting)


def _table(part: Part, options: LogOptions, folder: Path, notes: Notes, report: Report) -> Table:
    if part.kind == "parquet":
        with open_database(folder) as database:
            return parquet_table(part.path, database)
    if part.kind == "xlsx":
        sheet = sheet_as_csv(part.path, options, folder, notes)
        table = delimited_table(sheet, options.model_copy(update={"delimiter": ","}), folder, notes, report)
        del notes.dialect["delimiter"]
        return table
    path = as_utf8(part.path, options.encoding, folder, notes)
    head = read_head(path)
    if is_json(head):
        return json_table(path, head, options, folder, notes, report)
    return delimited_table(path, options, folder, notes, report)


def _check_rejected_share(rows: int, notes: Notes, options: LogOptions) -> None:
    judged = rows + notes.rejected_rows
    if notes.rejected_rows > options.max_rejected_share * judged * (1 + 1e-12):
        raise InvalidInput(
            f"{notes.rejected_rows:,} of {judged:,} rows are bad, more than the {options.max_rejected_share * 100:g}% "
            f"that `max_rejected_share` allows: {'; '.join(map(describe_rejected, notes.rejected[:5]))}"
        )


def describe_rejected(row: RejectedRow) -> str:
    place = ", ".join(filter(None, [row.file, f"line {row.line}", row.column and f"column {row.column}"]))
    return f"{place}: {'' if row.value is None else shown(row.value) + ' '}{row.reason}"


def _warn(plan: Plan, rows: int, impressions: float, notes: Notes) -> None:
    if not rows:
        notes.warnings.append("The log has no rows to count.")
    elif plan.time is None and plan.stated_days is None:
        notes.warnings.append("The log has no dates, so a forecast takes all of it for one day; see `time_column`.")
    if plan.roles.count is not None and len(plan.table.total_rows) == 1 and rows:
        row, at = plan.table.total_rows[0], plan.table.columns.index(plan.roles.count)
        digits = re.sub(r"[.,]0{1,2}$|\D", "", row[at]) if at < len(row) else ""
        counted = round(impressions * (plan.options.sampling_rate or 1))
        if digits and int(digits[:30]) != counted:
            notes.warnings.append(f"The total row says {int(digits[:30]):,}, but the rows add up to {counted:,}.")


@contextmanager
def _folder(parent: Path | None) -> Iterator[Path]:
    if parent is not None:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="exchange-log-", dir=parent) as name:
        yield Path(name)


@contextmanager
def _about(part: Part) -> Iterator[None]:
    """Name the member of a zip in its errors."""
    try:
        yield
    except InvalidInput as error:
        raise error.__class__(error.detail, ", ".join(filter(None, [part.member, error.field]))) from None


def _no_report(share: float) -> None:
    """A look at the head is too quick for progress."""
