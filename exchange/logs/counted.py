"""A counted log, and the figures that follow from its cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exchange.engine.supply.cells import Cells
from exchange.logs.summary import LogSummary, Number


@dataclass(frozen=True)
class CountedLog:
    cells: Cells
    summary: LogSummary


def cell_figures(cells: Cells) -> dict[str, Any]:
    """The fields of a summary that the cells decide."""
    dated = len(cells.day) > 0 and not np.isnat(cells.day[0])
    priced, revenue = float(cells.priced_impressions.sum()), float(cells.revenue.sum())
    return {
        "impressions": _plain(float(cells.impressions.sum())),
        "first_day": cells.day.min().item() if dated else None,
        "last_day": cells.day.max().item() if dated else None,
        "time_zone": cells.time_zone,
        "revenue": round(revenue, 6) if priced else None,
        "mean_cpm": round(1000 * revenue / priced, 6) if priced else None,
        "cells": len(cells.profile),
        "attributes": _impressions_by_value(cells),
    }


def _impressions_by_value(cells: Cells) -> dict[str, dict[str, Number]]:
    by_profile = np.bincount(cells.profile, cells.impressions, len(cells.profiles))
    totals = (by_profile @ cells.profiles.matrix).tolist()
    attributes: dict[str, dict[str, Number]] = {}
    for (name, value), total in sorted(
        zip(cells.profiles.facts, totals, strict=True), key=lambda entry: (entry[0][0], -entry[1], entry[0][1])
    ):
        if total:
            attributes.setdefault(name, {})[value] = _plain(total)
    return attributes


def _plain(count: float) -> Number:
    rounded = round(float(count), 4)
    return int(rounded) if rounded.is_integer() else rounded
