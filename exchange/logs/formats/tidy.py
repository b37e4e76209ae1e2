"""Delimited text made strictly regular, one row to a line and on its own line number.

DuckDB is then given nothing to guess at or recover from. Blocks that are already regular are
recognised in bulk, and a file that is regular throughout is not copied.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from exchange.engine.arrays import Ints
from exchange.errors import InvalidInput
from exchange.logs.formats.field_counts import field_counts
from exchange.logs.formats.layout import Layout
from exchange.logs.formats.odd_rows import OddRows
from exchange.logs.limits import MAX_LINE_BYTES
from exchange.logs.table import Notes, Report

_BLOCK_BYTES = 256 << 10
_EDGE_BYTES = 32 << 10
_MAX_FOOTER_LINES = 8
_MAX_LINES_IN_ROW = 50


class Tidier:
    def __init__(self, layout: Layout, newline: bytes, odd_rows: OddRows, notes: Notes) -> None:
        self._layout, self._newline, self._odd_rows, self._notes = layout, newline, odd_rows, notes
        self._width = len(layout.names)
        self._named_width = max(at + 1 for at, name in enumerate(layout.names) if name)
        self._delimiter = mark = layout.delimiter.encode()
        field = rb'(?:"[^"\0]*+(?:""[^"\0]*+)*+"|[^"\0%s]*+)' % re.escape(mark)
        self._regular_line = re.compile(rb"%s(?:%s%s){%d}" % (field, re.escape(mark), field, self._width - 1))
        self._lines_done = 0

    def tidy(self, path: Path, copy: Path, report: Report) -> Path:
        """The regular file, `path` or else `copy`. A header, if there is one, is its first line."""
        size, done_bytes, carried = path.stat().st_size, 0, b""
        output: IO[bytes] | None = None
        with path.open("rb") as file, ExitStack() as stack:
            for number, (block, is_last) in enumerate(self._blocks(file)):
                block = carried + block
                counts = field_counts(block, self._delimiter, self._newline)
                if is_last or self._lines_done <= self._layout.lines_before_data:
                    tidied, carried = self._repair(block, None, is_last)
                elif (suspects := self._suspects(block, counts)) or counts is None:
                    tidied, carried = self._repair(block, suspects, is_last)
                else:
                    tidied, carried = block, b""
                    self._lines_done += len(counts[0])
                if output is None and tidied != block and not (is_last and tidied == block + self._newline):
                    output = stack.enter_context(copy.open("wb"))
                    _copy_start(path, output, done_bytes)
                if output is not None:
                    output.write(tidied)
                done_bytes += len(block) - len(carried)
                if number % 256 == 0:
                    report(done_bytes / size)
        return path if output is None else copy

    def _blocks(self, file: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
        """Whole lines. The first and last blocks, of which every line is looked at, are short."""
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        while (before_last := size - file.tell() - _EDGE_BYTES) > _EDGE_BYTES:
            block = file.read(min(before_last, _BLOCK_BYTES if file.tell() else _EDGE_BYTES))
            if b"\n" not in block and (end := block.rfind(b"\r", 0, -1) + 1):
                file.seek(end - len(block), io.SEEK_CUR)
                yield block[:end], False
                continue
            rest = file.readline(MAX_LINE_BYTES)
            if len(rest) == MAX_LINE_BYTES:
                line = self._lines_done + block.count(b"\n") + 1
                raise InvalidInput(f"is longer than the limit of {MAX_LINE_BYTES:,} bytes", f"line {line}")
            yield block + rest, False
        yield file.read(), True

    def _repair(self, block: bytes, suspects: list[int] | None, is_last: bool) -> tuple[bytes, bytes]:
        """The block with bad and odd rows blanked, and any last lines that must wait for the next block.

        With no list of `suspects`, every line is one.
        """
        lines = block.splitlines()
        top = min(len(lines), max(0, self._layout.lines_before_data - self._lines_done))
        if top and not (self._layout.lines_before_data == 1 and self._regular_line.fullmatch(lines[0])):
            lines[:top] = [b""] * top
            if self._lines_done == 0:
                lines[0] = self._delimiter.join([b"name"] * self._width)
        carried, next_row, rejected_before = b"", 0, self._notes.rejected_rows
        for at in range(top, len(lines)) if suspects is None else suspects:
            if at < next_row or not lines[at]:
                continue
            if lines[at].count(b'"') % 2 and not is_last and len(lines) - at < _MAX_LINES_IN_ROW:
                carried = b"".join(line + self._newline for line in lines[at:])
                del lines[at:]
                break
            is_apart = at > top and not lines[at - 1] and self._notes.rejected_rows == rejected_before
            is_footer = is_last and is_apart and len(lines) - at <= _MAX_FOOTER_LINES
            rejected_before = self._notes.rejected_rows
            row, span = self._row(lines, at, self._lines_done + at + 1, is_footer)
            lines[at : at + span] = [row] + [b""] * (span - 1)
            next_row = at + span
        self._lines_done += len(lines)
        return self._newline.join([*lines, b""]), carried

    def _suspects(self, block: bytes, counts: tuple[Ints, Ints] | None) -> list[int]:
        if counts is None:
            lines = block.splitlines(keepends=True)
            starts = np.cumsum([0, *map(len, lines[:-1])])
            uneven = [at for at, line in enumerate(lines) if not self._regular_line.fullmatch(line.rstrip(b"\r\n"))]
        else:
            starts, uneven = counts[0], np.flatnonzero(counts[1] != self._width).tolist()
        return sorted({*uneven, *self._odd_rows.suspects(block, starts)})

    def _row(self, lines: list[bytes], at: int, number: int, is_footer: bool) -> tuple[bytes, int]:
        """The row that starts at `lines[at]`, blank if it is not data, and how many lines it took."""
        if b"\0" in lines[at]:
            self._notes.reject(number, "has bytes that are not text")
            return b"", 1
        cells, span = self._cells(lines, at)
        if cells is None:
            self._notes.reject(number, "has a quote that is not closed")
            return b"", 1
        fits = self._fits(cells)
        if self._odd_rows.set_aside(cells, fits, number, is_footer):
            return b"", span
        if not fits:
            self._notes.reject(number, f"has {len(cells)} fields where the header has {self._named_width}")
            return b"", span
        if span == 1 and self._regular_line.fullmatch(lines[at]):
            return lines[at], 1
        padded = (cells + [""] * self._width)[: self._width]
        quoted = ('"' + cell.replace('"', '""').replace("\n", " ") + '"' for cell in padded)
        return self._layout.delimiter.join(quoted).encode(), span

    def _cells(self, lines: list[bytes], at: int) -> tuple[list[str] | None, int]:
        line, mark = lines[at].decode(), self._layout.delimiter
        if '"' not in line:
            return line.split(mark), 1
        readings = [self._parse(line), *([self._parse(line, "\\")] if '\\"' in line else [])]
        for cells in readings:
            if cells is not None and self._fits(cells):
                return cells, 1
        if readings[0] is not None:
            return readings[0], 1
        for span, following in enumerate(lines[at + 1 : at + _MAX_LINES_IN_ROW], 2):
            # A line that is a whole row by itself shows that the quote was a stray one.
            is_row = following.count(self._delimiter) >= self._width - 1
            if b"\0" in following or (is_row and (b'"' not in following or line.count(mark) >= self._width - 1)):
                break
            line += "\n" + following.decode()
            if b'"' in following and (cells := self._parse(line)) is not None:
                return (cells, span) if self._fits(cells) else (None, 1)
        return None, 1

    def _parse(self, text: str, escape: str | None = None) -> list[str] | None:
        """The fields of one row, or None if it ends inside quotes."""
        mark = self._layout.delimiter
        reader = csv.reader([text, ""], delimiter=mark, skipinitialspace=mark != " ", escapechar=escape)
        try:
            cells = next(reader)
        except csv.Error:
            return None
        return cells if reader.line_num == 1 else None

    def _fits(self, cells: list[str]) -> bool:
        return len(cells) >= self._named_width and not any(cell.strip() for cell in cells[self._named_width :])


def _copy_start(path: Path, output: IO[bytes], size: int) -> None:
    with path.open("rb") as file:
        while size > 0:
            size -= output.write(file.read(min(size, 1 << 20)))
