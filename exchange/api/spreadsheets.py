"""CSV downloads in which users' text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable, Sequence
from decimal import Decimal

from fastapi import Response


class CsvResponse(Response):
    media_type = "text/csv"


def csv_download(file_name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> CsvResponse:
    """`file_name` must be our own text, never a user's."""
    text = io.StringIO()
    # Quoting all text keeps a semicolon or tab in it from starting a new cell where those are the delimiter.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    text.write(",".join(columns) + "\r\n")
    writer.writerows(map(_cell, row) for row in rows)
    return CsvResponse(text.getvalue(), headers={"Content-Disposition": f'attachment; filename="{file_name}"'})


def _cell(value: object) -> object:
    if value is None or isinstance(value, int | float | Decimal):
        return value
    text = str(value)
    starts_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if starts_formula else text
