"""Any answer of the API, as JSON or as tables for people."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from exchange.cli.logs.reading import print_summary
from exchange.cli.output import print_json, print_line, print_table
from exchange.cli.remote.wording import cancellation_terms, days_sold, flight, period_cancellation_terms
from exchange.engine.targeting.statements import describe, parse_statement
from exchange.logs.summary import LogSummary
from exchange.market.campaigns.schemas import DemandView, LineView
from exchange.market.core.schemas import PublisherShare
from exchange.market.creatives.schemas import ReviewView
from exchange.market.guaranteed.schemas import ContractView, SoldLine
from exchange.market.periods.schemas import CancellationTerms, PeriodView
from exchange.market.vocabulary.schemas import AliasList, LabelList

_STATEMENTS = ("targeting", "attributes", "set_by_good")
_REMARKS = {"warnings": "warning: ", "notes": "note: "}
_LEFT_TO_JSON = ("next_cursor", "trace", "markup", "terms")
_SHOWN_IF_USED = ("flight", "publisher_ids", "only_publishers", "except_publishers", "order_id", "image_url", "reviews")
_MOST_ROWS = 200
# Within another answer, these have too many fields to show them all.
_COLUMNS: dict[type[BaseModel], Sequence[str]] = {
    SoldLine: ("targeting", "impressions", "cpm", "total", "days_sold"),
    DemandView: ("id", "period_id", "flight", "state", "lines", "budget"),
    ContractView: ("id", "period_id", "state", "paused", "total", "cancellation"),
}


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
    elif isinstance(answer, AliasList):
        rows = [("(names)", *pair) for pair in answer.names.items()]
        rows += [(name, *pair) for name, words in answer.values.items() for pair in words.items()]
        _show_words(["Attribute", "Alias", "Stands for"], rows)
    elif isinstance(answer, LabelList):
        named = [(it.attribute, key, it.name, text) for it in answer.labels for key, text in it.values.items()]
        _show_words(["Attribute", "Id", "Name", "Label"], named)
    elif isinstance(answer, PeriodView):
        record = {name: value for name, value in answer if not name.startswith("cancellation_")}
        _show_record(record | {"cancellation": period_cancellation_terms(answer)})
    else:
        _show_record(dict(answer))


def _show_words(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        print_table("", headings, rows, limit=_MOST_ROWS)
    else:
        print_line("There are none.")


def _show_record(record: Mapping[str, Any]) -> None:
    facts: list[tuple[str, object]] = []
    tables = {}
    for name, value in record.items():
        if name in _REMARKS or name in _LEFT_TO_JSON or value is None or value == []:
            continue
        if isinstance(value, list) and isinstance(value[0], BaseModel):
            tables["lots" if name == "data" else name] = value
        elif isinstance(value, BaseModel | dict) and name not in (*_STATEMENTS, "cancellation"):
            parts = [(part, inner) for part, inner in dict(value).items() if part not in _LEFT_TO_JSON]
            facts += [(f"{_label(name)}: {part.replace('_', ' ')}", _cell(part, inner)) for part, inner in parts]
        else:
            facts.append((_label(name), _cell(name, value)))
    if facts:
        print_table("", ["", ""], facts)
    for name, rows in tables.items():
        _show_rows(_label(name), rows, _columns(type(rows[0])))
    for name, prefix in _REMARKS.items():
        for remark in record.get(name, ()):
            print_line(prefix + remark, error=True)


def _columns(kind: type[BaseModel]) -> Sequence[str]:
    fields = ["flight" if name == "starts_on" else name for name in kind.model_fields if name != "ends_on"]
    return _COLUMNS.get(kind, fields)


def _show_rows(title: str, rows: Sequence[BaseModel], columns: Sequence[str]) -> None:
    if not rows:
        print_line("There are none.")
        return
    columns = [name for name in columns if name not in _SHOWN_IF_USED or any(_field(row, name) for row in rows)]
    numeric = [any(type(_field(row, name)) in (int, float, Decimal) for row in rows) for name in columns]
    headings = [_label(name) + (">" if right else "") for name, right in zip(columns, numeric, strict=True)]
    print_table(title, headings, [[_cell(name, _field(row, name)) for name in columns] for row in rows], _MOST_ROWS)


def _field(row: Any, name: str) -> object:
    if name == "flight":
        return flight(row.starts_on, row.ends_on)
    return days_sold(row) if name == "days_sold" else getattr(row, name)


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize().replace("Cpm", "CPM").replace("cpm", "CPM").replace("Api", "API")


def _cell(name: str, value: object) -> object:
    match value:
        case dict() if name in _STATEMENTS:
            return describe(parse_statement(value))
        case CancellationTerms():
            return cancellation_terms(value)
        case PublisherShare():
            return f"{value.name} ({value.impressions:,})"
        case ReviewView():
            return f"{value.publisher}: {value.status}" + (f" ({value.reason})" if value.reason else "")
        case LineView():
            return f"{value.impressions:,} of {_cell('targeting', value.targeting)}"
        case []:
            return None
        case BaseModel() | dict():
            parts = dict(value).items()
            return ", ".join(f"{part} {_cell(part, inner)}" for part, inner in parts if inner not in (None, []))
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
