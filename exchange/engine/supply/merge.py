"""Adding up the counts of several logs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine import arrays
from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import numbered, sums
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.zones import recut
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput


def merge_cells(parts: Sequence[Cells]) -> Cells:
    """The counts of all `parts` together, the same to the last bit in whatever order they come.

    Parts cut in different zones are recut to the zone that has the most traffic.
    """
    parts = [part for part in parts if len(part.day)]
    if len({bool(np.isnat(part.day[0])) for part in parts}) > 1:
        raise InvalidInput("a log without dates cannot be added to logs that have them; give it a time column")
    if (time_zone := _main_zone(parts)) is not None:
        parts = [recut(part, time_zone) for part in parts]

    def joined(field: str, dtype: str = "float64") -> NDArray[Any]:
        return np.concatenate([np.zeros(0, dtype), *(getattr(part, field) for part in parts)], dtype=dtype)

    # Daily logs mostly have the same profiles, and bring their cells in order.
    tables = {part.profiles.digest: part.profiles for part in parts}
    profiles, position = StatementTable.concatenate(list(tables.values())).distinct()
    first_row = dict(zip(tables, np.cumsum([0, *map(len, tables.values())]).tolist(), strict=False))
    profile = arrays.joined(position[first_row[part.profiles.digest] :].take(part.profile) for part in parts)
    days, day = numbered(joined("day", "datetime64[D]").view(np.int64))
    keys, cell = numbered(day * len(profiles) + profile)
    if len(keys) < len(cell) or (cell[1:] < cell[:-1]).any():
        day, profile = np.divmod(keys, len(profiles))
    slot_start, slot = np.unique(joined("slot_start", "int64"), return_inverse=True)
    spot_cpm, price = np.unique(joined("spot_cpm"), return_inverse=True)
    return Cells(
        profiles=profiles,
        time_zone=time_zone,
        profile=profile,
        day=days.astype("datetime64[D]").take(day),
        impressions=_added(cell, joined("impressions")),
        priced_impressions=_added(cell, joined("priced_impressions")),
        revenue=_added(cell, joined("revenue")),
        slot_start=slot_start,
        slot_impressions=_added(slot, joined("slot_impressions")),
        spot_cpm=spot_cpm,
        spot_impressions=_added(price, joined("spot_impressions")),
    )


def _main_zone(parts: Sequence[Cells]) -> str | None:
    traffic = defaultdict(list)
    for part in parts:
        if part.time_zone is not None:
            traffic[part.time_zone].append(float(part.impressions.sum()))
    return max(sorted(traffic), key=lambda zone: math.fsum(traffic[zone]), default=None)


def _added(group: Ints, amounts: Floats) -> Floats:
    if len(group) == group.max(initial=-1) + 1:
        return sums(group, amounts, 0)
    # Floating-point sums depend on their order, so take the smallest first.
    order = np.argsort(amounts)
    return sums(group[order], amounts[order], 0)
