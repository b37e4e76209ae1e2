"""Where the table is in delimited text: its delimiter, its header and the title rows above."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from exchange.errors import InvalidInput
from exchange.logs.names import is_recognised, name_key
from exchange.logs.options import LogOptions
from exchange.logs.spellings import spelling_of
from exchange.logs.table import check_width

HEAD_BYTES = 256 << 10

_UNUSUAL = "~ "
_DELIMITERS = ",\t;|^\x01" + _UNUSUAL
_HEAD_ROWS = 300
_MAX_TITLE_ROWS = 60
_NUMBER = re.compile(r"[-+$€£]?\s?\d[\d.,' \xa0]*%?")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    """One per field. Blank for a field with no name, such as the one after a trailing delimiter."""
    title_rows: list[list[str]]
    lines_before_data: int
    recognised_names: int
    fitting_share: float


def find_layout(head: str, options: LogOptions) -> Layout:
    if not head.strip():
        raise InvalidInput("the file is empty")
    if re.match(r"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE):
        raise InvalidInput("the file is a web page or XML, not a log; export it as CSV or xlsx")
    named = {name_key(name) for name in _named_columns(options)}
    delimiters = options.delimiter or [mark for mark in _DELIMITERS if mark == "," or mark in head]
    layouts = [layout for mark in delimiters if (layout := _layout(head, mark, options, named))]
    if not layouts and options.header:
        raise InvalidInput(f"`header` names {len(options.header)} columns, but no row has that many fields")
    if not layouts:
        raise InvalidInput("no row names the columns; if the file has no header, give the names in `header`")
    # Any text is one column, and many texts have spaces, so those readings come last.
    layouts = [it for it in layouts if it.delimiter not in _UNUSUAL and len(it.names) > 1] or layouts
    return max(layouts, key=lambda it: (it.fitting_share >= 0.5, it.recognised_names, it.fitting_share, len(it.names)))


def _named_columns(options: LogOptions) -> list[str]:
    roles = (options.time_column, options.count_column, options.price_column, options.revenue_column)
    return [*(options.attributes or ()), *(options.rename or ()), *filter(None, roles)]


def _layout(head: str, delimiter: str, options: LogOptions, named: set[str]) -> Layout | None:
    rows, last_lines = _rows(head, delimiter)
    at, recognised = _header_row(rows, named)
    if options.header:
        names = list(options.header)
        if at is not None and _width(rows[at]) == len(names) and _is_own_header(rows, at, recognised, names):
            start = at + 1
        else:
            fitting = (number for number, row in enumerate(rows) if any(row) and _fits(row, len(names)))
            at = start = next(fitting, len(rows))
            if start == len(rows):
                return None
            if start > _MAX_TITLE_ROWS or any(map(_has_figure, rows[:start])):
                at = start = 0  # They are bad rows, not titles.
        recognised = 0
    elif at is None:
        return None
    else:
        names, start = rows[at][: _width(rows[at])], at + 1
        is_unlikely = (len(names) == 1 and not recognised) or (delimiter in _UNUSUAL and recognised < 2)
        if not options.delimiter and (is_unlikely or (len(names) == 1 and re.search(r"[,\t;|^]", names[0]))):
            return None
    check_width(len(names))
    body = [row for row in rows[start:] if any(row)]
    lengths = Counter(len(row) for row in body if _fits(row, len(names)))
    fields = lengths.most_common(1)[0][0] if lengths else len(names)
    check_width(fields)
    return Layout(
        delimiter=delimiter,
        names=names + [""] * (fields - len(names)),
        title_rows=[row for row in rows[:at] if any(row)],
        lines_before_data=last_lines[start - 1] if start else 0,
        recognised_names=recognised,
        fitting_share=lengths.total() / len(body) if body else 1.0,
    )


def _rows(head: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    lines = io.StringIO(head.replace("\0", ""), newline="").readlines()[:_HEAD_ROWS]
    rows, last_lines, at = [], [], 0
    while at < len(lines):
        # A quoted name may run over a few lines, but a stray quote must not swallow the table.
        for span, strict in ((lines[at : at + 10], True), (lines[at : at + 1], False)):
            reader = csv.reader(span, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict)
            try:
                row = next(reader)
                break
            except csv.Error:
                row = []
        at += reader.line_num
        rows.append([" ".join(cell.split()) for cell in row])
        last_lines.append(at)
    return rows, last_lines


def _header_row(rows: list[list[str]], named: set[str]) -> tuple[int | None, int]:
    """The row above the data that has the most names we know, and how many it has."""
    widths = Counter(_width(row) for row in rows[-100:] if any(row))
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
    best: tuple[int, int, int] | None = None
    data_rows = 0
    for at, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        filled = [cell for cell in row if cell]
        if not filled:
            data_rows = 0
            continue
        check_width(len(filled) if len(filled) == usual_width else 0)
        recognised = sum(is_recognised(cell) or name_key(cell) in named for cell in filled)
        if _has_figure(row):
            # Title rows are a label and a value at most.
            data_rows += len(filled) >= usual_width or len(filled) > 2
            if data_rows >= (1 if best and best[0] >= 2 and best[1] >= usual_width else 3):
                break
            continue
        if 2 * len(filled) <= usual_width and recognised < 2:
            continue
        if _recurs(row, rows[at + 1 :]) or (not recognised and at and sum(map(bool, rows[at - 1])) >= len(filled)):
            continue
        best = max(best or (0, 0, -len(rows)), (recognised, len(filled), -at))
    return (None, 0) if best is None else (-best[2], best[0])


def _is_own_header(rows: list[list[str]], at: int, recognised: int, given: list[str]) -> bool:
    """Whether a file has a header although one was given, as when the option is a saved one."""
    if [name_key(cell) for cell in rows[at][: len(given)]] == [name_key(name) for name in given]:
        return True
    below = [row for row in rows[at + 1 :] if any(row)]
    return recognised >= 2 or (bool(below) and all(map(_has_figure, below)))


def _recurs(row: list[str], below: list[list[str]]) -> bool:
    """Values come again in their column. Names do not, except in a repeat of the header."""
    filled = sum(map(bool, row))
    repeats = [sum(bool(a) and a == b for a, b in zip(row, other, strict=False)) for other in below]
    recognised = sum(map(is_recognised, row))
    return any(0 < count < filled or (count and not recognised) for count in repeats) and recognised < 2


def _has_figure(row: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or spelling_of(cell) for cell in row if cell)


def _width(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _fits(row: list[str], width: int) -> bool:
    return len(row) >= width >= _width(row)
