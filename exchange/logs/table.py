"""A file of any format, seen as columns that SQL can scan."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from exchange.engine.documents import shown
from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput
from exchange.logs.limits import MAX_COLUMNS, MAX_LINE_BYTES, SHOWN_ROWS
from exchange.logs.summary import RejectedRow
from exchange.logs.vocabulary import MISSING, is_address, is_token

Kind = Literal["text", "number", "local time", "instant"]

Report = Callable[[float], None]
"""Told the share of one step that is done. It may raise to stop the step."""

_WHOLE_SAMPLE_BYTES = 512 << 10
_SAMPLE_BLOCKS = 64


class Undecided(InvalidInput):
    """An ambiguity that rows further down might have settled."""


@dataclass(frozen=True)
class Column:
    name: str
    sql: str
    sample: Sequence[str]
    """Trimmed text from rows all over the file, the same rows in every column."""
    kind: Kind = "text"

    @property
    def text_sql(self) -> str:
        return self.sql if self.kind == "text" else f"CAST({self.sql} AS VARCHAR)"

    @cached_property
    def known_values(self) -> list[str]:
        return [value for value in self.sample if value.lower() not in MISSING]


@dataclass
class Notes:
    """What reading a file has found so far, besides its counts."""

    dialect: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    rejected: list[RejectedRow] = field(default_factory=list)
    rejected_rows: int = 0

    def reject(self, line: int, reason: str) -> None:
        self.rejected_rows += 1
        if len(self.rejected) < SHOWN_ROWS:
            self.rejected.append(RejectedRow(line=line, reason=reason))


@dataclass(frozen=True)
class Table:
    format: str
    columns: list[Column]
    source: str
    """What follows FROM. It yields rows in the file's order."""
    sampled_whole: bool
    line_numbers: Callable[[list[int]], list[int]]
    """The lines on which the source's rows stand, given ascending row numbers from 1."""
    malformed_sql: str = "false"
    title_rows: Sequence[Sequence[str]] = ()
    total_rows: Sequence[Sequence[str]] = ()

    def __post_init__(self) -> None:
        check_width(len(self.columns))


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InvalidInput(f"the log has {columns:,} columns; the limit is {MAX_COLUMNS:,}")


def harmless(value: str) -> str:
    """A bad value as it may be shown and stored. In a shifted row it could be somebody's identifier."""
    words = fold(value[:500]).split()
    return "(an identifier)" if any(is_address(word) or is_token(word) for word in words) else value[:60]


def example(value: str) -> str:
    return shown(harmless(value))


def sample_lines(path: Path) -> tuple[list[bytes], bool]:
    """Lines from evenly spaced places, since logs are often sorted, and whether they are all the lines."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _WHOLE_SAMPLE_BYTES:
            return file.read().split(b"\n"), True
        block = _WHOLE_SAMPLE_BYTES // _SAMPLE_BLOCKS
        lines: list[bytes] = []
        for number in range(_SAMPLE_BLOCKS):
            start = (size - block) * number // (_SAMPLE_BLOCKS - 1)
            if start > file.tell():
                file.seek(start - 1)
                file.readline(MAX_LINE_BYTES)
            while file.tell() < start + block and (line := file.readline(MAX_LINE_BYTES)):
                lines.append(line.removesuffix(b"\n"))
    return lines, False


def filled_lines(path: Path, wanted: list[int], blank: bytes) -> Iterator[tuple[int, bytes]]:
    """The number and text of the `wanted` lines, counting from 1 those that have more than `blank` bytes."""
    pending, filled = wanted[::-1], 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not pending:
                return
            if line.strip(blank):
                filled += 1
                if filled == pending[-1]:
                    pending.pop()
                    yield number, line
