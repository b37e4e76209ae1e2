"""Simulated supply: generated logs or a real one, through the exchange's own forecast and trees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import product

import numpy as np

from exchange.engine.arrays import Ints, Mask
from exchange.engine.clearing.market import Lot
from exchange.engine.documents import shown
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.forecast.traffic import forecast
from exchange.engine.supply.trees.tree import learn_tree
from exchange.engine.targeting.statements import Statement, fold, parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput

PERIOD_DAYS = 7
_LOTS_PER_PUBLISHER = 256
MAX_PUBLISHERS = 50
FLOOR_SHARE_OF_SPOT = 0.5
LEAST_FLOOR_CPM = 0.05

_GENERATED_PUBLISHERS = 6
_LOG_DAYS = np.arange("2026-03-02", "2026-03-30", dtype="datetime64[D]")
_WEEKDAY_TRAFFIC = np.array([1.1, 1.1, 1.1, 1.05, 1.0, 0.8, 0.85])
_VOCABULARY = {
    "region": ("north", "south", "east", "west"),
    "device": ("phone", "desktop", "tablet"),
    "section": ("news", "sport", "money", "travel"),
    "income": ("low", "middle", "high"),
}


@dataclass(frozen=True)
class Publisher:
    name: str
    profiles: StatementTable
    guaranteed: Ints
    """The forecast for one period, by profile."""
    floor_cpm: float

    def lots(self, goods: Sequence[Statement]) -> list[Lot]:
        floors = np.full(len(self.profiles), self.floor_cpm)
        tree = learn_tree(self.profiles, self.guaranteed, floors, goods, max_lots=_LOTS_PER_PUBLISHER)
        sizes = tree.totals(self.guaranteed).tolist()
        return [Lot(self.name, lot, size, self.floor_cpm) for lot, size in zip(tree.lots, sizes, strict=True) if size]


def generated_publishers(rng: np.random.Generator) -> list[Publisher]:
    return [
        _publisher(f"publisher {number}", _generated_log(rng), round(rng.uniform(1, 3), 2))
        for number in range(_GENERATED_PUBLISHERS)
    ]


def publishers_in_log(cells: Cells, attribute: str | None) -> list[Publisher]:
    """One publisher for each value of `attribute`, or just one. Its floor is a share of its mean spot price."""
    parts = {"publisher": cells}
    if attribute is not None:
        values = sorted(value for name, value in cells.profiles.facts if name == fold(attribute))
        if not values:
            known = ", ".join(sorted({name for name, _ in cells.profiles.facts})[:30])
            raise InvalidInput(f"the log has no attribute {shown(attribute)}; it has {known}", "--publisher-attribute")
        if len(values) > MAX_PUBLISHERS:
            raise InvalidInput(f"has {len(values):,} values; the limit is {MAX_PUBLISHERS}", "--publisher-attribute")
        parts = {v: _part(cells, cells.profiles.satisfying(Statement.of({fold(attribute): v}))) for v in values}
    publishers = [_publisher(name, part, _floor_cpm(part)) for name, part in parts.items() if part.impressions.any()]
    if not any(publisher.guaranteed.any() for publisher in publishers):
        raise InvalidInput("the log has too little traffic to guarantee any")
    return publishers


def _publisher(name: str, cells: Cells, floor_cpm: float) -> Publisher:
    last_logged: date = (_LOG_DAYS if np.isnat(cells.day[0]) else cells.day).max().item()
    period = last_logged + timedelta(1), last_logged + timedelta(PERIOD_DAYS)
    predicted = forecast(cells, *period, cells.time_zone or "UTC")
    return Publisher(name, predicted.profiles, predicted.guaranteed, floor_cpm)


def _floor_cpm(cells: Cells) -> float:
    priced = float(cells.priced_impressions.sum())
    spot_cpm = 1000 * float(cells.revenue.sum()) / priced if priced else 1 / FLOOR_SHARE_OF_SPOT
    return max(LEAST_FLOOR_CPM, round(FLOOR_SHARE_OF_SPOT * spot_cpm, 2))


def _part(cells: Cells, profiles: Mask) -> Cells:
    kept = profiles[cells.profile]
    return replace(
        cells,
        profiles=cells.profiles.take(np.flatnonzero(profiles)),
        profile=(np.cumsum(profiles) - 1)[cells.profile[kept]],
        day=cells.day[kept],
        impressions=cells.impressions[kept],
        priced_impressions=cells.priced_impressions[kept],
        revenue=cells.revenue[kept],
        slot_impressions=cells.slot_impressions * (cells.impressions[kept].sum() / max(1, cells.impressions.sum())),
    )


def _generated_log(rng: np.random.Generator) -> Cells:
    combinations = product(*_VOCABULARY.values())
    profiles = StatementTable.of(parse_statement(dict(zip(_VOCABULARY, row, strict=True))) for row in combinations)
    mixes = [rng.dirichlet(np.full(len(values), 1.5)) for values in _VOCABULARY.values()]
    daily = (
        rng.lognormal(13, 0.7) * np.resize(_WEEKDAY_TRAFFIC, len(_LOG_DAYS)) * rng.lognormal(0, 0.08, len(_LOG_DAYS))
    )
    counts = rng.poisson(np.outer(np.prod(list(product(*mixes)), axis=1), daily))
    profile, day = np.nonzero(counts)
    unpriced, none = np.zeros(len(day)), np.zeros(0)
    return Cells(
        profiles=profiles,
        time_zone=None,
        profile=profile,
        day=_LOG_DAYS[day],
        impressions=counts[profile, day].astype(float),
        priced_impressions=unpriced,
        revenue=unpriced,
        slot_start=np.zeros(0, np.int64),
        slot_impressions=none,
        spot_cpm=none,
        spot_impressions=none,
    )
