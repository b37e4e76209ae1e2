"""The CSV files that commands take."""

import csv
from collections.abc import Sequence
from pathlib import Path

from exchange.errors import InvalidInput


def read_rows(file: Path, columns: Sequence[str]) -> list[dict[str, str]]:
    """These columns, which the header must name. Any others are passed over."""
    try:
        with file.open(encoding="utf-8-sig", newline="") as text:
            reader = csv.DictReader(text, restval="", skipinitialspace=True)
            if missing := [column for column in columns if column not in (reader.fieldnames or ())]:
                raise InvalidInput(f"has no comma-separated column {missing[0]}", str(file))
            rows = []
            for row in reader:
                if None in row:
                    raise InvalidInput("has more fields than the header", f"{file}, line {reader.line_num}")
                rows.append({column: row[column].strip() for column in columns})
    except (UnicodeDecodeError, csv.Error) as error:
        raise InvalidInput(f"is not CSV in UTF-8: {error}", str(file)) from None
    return rows
