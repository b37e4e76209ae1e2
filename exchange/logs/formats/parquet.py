"""Parquet as a table, with numbers and times left in their own types."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from exchange.logs.database import Database, file_literal, literal
from exchange.logs.table import Column, Kind, Table, check_width

_SAMPLE_ROWS = 8_192
_NUMBERS = ("int", "float", "double", "decimal")


def parquet_table(path: Path, database: Database) -> Table:
    scan = f"read_parquet({file_literal(path)}, hive_partitioning = false, binary_as_string = true)"
    relation = database.sql(f"FROM {scan}")
    fields = [
        leaf
        for at, (name, sql_type) in enumerate(zip(relation.columns, relation.types, strict=True))
        for leaf in _leaves(name, f"#{at + 1}", sql_type)
    ]
    check_width(len(fields))
    selected = f"SELECT {', '.join(f'{sql} AS c{at}' for at, (_, sql, _) in enumerate(fields))} FROM {scan}"
    [(total,)] = database.execute(f"SELECT count(*) FROM {scan}").fetchall()
    # Whole vectors from a few places, because a row-by-row sample would read the whole file.
    starts = [0] if total <= _SAMPLE_ROWS else [(total - _SAMPLE_ROWS // 4) * n // 3 for n in range(4)]
    size = _SAMPLE_ROWS // len(starts)
    # A filter on the row number skips row groups, which OFFSET decodes. The file's own column may hide that name.
    can_seek = "file_row_number" not in map(str.lower, relation.columns)
    runs = (
        f"WHERE file_row_number BETWEEN {at} AND {at + size - 1}" if can_seek else f"LIMIT {size} OFFSET {at}"
        for at in starts
    )
    text = "SELECT coalesce(trim(CAST(COLUMNS(*) AS VARCHAR)), '')"
    rows = [row for run in runs for row in database.execute(f"{text} FROM ({selected} {run})").fetchall()]
    columns = [Column(name, f"c{at}", [row[at] for row in rows], kind) for at, (name, _, kind) in enumerate(fields)]
    return Table("parquet", columns, f"({selected})", total <= _SAMPLE_ROWS, list)


def _leaves(name: str, sql: str, sql_type: Any) -> Iterator[tuple[str, str, Kind]]:
    kind = sql_type.id
    if kind == "struct":
        for child, child_type in sql_type.children:
            yield from _leaves(f"{name}.{child}", f"struct_extract({sql}, {literal(child)})", child_type)
    elif kind in ("list", "array"):
        yield name, f"CAST(to_json({sql}) AS VARCHAR)", "text"
    elif kind == "map":
        yield name, f"array_to_string([concat(pair.key, '=', pair.value) FOR pair IN map_entries({sql})], ';')", "text"
    elif kind.startswith("timestamp") and ("zone" in kind or "tz" in kind):
        yield name, f"CAST({sql} AS TIMESTAMPTZ)", "instant"
    elif kind == "date" or kind.startswith("timestamp"):
        yield name, sql, "local time"
    elif kind != "interval" and any(word in kind for word in _NUMBERS):
        yield name, sql, "number"
    else:
        yield name, f"CAST({sql} AS VARCHAR)", "text"
