"""Any answer of the API, as JSON or as tables for people."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from exchange.cli.logs.reading import print_summary
from exchange.cli.output import print_json, print_line, print_table
from exchange.engine.targeting.statements import describe, parse_statement
from exchange.logs.summary import LogSummary

_STATEMENTS = ("targeting", "attributes", "set_by_good")
_REMARKS = {"warnings": "warning: ", "notes": "note: "}
_LEFT_TO_JSON = ("next_cursor", "trace", "markup", "terms")


def show(answer: Any, columns: Sequence[str], *, as_json: bool) -> None:
    if as_json:
        print_json(
            {"data": to_jsonable_python(answer)} if isinstance(answer, list) else to_jsonable_python(answer or {})
        )
    elif answer is None:
        print_line("Done.")
    elif isinstance(answer, list):
        _show_rows("", answer, columns)
    elif isinstance(answer, LogSummary):
        print_summary(answer)
        _show_record({name: value for name, value in answer if name not in LogSummary.model_fields})
    else:
        _show_record(dict(answer))


def _show_record(record: Mapping[str, Any]) -> None:
    facts: list[tuple[str, object]] = []
    tables = {}
    for name, value in record.items():
        if name in _REMARKS or name in _LEFT_TO_JSON or value is None or value == []:
            continue
        if isinstance(value, list) and isinstance(value[0], BaseModel):
            tables["lots" if name == "data" else name] = value
        elif isinstance(value, BaseModel | dict) and name not in _STATEMENTS:
            parts = [(part, inner) for part, inner in dict(value).items() if part not in _LEFT_TO_JSON]
            facts += [(f"{_label(name)}: {part.replace('_', ' ')}", _cell(part, inner)) for part, inner in parts]
        else:
            facts.append((_label(name), _cell(name, value)))
    if facts:
        print_table("", ["", ""], facts)
    for name, rows in tables.items():
        _show_rows(_label(name), rows, list(type(rows[0]).model_fields))
    for name, prefix in _REMARKS.items():
        for remark in record.get(name, ()):
            print_line(prefix + remark, error=True)


def _show_rows(title: str, rows: Sequence[BaseModel], columns: Sequence[str]) -> None:
    if not rows:
        print_line("There are none.")
        return
    numeric = [any(type(getattr(row, name)) in (int, float, Decimal) for row in rows) for name in columns]
    headings = [_label(name) + (">" if right else "") for name, right in zip(columns, numeric, strict=True)]
    print_table(title, headings, [[_cell(name, getattr(row, name)) for name in columns] for row in rows], limit=200)


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize().replace("Cpm", "CPM").replace("cpm", "CPM").replace("Api", "API")


def _cell(name: str, value: object) -> object:
    match value:
        case dict() if name in _STATEMENTS:
            return describe(parse_statement(value))
        case BaseModel() | dict():
            parts = dict(value).items()
            return ", ".join(f"{part} {_cell(part, inner)}" for part, inner in parts if inner is not None)
        case list() | tuple():
            return "; ".join(str(_cell("targeting" if name == "pinned_goods" else name, each)) for each in value)
        case bool():
            return "yes" if value else "no"
        case Decimal() | int():
            return f"{value:,}"
        case float():
            return f"{value:.4g}"
        case datetime():
            return f"{value.astimezone():%Y-%m-%d %H:%M %Z}"
    return value
