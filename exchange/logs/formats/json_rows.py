"""JSON Lines, JSON arrays and logs of OpenRTB requests as a table."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import orjson

from exchange.errors import InvalidInput
from exchange.logs import names
from exchange.logs.database import file_literal, literal
from exchange.logs.formats.openrtb import impression_attributes
from exchange.logs.limits import MAX_JSON_DOCUMENT_BYTES, MAX_LINE_BYTES
from exchange.logs.options import LogOptions
from exchange.logs.table import Column, Notes, Report, Table, check_width, filled_lines, sample_lines
from exchange.logs.vocabulary import flattened

NOT_AN_OBJECT = "is not a JSON object"

_BLANK = b" \t\r\n\v\f"
_WRAPPERS = ("Request", "request", "BidRequest", "bidRequest", "bid_request", "bidrequest", "body", "payload")
_AUCTION = "/openrtb2/auction"
_LINE = "#line"
_MAX_DEPTH = 4

Records = Iterator[tuple[int, Any]]


def is_json(head: str) -> bool:
    lines = head.split("\n", 20)[:20]
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[{\]])', head)) or 2 * sum(s.startswith('{"') for s in lines) > len(lines)


def _is_json_lines(head: str) -> bool:
    records = [_parsed(line) for line in head.split("\n", 200)[:200] if line.strip()]
    objects = [record for record in records if isinstance(record, dict)]
    if len(records) == 1 and objects:
        return _rows_inside(objects[0]) is None
    is_array = head.lstrip().startswith("[") or head.lstrip().partition("\n")[0].strip() == "{"
    return bool(objects) and not is_array


def json_table(path: Path, head: str, options: LogOptions, folder: Path, notes: Notes, report: Report) -> Table:
    if not _is_json_lines(head):
        documents = list(_documents(path))
        if any(_request(record) for _, record in documents[:1000]):
            return _rewritten(_impressions(documents, options, notes), "openrtb", folder, notes)
        return _rewritten(documents, "json", folder, notes)
    lines, sampled_whole = sample_lines(path)
    records = [record for line in lines if isinstance(record := _parsed(line), dict)]
    if any(_request(record) or record.get("type") == _AUCTION for record in records):
        return _rewritten(_impressions(_lines(path, report), options, notes), "openrtb", folder, notes)
    return _lines_table(path, records, sampled_whole)


def _lines_table(path: Path, records: list[dict[str, Any]], sampled_whole: bool) -> Table:
    # Keys that differ only in case or spacing are one column.
    spellings: dict[str, dict[str, str]] = {}
    samples: dict[str, list[str]] = {}
    for row, record in enumerate(records):
        for name, pointer, value in _leaves(record, "", "", _MAX_DEPTH):
            if name != _LINE:
                key = names.name_key(name)
                spellings.setdefault(key, {}).setdefault(pointer, name.strip())
                if key not in samples:
                    check_width(len(spellings))
                    samples[key] = [""] * len(records)
                samples[key][row] = value
    pointers = [pointer for written in spellings.values() for pointer in written]
    check_width(len(pointers))
    columns = [
        Column(
            next(iter(written.values())),
            f"coalesce({', '.join(f'fields[{pointers.index(pointer) + 1}]' for pointer in written)})",
            samples[key],
        )
        for key, written in spellings.items()
    ]
    source = (
        f"(SELECT json, json_extract_string(json, [{', '.join(map(literal, pointers or ['/']))}]) AS fields "
        f"FROM read_ndjson_objects({file_literal(path)}, ignore_errors = true, compression = 'uncompressed', "
        f"hive_partitioning = false, maximum_object_size = {4 * MAX_LINE_BYTES}))"
    )

    def line_numbers(rows: list[int]) -> list[int]:
        return [line for line, _ in filled_lines(path, rows, _BLANK)]

    malformed = "(json IS NULL OR NOT starts_with(json, '{'))"
    return Table("jsonl", columns, source, sampled_whole, line_numbers, malformed_sql=malformed)


def _leaves(record: dict[str, Any], prefix: str, pointer: str, depth: int) -> Iterator[tuple[str, str, str]]:
    for key, value in record.items():
        inner = f"{pointer}/{key.replace('~', '~0').replace('/', '~1')}"
        if isinstance(value, dict):
            if depth > 1:
                yield from _leaves(value, f"{prefix}{key}.", inner, depth - 1)
        elif value is not None:
            yield prefix + key, inner, value.strip() if isinstance(value, str) else json.dumps(value)


def _rewritten(records: Iterable[tuple[int, Any]], format_name: str, folder: Path, notes: Notes) -> Table:
    """Records that DuckDB cannot scan where they lie, as JSON Lines that remember their lines."""
    path = folder / "records"
    # Every key is seen here, so even one that the sample misses becomes a column.
    first_with_key: dict[str, dict[str, Any]] = {}
    with path.open("wb") as output:
        for line, record in records:
            try:
                output.write(orjson.dumps(record | {_LINE: line}, option=orjson.OPT_APPEND_NEWLINE))
            except TypeError:
                notes.reject(line, NOT_AN_OBJECT)
                continue
            if not first_with_key.keys() >= record.keys():
                first_with_key = dict.fromkeys(record, record) | first_with_key
                check_width(len(first_with_key))
    lines, sampled_whole = sample_lines(path)
    sample = [record for line in lines if (record := _parsed(line))]
    table = _lines_table(path, sample if sampled_whole else [*sample, *first_with_key.values()], sampled_whole)

    def line_numbers(rows: list[int]) -> list[int]:
        return [orjson.loads(text)[_LINE] for _, text in filled_lines(path, rows, _BLANK)]

    return replace(table, format=format_name, line_numbers=line_numbers)


def _impressions(records: Iterable[tuple[int, Any]], options: LogOptions, notes: Notes) -> Records:
    """A flat record for each `imp` of each request."""
    named = [options.time_column, options.price_column, options.revenue_column, options.count_column]
    wanted = {names.name_key(name) for name in [*filter(None, named), *(options.attributes or ())]}

    @cache
    def is_kept(key: str) -> bool:
        return key in names.TIME or names.name_key(key) in ("starttime", "exttimestamp", *wanted)

    for line, record in records:
        if not isinstance(record, dict):
            notes.reject(line, NOT_AN_OBJECT)
        elif str(record.get("type")).startswith("/") and record["type"] != _AUCTION:
            notes.skipped["events that are not auctions"] += 1
        elif (request := _request(record)) is None or request.get("id") is None or not request["imp"]:
            notes.reject(line, "is not a bid request, which has an id and at least one imp")
        elif request.get("test") == 1:
            notes.skipped["test requests"] += 1
        else:
            beside = {key: value for key, value in flattened(record, 2).items() if is_kept(key)}
            for imp in request["imp"]:
                if isinstance(imp, dict) and imp.get("id") is not None:
                    yield line, beside | impression_attributes(request, imp)
                else:
                    notes.reject(line, "has an imp without an id")


def _request(record: object) -> dict[str, Any] | None:
    if isinstance(record, dict):
        for candidate in (record, *map(record.get, _WRAPPERS)):
            request = _parsed(candidate) if isinstance(candidate, str) and '"imp"' in candidate else candidate
            if isinstance(request, dict) and isinstance(request.get("imp"), list):
                return request
    return None


def _lines(path: Path, report: Report) -> Records:
    size, number = path.stat().st_size, 0
    with path.open("rb") as file:
        while line := file.readline(MAX_LINE_BYTES):
            number += 1
            if len(line) == MAX_LINE_BYTES:
                raise InvalidInput(f"is longer than the limit of {MAX_LINE_BYTES:,} bytes", f"line {number}")
            if number % 20_000 == 0:
                report(file.tell() / size)
            if line.strip(_BLANK):
                yield number, _parsed(line)


def _documents(path: Path) -> Records:
    """The records of an array, of objects that follow one another, or of the one list in an envelope."""
    if path.stat().st_size > MAX_JSON_DOCUMENT_BYTES:
        raise InvalidInput(f"a JSON document may have {MAX_JSON_DOCUMENT_BYTES:,} bytes; write one object to a line")
    text, decoder, gap = path.read_text("utf-8"), json.JSONDecoder(), re.compile(r"[\s,]*")
    is_array = text.lstrip().startswith("[")
    if is_array:
        if not text.rstrip().endswith("]"):
            raise InvalidInput("the JSON array does not end; the file may be cut short")
        text = text.replace("[", " ", 1).rstrip()[:-1]
    start, end, line = 0, 0, 1
    while (found := gap.match(text, end)) and found.end() < len(text):
        line += text.count("\n", start, found.end())
        start = found.end()
        try:
            record, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InvalidInput(f"the file is not valid JSON: {error}") from None
        rows = None if is_array else _rows_inside(record)
        yield from ((line, row) for row in ([record] if rows is None else rows))


def _rows_inside(record: object) -> list[Any] | None:
    if not isinstance(record, dict) or _request(record):
        return None
    lists = [value for value in record.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    return lists[0] if len(lists) == 1 else None


def _parsed(line: bytes | str) -> Any:
    try:
        return orjson.loads(line)
    except orjson.JSONDecodeError:
        pass
    try:  # Python writes NaN for a missing number, and DuckDB reads it. Half a surrogate pair is still refused.
        return orjson.loads(json.dumps(json.loads(line, parse_constant=lambda _: None)))
    except (ValueError, RecursionError):
        return None
