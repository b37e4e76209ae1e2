"""Lines, as demands, observations and offers store them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.targeting.scope import Flight, audience_of, during, flight_of
from exchange.engine.targeting.statements import Statement, statement_json, stored_statement
from exchange.errors import InvalidInput
from exchange.infra.money import cost_micros, optional_amount
from exchange.infra.tables import JsonObject, JsonRows
from exchange.limits import MICROS
from exchange.market.campaigns.schemas import LineView, WantedLine
from exchange.market.periods.flights import flight_in
from exchange.market.stock.avails import Avails


class Line(NamedTuple):
    targeting: Statement
    """With its flight, if that is not the whole period."""
    impressions: int
    cpm_micros: int | None
    """None with no supply."""


def wanted_statements(avails: Avails, flight: Flight | None, lines: Sequence[WantedLine]) -> list[Statement]:
    """Each line's audience, checked, on its own days or else the request's."""
    first_seen: dict[Statement, int] = {}
    for position, line in enumerate(lines):
        where = f"lines[{position}]"
        audience = avails.catalogue.checked(line.targeting, f"{where}.targeting")
        statement = during(audience, flight_in(avails.period, line, flight, f"{where}."))
        if (first := first_seen.setdefault(statement, position)) != position:
            raise InvalidInput(f"has the same targeting and days as line {first}", field=where)
    return list(first_seen)


def require_impressions(lines: Iterable[WantedLine]) -> None:
    if not any(line.impressions for line in lines):
        raise InvalidInput("at least one line needs impressions", field="lines")


def stored_target(statement: Statement) -> JsonObject:
    """Its `targeting`, and any `starts_on` and `ends_on`. Which publishers it may use is not kept."""
    flight = flight_of(statement)
    days = {name: day.isoformat() for name, day in flight._asdict().items()} if flight else {}
    return {"targeting": statement_json(audience_of(statement)), **days}


def stored_flight(row: JsonObject) -> Flight | None:
    return Flight(*(date.fromisoformat(row[name]) for name in Flight._fields)) if "starts_on" in row else None


def stored_lines(lines: Iterable[Line]) -> JsonRows:
    return [line._asdict() | stored_target(line.targeting) for line in lines]


def read_lines(rows: JsonRows) -> list[Line]:
    return [
        Line(during(stored_statement(row["targeting"]), stored_flight(row)), row["impressions"], row["cpm_micros"])
        for row in rows
    ]


def line_views(rows: JsonRows) -> list[LineView]:
    return [LineView.model_validate(row | {"cpm": optional_amount(row["cpm_micros"])}) for row in rows]


def by_audience(lines: Sequence[Line]) -> list[Line]:
    """With each audience's flights as one line, at their mean price."""
    flights = defaultdict(list)
    for line in lines:
        flights[audience_of(line.targeting)].append(line)
    merged = []
    for audience, own in flights.items():
        priced = [line for line in own if line.cpm_micros] or own
        size = sum(line.impressions for line in priced)
        mean = size and sum(line.impressions * (line.cpm_micros or 0) for line in priced) // size
        merged.append(Line(audience, size, mean or priced[0].cpm_micros))
    return merged


def total_micros(lines: Iterable[Line]) -> int:
    return sum(cost_micros(line.impressions, line.cpm_micros or 0) for line in lines)


def cpm_array(micros: Sequence[int | None]) -> Floats:
    """Prices as the engine takes them: NaN with no supply."""
    cpm: Floats = np.array(micros, float) / MICROS
    return cpm


def cost_at_cap(lines: Iterable[Line], max_cpm_micros: int) -> int:
    """Enough to buy every line that has supply, in full, at `max_cpm`."""
    return sum(-(-line.impressions * max_cpm_micros // 1_000) for line in lines if line.cpm_micros)
