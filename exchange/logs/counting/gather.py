"""From the sums in the database to `Cells`."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import sums
from exchange.engine.supply.cells import SLOT_SECONDS, Cells
from exchange.engine.supply.zones import DAY_SECONDS, local_seconds
from exchange.logs import names
from exchange.logs.columns.attributes import check_distinct
from exchange.logs.columns.plan import NANOS, Plan
from exchange.logs.counting.profiles import Coded, distinct_profiles, translate
from exchange.logs.counting.tally import CELLS, MINUTES, PRICES, too_many_cells
from exchange.logs.database import Database
from exchange.logs.limits import MAX_CELLS
from exchange.logs.table import Notes
from exchange.logs.vocabulary import Vocabulary

_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Sums:
    """All that is needed from the database, which can then give its memory back."""

    attributes: list[Coded]
    cells: dict[str, NDArray[Any]]
    minutes: dict[str, NDArray[Any]]
    prices: dict[str, NDArray[Any]]


def fetch_sums(plan: Plan, database: Database, notes: Notes) -> Sums:
    counted = f"{CELLS} AND impressions > 0"
    if database.execute(f"SELECT count(*) FROM {counted}").fetchall()[0][0] > MAX_CELLS:
        raise too_many_cells()
    [(unearned,)] = database.execute(f"SELECT sum(nanos) FROM {CELLS} AND impressions = 0").fetchall()
    if unearned:
        notes.warnings.append(f"Revenue of {unearned / NANOS:,.4f} has no impressions behind it and was left out.")
    vocabulary, attributes = Vocabulary(plan.options), []
    for at, attribute in enumerate(plan.attributes):
        # Values cross into Python once each, and cells as small integers.
        text = f"coalesce(CAST(a{at} AS VARCHAR), '')"
        database.execute(f"CREATE TYPE values{at} AS ENUM (SELECT DISTINCT {text} FROM {counted} UNION SELECT '')")
        [(values,)] = database.execute(f"SELECT enum_range(NULL::values{at})").fetchall()
        if attribute.keys is None and not vocabulary.is_set(attribute.name) and not any("[" in it for it in values[:9]):
            check_distinct(attribute.name, len(values) // 2)  # Before the slow part, and allowing for spellings.
        codes = database.execute(f"SELECT enum_code({text}::values{at}) AS code FROM {counted}").fetchnumpy()["code"]
        attributes.append(translate(attribute, values, np.asarray(codes), vocabulary, notes))

    def arrays(query: str) -> dict[str, NDArray[Any]]:
        return {name: np.asarray(array) for name, array in database.execute(query).fetchnumpy().items()}

    return Sums(
        attributes,
        arrays(f"SELECT coalesce(day, 0) AS day, impressions, priced, nanos FROM {counted}"),
        arrays(f"SELECT minute, impressions FROM {MINUTES} ORDER BY minute"),
        arrays(f"SELECT cpm, impressions FROM {PRICES} ORDER BY cpm"),
    )


def build_cells(found: Sums, plan: Plan, notes: Notes) -> tuple[Cells, tuple[datetime, datetime] | None]:
    """The cells, and the first and last minute with traffic where the log has times of day."""
    profiles, profile = distinct_profiles(found.attributes, len(found.cells["day"]))
    profile <<= 16  # Days since 1970 fit in 16 bits until 2149.
    profile += found.cells.pop("day")
    keys, cell = np.unique(profile, return_inverse=True)
    del profile
    has_instants = bool((found.minutes["minute"] % 2).any())
    time_zone = plan.options.time_zone or ("UTC" if has_instants else None)
    seconds, traffic = _timeline(found.minutes, plan, time_zone, notes)
    slots, slot = np.unique(seconds // SLOT_SECONDS, return_inverse=True)
    cells = Cells(
        profiles=profiles,
        time_zone=time_zone if plan.time or plan.stated_days else None,
        profile=keys >> 16,
        day=(keys & 0xFFFF).astype("datetime64[D]") if plan.time else np.full(len(keys), "NaT", "datetime64[D]"),
        impressions=sums(cell, found.cells.pop("impressions"), len(keys)),
        priced_impressions=sums(cell, found.cells.pop("priced"), len(keys)),
        revenue=sums(cell, found.cells.pop("nanos"), len(keys)) / NANOS,
        slot_start=slots * SLOT_SECONDS,
        slot_impressions=sums(slot, traffic, len(slots)),
        spot_cpm=found.prices["cpm"] / 100,
        spot_impressions=found.prices["impressions"],
    )
    if plan.stated_days:
        cells = _spread(cells, *plan.stated_days, notes)
    if (rate := plan.options.sampling_rate) is not None:
        for amounts in (
            cells.impressions,
            cells.priced_impressions,
            cells.revenue,
            cells.slot_impressions,
            cells.spot_impressions,
        ):
            amounts *= 1 / rate
    if not len(seconds):
        return cells, None
    return cells, (_moment(int(seconds.min()), time_zone), _moment(int(seconds.max()), time_zone))


def _timeline(minutes: dict[str, NDArray[Any]], plan: Plan, zone: str | None, notes: Notes) -> tuple[Ints, Floats]:
    """The start and the traffic of each minute, or nothing if the times are only stamps on whole days."""
    seconds, is_instant = minutes["minute"].astype(np.int64) // 2 * 60, minutes["minute"] % 2 == 1
    if zone is not None:
        if is_instant.any() and not is_instant.all():
            notes.warnings.append(f"Some times have no offset, and were taken to be in {zone}; see `time_zone`.")
        # Twice, because the offset to take away is the one at the instant that is being sought.
        wall = guess = seconds[~is_instant]
        for _ in range(2):
            guess = wall - (local_seconds(guess, zone) - guess)
        # A time that the clocks skipped must stay on its day.
        seconds[~is_instant] = guess + np.maximum(0, wall - local_seconds(guess, zone))
    if plan.time is None or plan.time.clock is not None or not len(seconds):
        return seconds, minutes["impressions"]
    is_midnight = not (local_seconds(seconds, zone) % DAY_SECONDS).any()
    has_clock = plan.time.column.kind != "text" or any(
        it.family == "epoch" or "%H" in it.pattern for it in plan.time.spellings
    )
    # One file of an hourly series has nothing but midnight.
    is_first_hour = len(seconds) == 1 and has_clock and plan.time.column.name not in names.DAY
    is_daily = plan.roles.count and len(seconds) > 2 and np.diff(np.sort(seconds)).min() >= DAY_SECONDS - 3600
    if is_daily and not is_midnight and is_instant.any():
        notes.warnings.append(f"Each day has one time, which is not midnight in {zone}; check `time_zone`.")
    if is_daily or (is_midnight and not is_first_hour):
        return seconds[:0], minutes["impressions"][:0]
    return seconds, minutes["impressions"]


def _moment(second: int, zone: str | None) -> datetime:
    moment = _EPOCH + timedelta(seconds=second)
    return moment if zone is None else moment.replace(tzinfo=UTC).astimezone(ZoneInfo(zone))


def _spread(cells: Cells, first: date, last: date, notes: Notes) -> Cells:
    """Share each profile's total evenly among the days, in whole impressions."""
    days = (last - first).days + 1
    if days * len(cells.profile) > MAX_CELLS:
        raise too_many_cells()
    if days > 1:
        notes.warnings.append(
            f"Only the title has dates, so counts were spread evenly from {first} to {last}. "
            "A report by day gives a better forecast."
        )
    each, spare = np.divmod(cells.impressions, days)
    # Spare impressions are dealt round the days, so that no day gathers them.
    turn = (np.arange(days) - (spare.cumsum() - spare)[:, None]) % days
    spread = each[:, None] + (turn < spare[:, None])
    cell, day = np.nonzero(spread)
    impressions = spread[cell, day]
    return replace(
        cells,
        profile=cells.profile[cell],
        day=np.datetime64(first) + day,
        impressions=impressions,
        priced_impressions=impressions * (cells.priced_impressions / cells.impressions)[cell],
        revenue=impressions * (cells.revenue / cells.impressions)[cell],
    )
