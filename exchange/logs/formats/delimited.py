"""CSV and its dialects as a table."""

import csv
from dataclasses import replace
from pathlib import Path

from exchange.logs import names
from exchange.logs.database import file_literal, literal
from exchange.logs.formats.layout import HEAD_BYTES, Layout, find_layout
from exchange.logs.formats.odd_rows import OddRows
from exchange.logs.formats.tidy import Tidier
from exchange.logs.limits import MAX_LINE_BYTES
from exchange.logs.options import NO_COLUMN, LogOptions
from exchange.logs.table import Column, Notes, Report, Table, filled_lines, sample_lines
from exchange.logs.vocabulary import Vocabulary

# The limit is one for the whole process, and it is only ever raised.
csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))


def read_head(path: Path) -> str:
    with path.open("rb") as file:
        return (file.read(HEAD_BYTES) + file.readline(MAX_LINE_BYTES)).decode(errors="ignore")


def delimited_table(path: Path, options: LogOptions, folder: Path, notes: Notes, report: Report) -> Table:
    """The table in a UTF-8 file. If it needs repair, a copy appears in `folder` as soon as that is known."""
    layout, newline = _dialect(path, options, notes)
    vocabulary = Vocabulary(options)
    has_counts = options.count_column not in (None, NO_COLUMN) or any(
        vocabulary.name(name) in names.COUNT for name in layout.names
    )
    odd_rows = OddRows(layout, has_counts, notes)
    path = Tidier(layout, newline.encode(), odd_rows, notes).tidy(path, folder / "tidy", report)
    if odd_rows.total_lines:
        notes.warnings.append(f"Left out as a total: line {', '.join(map(str, odd_rows.total_lines))}.")
    return replace(_regular_table(path, layout, newline), total_rows=odd_rows.total_rows)


def unchecked_table(path: Path, options: LogOptions, notes: Notes) -> Table:
    """What `delimited_table` gives if the file needs no repair."""
    return _regular_table(path, *_dialect(path, options, notes))


def _dialect(path: Path, options: LogOptions, notes: Notes) -> tuple[Layout, str]:
    head = read_head(path)
    layout = find_layout(head, options)
    notes.dialect["delimiter"] = layout.delimiter
    if not layout.recognised_names and not options.header:
        notes.warnings.append(
            f"No name is a usual one in line {layout.lines_before_data}, which was taken for the header. "
            "If the file has none, give the names in `header`."
        )
    if layout.title_rows:
        notes.dialect["title_rows"] = str(len(layout.title_rows))
    return layout, "\r\n" if 2 * head.count("\r\n") > head.count("\n") else "\n"


def _regular_table(path: Path, layout: Layout, newline: str) -> Table:
    header_lines = min(1, layout.lines_before_data)
    lines, sampled_whole = sample_lines(path)
    texts = (line.decode(errors="ignore") for line in lines[header_lines:])
    rows = [row for row in csv.reader(texts, delimiter=layout.delimiter) if len(row) == len(layout.names)]
    columns = [Column(name, f"c{at}", [row[at].strip() for row in rows]) for at, name in enumerate(layout.names)]
    types = ", ".join(f"{column.sql}: 'VARCHAR'" for column in columns)
    source = (
        f"read_csv({file_literal(path)}, auto_detect = false, header = false, skip = {header_lines}, "
        f"columns = {{{types}}}, delim = {literal(layout.delimiter)}, quote = '\"', escape = '\"', "
        f"new_line = {newline!r}, compression = 'none', hive_partitioning = false, "
        f"max_line_size = {2 * MAX_LINE_BYTES}, buffer_size = {8 * MAX_LINE_BYTES})"
    )
    if len(columns) == 1:  # Only here does DuckDB take a blank line for a row.
        source = f"(FROM {source} WHERE c0 IS NOT NULL)"

    def line_numbers(row_numbers: list[int]) -> list[int]:
        return [line for line, _ in filled_lines(path, [row + header_lines for row in row_numbers], b"\r\n")]

    return Table("csv", columns, source, sampled_whole, line_numbers, title_rows=layout.title_rows)
