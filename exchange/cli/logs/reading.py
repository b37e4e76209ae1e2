"""`exchange logs inspect` and `exchange logs count`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from exchange.cli.logs.options import naming_flags, with_log_options
from exchange.cli.output import JsonFlag, print_json, print_line, print_table, progress_bar
from exchange.errors import InvalidInput
from exchange.logs.options import LogOptions

if TYPE_CHECKING:
    from exchange.logs.summary import LogSummary

_SHOWN_VALUES = 5


@with_log_options
def inspect_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log or report, in any supported format.")],
    options: LogOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show how a log is read and what it holds."""
    from exchange.logs.counting.count import count_log

    with _tidy_on_termination(), progress_bar() as progress:
        summary = count_log(file, options, progress).summary
    if as_json:
        print_json(summary.model_dump(mode="json"))
    else:
        print_summary(summary)


@with_log_options
def count_logs(
    files: Annotated[list[Path], typer.Argument(metavar="FILES...", help="Logs or earlier counts files.")],
    output: Annotated[Path, typer.Option("--output", metavar="FILE", help="Where to write the counts.")],
    options: LogOptions,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Count on this Dask cluster, whose workers must see the same paths."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Reduce logs to one small counts file, which uploads like any log."""
    from exchange.logs.counting.files import count_files, dask_executor
    from exchange.logs.formats.counts_file import counts_file_bytes

    _check_output(output, files)
    cluster = dask_executor(scheduler) if scheduler else nullcontext()
    with _tidy_on_termination(), progress_bar() as progress, cluster as executor:
        counted = count_files(files, options, progress, executor)
    data = counts_file_bytes(counted)
    unfinished = output.with_name(f".{output.name}.part")
    try:
        unfinished.write_bytes(data)
        unfinished.replace(output)
    finally:
        unfinished.unlink(missing_ok=True)
    if as_json:
        print_json(counted.summary.model_dump(mode="json"))
    else:
        print_summary(counted.summary)
        print_line(f"Wrote {len(data):,} bytes to {output}.")


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that no copy of raw rows stays in the temporary folder."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _check_output(output: Path, files: list[Path]) -> None:
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InvalidInput("must be a file in a folder that exists", "--output")
    if output.exists() and any(output.samefile(file) for file in files):
        raise InvalidInput("is one of the files to count, and would be overwritten", "--output")


def print_summary(summary: "LogSummary") -> None:
    columns = summary.columns
    days = f"{summary.first_day} to {summary.last_day} ({summary.time_zone or 'local time'})"
    facts = [
        ("Impressions", summary.impressions),
        ("Rows", summary.rows),
        ("Rejected rows", summary.rejected_rows),
        *((f"Skipped {reason}", count) for reason, count in summary.skipped_rows.items()),
        ("Days", days if summary.first_day else None),
        ("Revenue", None if summary.revenue is None else f"{summary.revenue:,.2f} (CPM {summary.mean_cpm:,.2f})"),
        ("Format", ", ".join([summary.format, *(f"{name} {value!r}" for name, value in summary.dialect.items())])),
        ("Time column", columns.time),
        ("Count column", columns.count or "none: each row is one impression"),
        ("Price column", columns.price),
        ("Revenue column", columns.revenue),
    ]
    for label, value in facts:
        print_line(f"{label + ':':<16} {f'{value:,}' if isinstance(value, int | float) else value or '-'}")
    print_line()
    if summary.attributes:
        print_table("Attributes", ["Attribute", "Values>", "Largest"], _attribute_rows(summary))
    if columns.ignored:
        print_table(
            "Ignored columns", ["Column", "Why"], [(name, naming_flags(why)) for name, why in columns.ignored.items()]
        )
    if summary.rejected:
        rows = [(f"{row.file or ''} {row.line}".strip(), row.column, row.value, row.reason) for row in summary.rejected]
        print_table("Rejected rows", ["Line>", "Column", "Value", "Why"], rows)
    for warning in summary.warnings:
        print_line(f"warning: {naming_flags(warning)}", error=True)


def _attribute_rows(summary: "LogSummary") -> list[tuple[str, int, str]]:
    """A set's members, which are attributes of their own, share one row."""
    counts: dict[str, dict[str, float]] = {}
    for name, values in summary.attributes.items():
        column, _, member = name.partition(":")
        if member and list(values) == ["true"]:
            counts.setdefault(f"{column} (set)", {})[member] = values["true"]
        else:
            counts[name] = values
    rows = []
    for name, values in counts.items():
        largest = sorted(values, key=lambda value: -values[value])[:_SHOWN_VALUES]
        rows.append((name, len(values), ", ".join(f"{it} {values[it] / summary.impressions:.0%}" for it in largest)))
    return rows
