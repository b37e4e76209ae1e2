"""Telling a second report of the same traffic from logs that add up.

Hourly files, late rows and reports of other sites add up. Where the evidence runs out the answer
is "repeat", because a refusal can be overruled and a doubled forecast is not seen.
"""

import hashlib
from collections.abc import Mapping
from datetime import UTC, date, timedelta
from itertools import islice
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from exchange.engine.supply.cells import Cells
from exchange.engine.supply.zones import DAY_SECONDS, local_seconds
from exchange.logs import names
from exchange.logs.counted import CountedLog

Coverage = dict[str, Any]

_COMPARED_ATTRIBUTES = 50
_COMPARED_VALUES = 200
_LATE_SHARE = 0.25
"""Late rows are at most this share of the traffic of their time."""
_FEW_IMPRESSIONS = 20
"""Counts this small agree by chance."""


def coverage(counted: CountedLog) -> Coverage:
    """A small JSON record of when and where a log's traffic was."""
    cells, summary = counted.cells, counted.summary
    dated = ~np.isnat(cells.day)
    days, day = np.unique(cells.day[dated].astype(np.int64), return_inverse=True)
    span = [moment for moment in (summary.first_time, summary.last_time) if moment]
    plain = {name: values for name, values in summary.attributes.items() if ":" not in name}
    kept = sorted(plain, key=lambda name: (name not in names.INVENTORY, name))[:_COMPARED_ATTRIBUTES]
    return {
        "version": 1,
        "digest": _digest(cells),
        "impressions": summary.impressions,
        "row_kind": summary.row_kind,
        "time_zone": cells.time_zone,
        "days": days.tolist(),
        "day_impressions": np.bincount(day, cells.impressions[dated]).tolist(),
        "slots": cells.slot_start.tolist(),
        "slot_impressions": cells.slot_impressions.tolist(),
        "span": [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in span],
        "shares": {
            names.name_key(name): {
                _short_hash(value): round(count / summary.impressions, 6)
                for value, count in islice(plain[name].items(), _COMPARED_VALUES)
            }
            for name in kept
        },
    }


def find_repeat(new: Coverage, stored: Mapping[str, Coverage]) -> tuple[str, str] | None:
    """The id of a stored log that `new` repeats, and why. One with the same digest comes first."""
    if not new["impressions"]:
        return None
    for log_id, old in stored.items():
        if old["digest"] == new["digest"]:
            return log_id, "the counts are the same"
    for log_id, old in stored.items():
        if (reason := _reason(new, old)) is not None:
            return log_id, reason
    return None


def _reason(new: Coverage, old: Coverage) -> str | None:
    if not (new["days"] and old["days"]):
        # With no dates, only an equal total shows the same traffic cut another way.
        is_same = not (new["days"] or old["days"]) and new["impressions"] == old["impressions"] >= _FEW_IMPRESSIONS
        return "both have the same total" if is_same and not _are_elsewhere(new, old, agree=True) else None
    if new["days"][0] > old["days"][-1] + 1 or old["days"][0] > new["days"][-1] + 1:
        return None
    if new["slots"] and old["slots"]:
        return _same_hours(new, old)
    days, at_new, at_old = np.intersect1d(new["days"], old["days"], return_indices=True)
    ours, theirs = np.array(new["day_impressions"])[at_new], np.array(old["day_impressions"])[at_old]
    agree = _agree(ours, theirs)
    if not len(days) or _are_elsewhere(new, old, agree=agree):
        return None
    # Files of single impressions that give only the date may still be hourly ones.
    if new["row_kind"] == old["row_kind"] == "impression" and not agree:
        return None
    return f"both cover {_days_text(days)} for the same inventory"


def _same_hours(new: Coverage, old: Coverage) -> str | None:
    is_one_clock = (new["time_zone"] is None) == (old["time_zone"] is None)
    if is_one_clock and (
        new["span"][0] >= old["span"][1] > old["span"][0] or old["span"][0] >= new["span"][1] > new["span"][0]
    ):
        return None
    starts = [np.array(log["slots"], np.int64) for log in (new, old)]
    if not is_one_clock:
        starts = [local_seconds(slots, log["time_zone"]) for slots, log in zip(starts, (new, old), strict=True)]
    if any(
        log["row_kind"] == "aggregate" and not (slots % 3600).any()
        for slots, log in zip(starts, (new, old), strict=True)
    ):
        starts = [slots // 3600 * 3600 for slots in starts]
    common = np.intersect1d(starts[0], starts[1])
    if not len(common):
        return None
    times = np.unique(np.concatenate(starts))
    within = (times >= common[0]) & (times <= common[-1])
    ours, theirs = (
        np.bincount(np.searchsorted(times, slots), log["slot_impressions"], len(times))[within]
        for slots, log in zip(starts, (new, old), strict=True)
    )
    agree = _agree(ours, theirs)
    if _are_elsewhere(new, old, agree=agree):
        return None
    shared = np.minimum(ours, theirs).sum()
    is_much = shared >= _LATE_SHARE * np.maximum(ours, theirs).sum()
    if new["row_kind"] == old["row_kind"] == "impression":
        smaller = min(new["impressions"], old["impressions"])
        is_repeat = (agree and len(common) >= 3) or (is_much and shared >= _FEW_IMPRESSIONS and shared >= smaller / 10)
        # A second export has all the rows of the first. Two servers' logs each lead now and then.
        if not is_repeat or (not agree and min((ours > theirs).mean(), (ours < theirs).mean()) >= 0.2):
            return None
    days = (local_seconds(common, new["time_zone"]) if is_one_clock else common) // DAY_SECONDS
    return f"both cover the same hours of {_days_text(days)} for the same inventory"


def _agree(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Whether the two count nearly the same for most of the time that they share."""
    close = np.abs(ours - theirs) <= 0.002 * np.maximum(ours, theirs)
    shared = np.minimum(ours, theirs)[close].sum()
    return bool(shared >= _FEW_IMPRESSIONS and 2 * shared >= np.maximum(ours, theirs).sum())


def _are_elsewhere(new: Coverage, old: Coverage, *, agree: bool) -> bool:
    """Whether some attribute, known for most of both logs, has next to no value in common."""
    for key, ours in new["shares"].items():
        theirs = old["shares"].get(key)
        # Equal totals under different countries or devices are one report in two spellings.
        if theirs is None or (agree and key not in names.INVENTORY):
            continue
        common = ours.keys() & theirs.keys()
        if all(sum(it.values()) >= 0.5 and sum(it[value] for value in common) <= 0.01 for it in (ours, theirs)):
            return True
    return False


def _days_text(days: NDArray[Any]) -> str:
    first, last = (date(1970, 1, 1) + timedelta(days=int(day)) for day in (days.min(), days.max()))
    return str(first) if first == last else f"{first} to {last}"


def _short_hash(value: str) -> str:
    return hashlib.blake2b(value.encode(), digest_size=5).hexdigest()


def _digest(cells: Cells) -> str:
    """The same for the same counts, in whatever order terms, profiles and cells are listed."""
    matrix = cells.profiles.matrix
    # Digests are stored, so the spelling that is hashed must never change.
    hashed = b"".join(
        hashlib.blake2b(orjson.dumps([name, [value]]), digest_size=8).digest() for name, value in cells.profiles.facts
    )
    running = np.zeros(matrix.nnz + 1, "<u8")
    np.cumsum(np.frombuffer(hashed, "<u8")[matrix.indices], out=running[1:])
    profile = np.diff(running[matrix.indptr])[cells.profile]
    day = cells.day.astype("<i8")
    order = np.lexsort((day, profile))
    digest = hashlib.sha256(f"{cells.revenue.sum():.6g}".encode())
    for array in (
        profile[order],
        day[order],
        cells.impressions[order].round(3),
        cells.slot_start,
        cells.slot_impressions.round(3),
    ):
        digest.update(array.tobytes())
    return digest.hexdigest()
