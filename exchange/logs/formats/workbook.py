"""The table in an xlsx workbook, as CSV in which line numbers are row numbers."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from exchange.engine.documents import shown
from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput
from exchange.logs.formats.layout import find_layout
from exchange.logs.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from exchange.logs.options import LogOptions
from exchange.logs.table import Notes, check_width

_CELL_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)(\d+)["']""")
_ROW_PLACE = re.compile(rb"""\br\s*=\s*["'](\d+)["']""")


def sheet_as_csv(path: Path, options: LogOptions, folder: Path, notes: Notes) -> Path:
    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            name = _chosen_sheet(workbook, options)
            rows = _rows(workbook.get_sheet_by_name(name))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InvalidInput(f"the workbook is damaged ({str(error)[:100]})") from None
    notes.dialect["sheet"] = name
    copy = folder / "sheet"
    with copy.open("w", encoding="utf-8", newline="") as output:
        csv.writer(output, lineterminator="\n").writerows(_as_text(rows))
    return copy


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full grid, so that one far cell in a tiny file could exhaust memory."""
    with zipfile.ZipFile(path) as archive:
        size = sum(info.file_size for info in archive.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise InvalidInput(f"the workbook expands to {size:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}; use CSV")
        for info in archive.infolist():
            letters, last_row, tail = {b"A"}, 0, b""
            with archive.open(info) as member:
                while block := member.read(1 << 20):
                    places = _CELL_PLACE.findall(tail + block)
                    letters.update(column.upper() for column, _ in places)
                    rows = {row for _, row in places}.union(_ROW_PLACE.findall(tail + block))
                    last_row, tail = max(last_row, 0, *(int(row[:12]) for row in rows)), block[-64:]
            last_column = max(letters, key=lambda column: (len(column), column))[:8]
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last_column)))
            check_width(columns)
            if columns * last_row > MAX_SHEET_CELLS:
                raise InvalidInput(f"a sheet spans {columns * last_row:,} cells; the limit is {MAX_SHEET_CELLS:,}")


def _chosen_sheet(workbook: CalamineWorkbook, options: LogOptions) -> str:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is not None:
        for sheet in sheets:
            if fold(sheet.name) == fold(options.sheet):
                return sheet.name
        listed = ", ".join(shown(sheet.name) for sheet in sheets[:20])
        raise InvalidInput(f"`sheet` names {shown(options.sheet)}, but the sheets are {listed}")
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(visible) == 1:
        return visible[0]
    likeness = {name: _likeness_to_log(workbook.get_sheet_by_name(name), options) for name in visible}
    best = [name for name in visible if likeness[name] == max(likeness.values())]
    if len(best) != 1:
        raise InvalidInput(f"the log could be on sheet {' or '.join(map(shown, best[:20]))}; choose one with `sheet`")
    return best[0]


def _likeness_to_log(sheet: CalamineSheet, options: LogOptions) -> int:
    head = io.StringIO()
    csv.writer(head).writerows(_as_text(sheet.to_python(nrows=300)))
    try:
        return min(2, find_layout(head.getvalue(), options.model_copy(update={"delimiter": ","})).recognised_names)
    except InvalidInput:
        return -1 if head.getvalue().strip() else -2


def _rows(sheet: CalamineSheet) -> list[list[Any]]:
    rows = sheet.to_python(skip_empty_area=False)
    # A label that is merged down a column belongs to each of its rows. A figure would be counted again.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]) and not isinstance(rows[top][left], int | float):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def _as_text(rows: Iterable[list[Any]]) -> Iterable[list[str]]:
    return ([_cell_text(value) for value in row] for row in rows)


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\r\n", " ").replace("\n", " ").replace("\r", " ")
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        return f"{value}0" if len(str(value).partition(".")[2]) == 3 else str(value)
    if isinstance(value, datetime):  # Stored as a fraction of a day, 14:00 may come back as 13:59:59.999.
        return (value + timedelta(milliseconds=2)).isoformat(" ", "seconds") if value.year < 9999 else str(value)
    return str(value)
