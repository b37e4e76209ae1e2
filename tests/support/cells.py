"""Cells counted from plain rows, the slow and obvious way."""

from collections import Counter
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from exchange.engine.supply.cells import SLOT_SECONDS, Cells
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable


def cells_of(rows, time_zone=None):
    """Rows are (attributes, a date or datetime or None, impressions), then perhaps a CPM."""
    profiles, counts, priced, revenue, slots, spot = {}, Counter(), Counter(), Counter(), Counter(), Counter()
    for attributes, when, impressions, *cpm in rows:
        day = when
        if isinstance(when, datetime):
            day = (when.astimezone(ZoneInfo(time_zone)) if when.tzinfo else when).date()
            instant = when if when.tzinfo else when.replace(tzinfo=UTC)
            slots[int(instant.timestamp()) // SLOT_SECONDS * SLOT_SECONDS] += impressions
        cell = profiles.setdefault(parse_statement(attributes), len(profiles)), day
        counts[cell] += impressions
        if cpm:
            priced[cell] += impressions
            revenue[cell] += impressions * cpm[0] / 1000
            spot[cpm[0]] += impressions
    return Cells(
        profiles=StatementTable.of(profiles),
        time_zone=time_zone,
        profile=np.array([profile for profile, _ in counts], np.int64),
        day=np.array([day for _, day in counts], "datetime64[D]"),
        impressions=np.array(list(counts.values()), float),
        priced_impressions=np.array([priced[cell] for cell in counts], float),
        revenue=np.array([revenue[cell] for cell in counts], float),
        slot_start=np.array(sorted(slots), np.int64),
        slot_impressions=np.array([slots[start] for start in sorted(slots)], float),
        spot_cpm=np.array(sorted(spot), float),
        spot_impressions=np.array([spot[cpm] for cpm in sorted(spot)], float),
    )
