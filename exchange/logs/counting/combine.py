"""Several counted files as one log, each counted once."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from exchange.engine.supply.cells import Cells
from exchange.engine.supply.merge import merge_cells
from exchange.errors import InvalidInput
from exchange.logs.counted import CountedLog, cell_figures
from exchange.logs.counting.overlap import coverage, find_repeat
from exchange.logs.counting.tally import too_many_cells
from exchange.logs.limits import MAX_CELLS, SHOWN_ROWS
from exchange.logs.options import LogOptions
from exchange.logs.summary import ChosenColumns, LogSummary

_MAX_WARNINGS = 50
_PENDING_CELLS = 500_000


def combine(named: Iterable[tuple[str | None, CountedLog]], options: LogOptions) -> CountedLog:
    """Add up logs in the order given. A log with no name is the only one."""
    pending: list[Cells] = []
    summaries: dict[str, LogSummary] = {}
    covered: dict[str, dict[str, Any]] = {}
    warnings: list[str] = []
    alone: list[CountedLog] = []
    for written, counted in named:
        if written is None:
            alone.append(counted)
            continue
        name = written if written not in summaries else f"{written} ({len(summaries) + 1})"
        record = coverage(counted)
        if (repeat := find_repeat(record, covered)) is not None:
            if covered[repeat[0]]["digest"] == record["digest"]:
                warnings.append(f"{name} has the same counts as {repeat[0]}, so they were counted once.")
                continue
            if not options.allow_overlap:
                raise InvalidInput(f"repeats {repeat[0]}: {repeat[1]}; leave one out, or set `allow_overlap`", name)
        covered[name] = record
        summaries[name] = counted.summary.model_copy(update={"attributes": {}})
        pending.append(counted.cells)
        # Merging as we go keeps memory in step with the cells and not with the number of files.
        if sum(len(cells.day) for cells in pending[1:]) > max(_PENDING_CELLS, len(pending[0].day)):
            pending = [_merged(pending)]
    if alone:
        return alone[0]
    cells = _merged(pending)
    return CountedLog(cells, _summary(cells, summaries, warnings))


def _merged(parts: Sequence[Cells]) -> Cells:
    cells = merge_cells(parts)
    if len(cells.day) > MAX_CELLS:
        raise too_many_cells()
    return cells


def _summary(cells: Cells, summaries: dict[str, LogSummary], warnings: list[str]) -> LogSummary:
    # An idle hour says nothing about columns or formats.
    filled = [summary for summary in summaries.values() if summary.rows] or list(summaries.values())
    files_by_warning: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for warning in summary.warnings:
            files_by_warning.setdefault(warning, []).append(name)
    for warning, files in files_by_warning.items():
        warnings.append(f"{files[0]}{f' and {len(files) - 1} more' * (len(files) > 1)}: {warning}")
    columns = [summary.columns for summary in filled]
    if len({tuple(chosen.attributes) for chosen in columns}) > 1:
        warnings.insert(0, "The files do not all have the same attributes; a missing one is unknown.")
    times = [moment for summary in filled for moment in (summary.first_time, summary.last_time) if moment]
    if len({moment.tzinfo is None for moment in times}) > 1:
        times = [moment.replace(tzinfo=None) for moment in times]

    def joined(values: Iterable[str | None]) -> str | None:
        return ", ".join(dict.fromkeys(filter(None, values))) or None

    rejected = (
        row.model_copy(update={"file": row.file or name}) for name, it in summaries.items() for row in it.rejected
    )
    return LogSummary(
        **cell_figures(cells),
        rows=sum(summary.rows for summary in filled),
        rejected_rows=sum(summary.rejected_rows for summary in summaries.values()),
        skipped_rows=dict(sum((Counter(summary.skipped_rows) for summary in summaries.values()), Counter())),
        first_time=min(times, default=None),
        last_time=max(times, default=None),
        row_kind="impression" if all(summary.row_kind == "impression" for summary in filled) else "aggregate",
        format=joined(summary.format for summary in filled) or "",
        dialect={"files": str(len(summaries))}
        | {
            key: value for key, value in filled[0].dialect.items() if all(it.dialect.get(key) == value for it in filled)
        },
        columns=ChosenColumns(
            time=joined(chosen.time for chosen in columns),
            count=joined(chosen.count for chosen in columns),
            price=joined(chosen.price for chosen in columns),
            revenue=joined(chosen.revenue for chosen in columns),
            attributes=sorted({name for chosen in columns for name in chosen.attributes}),
            sets=sorted({name for chosen in columns for name in chosen.sets}),
            ignored={name: reason for chosen in columns for name, reason in chosen.ignored.items()},
        ),
        rejected=list(islice(rejected, SHOWN_ROWS)),
        warnings=warnings[:_MAX_WARNINGS],
    )
