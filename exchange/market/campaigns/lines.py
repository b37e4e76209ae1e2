"""Lines, as demands, observations and offers store them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.targeting.statements import Statement, statement_json, stored_statement
from exchange.infra.money import cost_micros, optional_amount
from exchange.infra.tables import JsonRows
from exchange.limits import MICROS
from exchange.market.campaigns.schemas import LineView


class Line(NamedTuple):
    targeting: Statement
    impressions: int
    cpm_micros: int | None
    """None with no supply."""


def stored_lines(lines: Iterable[Line]) -> JsonRows:
    return [line._asdict() | {"targeting": statement_json(line.targeting)} for line in lines]


def read_lines(rows: JsonRows) -> list[Line]:
    return [Line(stored_statement(row["targeting"]), row["impressions"], row["cpm_micros"]) for row in rows]


def line_views(rows: JsonRows) -> list[LineView]:
    return [
        LineView(targeting=row["targeting"], impressions=row["impressions"], cpm=optional_amount(row["cpm_micros"]))
        for row in rows
    ]


def total_micros(lines: Iterable[Line]) -> int:
    return sum(cost_micros(line.impressions, line.cpm_micros or 0) for line in lines)


def cpm_array(micros: Sequence[int | None]) -> Floats:
    """Prices as the engine takes them: NaN with no supply."""
    cpm: Floats = np.array(micros, float) / MICROS
    return cpm


def cost_at_cap(lines: Iterable[Line], max_cpm_micros: int) -> int:
    """Enough to buy every line that has supply, in full, at `max_cpm`."""
    return sum(-(-line.impressions * max_cpm_micros // 1_000) for line in lines if line.cpm_micros)
