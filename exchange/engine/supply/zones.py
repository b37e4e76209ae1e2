"""Cutting a log's days again in another time zone."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.documents import shown
from exchange.engine.groups import sums
from exchange.engine.supply.cells import Cells
from exchange.errors import InvalidInput

DAY_SECONDS = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InvalidInput(f"{shown(name)} is not a time zone such as America/Detroit", "time_zone") from None


def local_seconds(instants: Ints, time_zone: str | None) -> Ints:
    """What the zone's clocks show at these epoch seconds, as seconds since midnight of 1 January 1970."""
    if time_zone is None:
        return instants
    zone = zone_named(time_zone)

    def offsets(seconds: Ints) -> Ints:
        moments = ((_EPOCH + timedelta(seconds=second)).astimezone(zone) for second in seconds.tolist())
        return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments], np.int64)

    # Clocks change on few days, and only those need a look at every instant.
    days, day_of = np.unique(instants // DAY_SECONDS, return_inverse=True)
    at_start = offsets(days * DAY_SECONDS)
    offset = at_start[day_of]
    changing = (at_start != offsets((days + 1) * DAY_SECONDS))[day_of]
    offset[changing] = offsets(instants[changing])
    return instants + offset


def recut(cells: Cells, time_zone: str) -> Cells:
    """The same traffic with days cut in `time_zone`.

    Each profile is taken to follow its day's total through the hours. Traffic with only a date stays on that date,
    and times of no stated zone are taken to be local in the new one.
    """
    zone = zone_named(time_zone)
    if cells.time_zone == time_zone:
        return cells
    old_clock = local_seconds(cells.slot_start, cells.time_zone)
    # Daily reports often stamp each day with its midnight, which is a date and not a time.
    if cells.time_zone is None or not (old_clock % DAY_SECONDS).any():
        moments = ((_EPOCH + timedelta(seconds=second)).replace(tzinfo=zone) for second in old_clock.tolist())
        starts, position = np.unique(np.array([m.timestamp() for m in moments], np.int64), return_inverse=True)
        traffic = sums(position, cells.slot_impressions, len(starts))
        return replace(cells, time_zone=time_zone, slot_start=starts, slot_impressions=traffic)

    old_days, old_position = np.unique(cells.day.astype(np.int64), return_inverse=True)
    new_days, moves = _moves(cells, old_days, old_position, old_clock, local_seconds(cells.slot_start, time_zone))
    pieces = moves[old_position].tocoo()
    keys, cell = np.unique(cells.profile[pieces.row] * len(new_days) + pieces.col, return_inverse=True)

    def moved(amounts: Floats) -> Floats:
        return sums(cell, amounts[pieces.row] * pieces.data, len(keys))

    return replace(
        cells,
        time_zone=time_zone,
        profile=keys // len(new_days),
        day=new_days[keys % len(new_days)].astype("datetime64[D]"),
        impressions=moved(cells.impressions),
        priced_impressions=moved(cells.priced_impressions),
        revenue=moved(cells.revenue),
    )


def _moves(
    cells: Cells, old_days: Ints, old_position: Ints, old_clock: Ints, new_clock: Ints
) -> tuple[Ints, sparse.csr_array]:
    """The new days, and the share of each old day that falls on each of them."""
    counted = np.isin(old_clock // DAY_SECONDS, old_days) & (cells.slot_impressions > 0)
    source = np.searchsorted(old_days, old_clock[counted] // DAY_SECONDS)
    timed = sums(source, cells.slot_impressions[counted], len(old_days))
    untimed = sums(old_position, cells.impressions, len(old_days)) - timed
    staying = np.flatnonzero((untimed > 1e-9 * timed) | (timed == 0))
    source = np.concatenate([source, staying])
    amounts = np.concatenate([cells.slot_impressions[counted], np.where(timed > 0, untimed, 1.0)[staying]])
    new_days, target = np.unique(
        np.concatenate([new_clock[counted] // DAY_SECONDS, old_days[staying]]), return_inverse=True
    )
    moves = sparse.csr_array((amounts, (source, target)), shape=(len(old_days), len(new_days)))
    moves.data /= np.repeat(moves.sum(axis=1), np.diff(moves.indptr))
    return new_days, moves
