"""The days of a log that a forecast can learn from, with what was wrong with the others."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.groups import numbered, sums
from exchange.engine.noise import at_least, exceeds
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.forecast.clock import Clock

MAX_HISTORY_DAYS = 4 * 364
SHORT_LOG_DAYS = 14
_STRAY_SHARE = 0.02
_WHOLE_COVERAGE = 0.98
_BUNCHED_COVERAGE = 0.25
_ODD_FACTOR = 2.5
_CUT_SHORT_FACTOR = 1.25
_ODD_DEVIATIONS = 4.0
_LEAST_DAILY_IMPRESSIONS = 5
"""Below this, a day can be empty by chance."""


@dataclass(frozen=True)
class History:
    days: Ints
    """Ascending, counted from 1970, so that days with the same remainder by 7 share a weekday."""
    traffic: sparse.csr_array
    """A row per profile and a column per day, scaled to whole days."""
    clock: Clock
    warnings: tuple[str, ...]


def read_history(cells: Cells) -> History:
    """The history of dated `cells` that have some traffic."""
    live = cells.impressions > 0
    days, column = numbered(cells.day[live].view(np.int64))
    totals = sums(column, cells.impressions[live], len(days))
    warnings: list[str] = []

    stray = _stray(days, totals)
    _warn(warnings, days[stray], "Left out as stray dates, with a trace of traffic and no days beside them")
    kept = np.flatnonzero(~stray & (days > days[~stray][-1] - MAX_HISTORY_DAYS))
    clock = Clock(cells, days[kept], totals[kept])
    if (long_rows := _long_rows(days[kept], has_times=len(cells.slot_start) > 0)) is not None:
        unit, coverage = long_rows
        warnings.append(f"The dates are whole {unit}s apart, so each count is taken to be a {unit}'s total.")
        usable, empty = np.ones(len(kept), bool), np.zeros(0, np.int64)
    else:
        empty = _empty_days(days[kept], totals[kept], warnings)
        coverage, usable = _usable(days[kept], totals[kept], clock, warnings)
        if (logged := round(coverage.sum()) + len(empty)) < SHORT_LOG_DAYS:
            warnings.append(
                f"The log is short: about {_counted(max(logged, 1))}. The margin is wide until it has {SHORT_LOG_DAYS}."
            )

    if len(days) == 1 and len(cells.slot_start) > 1 and (hours := np.ptp(cells.slot_start) // 3_600 + 1) < 20:
        warnings.append(f"The log spans only {hours} of a day's hours, and no traffic is forecast for the others.")

    used = kept[usable]
    scale = np.zeros(len(days))
    scale[used] = 1 / coverage[usable]
    history_days = np.union1d(days[used], empty)
    counted = scale[column] > 0
    column = column[counted]
    traffic = sparse.csr_array(
        (
            cells.impressions[live][counted] * scale[column],
            (cells.profile[live][counted], np.searchsorted(history_days, days)[column]),
        ),
        shape=(len(cells.profiles), len(history_days)),
    )
    return History(history_days, traffic, clock, tuple(warnings))


def _stray(days: Ints, totals: Floats) -> Mask:
    """Days in short runs that are cut off from the rest and hold next to nothing, as rows with broken clocks make."""
    run = np.cumsum(np.diff(days, prepend=days[0]) > 2).astype(np.int64)
    largest = np.zeros(run[-1] + 1)
    np.maximum.at(largest, run, totals)
    usual = np.median(totals[run == np.argmax(sums(run, totals, 0))])
    return np.asarray((largest[run] < _STRAY_SHARE * usual) & (np.bincount(run)[run] < 7))


def _long_rows(days: Ints, has_times: bool) -> tuple[str, Floats] | None:
    """For a report by month or by week, which it is and how many days each date stands for."""
    if len(days) < 2:
        return None
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    starts, ends = ((months + step).astype("datetime64[D]").astype(np.int64) for step in (0, 1))
    if (days == starts).all() or (not has_times and (days == ends - 1).all()):
        return "month", np.asarray(ends - starts, np.float64)
    steps = np.diff(days)
    # The first week of a report may be cut short by its date range.
    is_weekly = len(days) > 2 and (steps == 7).any() and not (steps[int(len(days) > 3) :] % 7).any()
    if is_weekly and not has_times:
        return "week", np.append(min(steps[0], 7), np.full(len(steps), 7.0))
    return None


def _empty_days(days: Ints, totals: Floats, warnings: list[str]) -> Ints:
    """The absent days that had no traffic. Other absent days were not logged, and say nothing."""
    span = np.arange(days[0], days[-1] + 1)
    absent = np.setdiff1d(span, days)
    if np.median(totals) < _LEAST_DAILY_IMPRESSIONS:
        return absent
    # Widen to whole weeks, so that two weeks from Monday to Friday show two weekends.
    weeks = np.arange(days[0], days[0] + 7 * -(-len(span) // 7))
    closed = weeks[~np.isin(weeks % 7, days % 7)]
    if len(weeks) < 14 or len(closed) < 3 or len(days) < 0.8 * np.isin(span % 7, days % 7).sum():
        closed = closed[:0]
    else:
        names = sorted({(day.weekday(), f"{day:%A}s") for day in closed.astype("datetime64[D]").tolist()})
        warnings.append(f"The log never has traffic on {', '.join(name for _, name in names)}, so none is forecast.")
    _warn(warnings, np.setdiff1d(absent, closed), "Missing from the log, and not taken to be empty")
    return closed


def _usable(days: Ints, totals: Floats, clock: Clock, warnings: list[str]) -> tuple[Floats, Mask]:
    """The share of each day that was logged, and whether to learn from it."""
    coverage, lengths = clock.coverage(), clock.lengths(days)
    partial = coverage < _WHOLE_COVERAGE * lengths
    if not partial.all():
        # A usual day's traffic under a few timestamps is a daily total, and must not be scaled up.
        partial &= (coverage > _BUNCHED_COVERAGE) | (totals * _CUT_SHORT_FACTOR < np.median(totals[~partial]))
    coverage = np.where(partial, coverage, np.where(coverage == 1, 1, lengths))
    whole = coverage == 1
    # Scaling a day is a guess, so it is done only for want of a whole day like it.
    usable = whole | (~np.isin(days % 7, days[whole] % 7) & at_least(coverage, min(0.5, coverage.max())))
    short, odd = _out_of_line(days[usable], (totals / coverage)[usable])
    _warn(warnings, days[partial & usable], "Partial, and scaled up by the usual traffic of the hours not logged")
    _warn(warnings, np.union1d(days[partial & ~usable], days[usable][short]), "Left out as partial")
    _warn(warnings, days[usable][odd & ~short], "Left out as far from the same weekday in other weeks")
    usable[usable] = ~(short | odd)
    return coverage, usable


def _out_of_line(days: Ints, totals: Floats) -> tuple[Mask, Mask]:
    """Judged by volume alone: the first or last day if it was cut short, and lone outages and spikes."""
    if len(days) < 3:
        spill = totals < _STRAY_SHARE * totals.max()
        return spill, spill
    logs = np.log(totals)
    apart = np.abs(days[:, None] - days)
    peers = (apart % 7 == 0) & (apart > 0) & (apart <= 28)
    has_peers = peers.any(axis=1)
    excess = logs - _medians(logs, peers | np.diag(~has_peers))
    spread = _ODD_DEVIATIONS * 1.4826 * np.median(np.abs(excess[has_peers])) if has_peers.any() else 0.0
    # Two days that are each other's only peer are equally far apart. The odd one is further from the days around it.
    against_all = logs - _medians(logs, apart <= 14)
    worst_peer = np.where(peers, np.abs(against_all), 0).max(axis=1)
    to_blame = (peers.sum(axis=1) > 2) | at_least(np.abs(against_all), worst_peer)

    edge = np.isin(np.arange(len(days)), [0, len(days) - 1])
    short = edge & to_blame & at_least(-excess, max(np.log(_CUT_SHORT_FACTOR), spread))
    short |= edge & ~has_peers & exceeds(-against_all, np.log(10))
    odd = to_blame & at_least(np.abs(excess), max(np.log(_ODD_FACTOR), spread))
    # When the days beside it moved the same way, the traffic itself has changed.
    padded = np.pad(excess, 1)
    alone = at_least(excess**2 / 2, np.maximum(padded[:-2] * excess, padded[2:] * excess))
    short, odd = short & (alone | ~has_peers), odd & alone
    return (short, odd) if not (short | odd).all() else (short & False, odd & False)


def _medians(values: Floats, groups: Mask) -> Floats:
    return np.asarray(np.nanmedian(np.where(groups, values, np.nan), axis=1))


def _warn(warnings: list[str], days: Ints, fault: str) -> None:
    if len(days):
        listed = ", ".join(map(str, days[:5].astype("datetime64[D]"))) + (", ..." if len(days) > 5 else "")
        warnings.append(f"{fault}: {_counted(len(days))} ({listed}).")


def _counted(days: int) -> str:
    return "1 day" if days == 1 else f"{days:,} days"
