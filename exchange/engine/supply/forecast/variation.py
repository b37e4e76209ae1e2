"""How much a log's traffic varies, measured on segments of the size of a good.

Traffic is taken to be a level that drifts, plus noise that is new each day. Both show in the changes between the same
weekdays of successive weeks, which are blind to any weekly pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.noise import NOISE
from exchange.engine.supply.forecast.history import History
from exchange.engine.targeting.statements import ANY, Statement
from exchange.engine.targeting.table import StatementTable

_RECENT_DAYS = 26 * 7
_MAX_SEGMENTS = 2_000
_SEGMENT_SHARE = 0.005
_SEGMENT_DAILY_IMPRESSIONS = (30, 1_000)
"""An attribute value is a segment if it has `_SEGMENT_SHARE` of the traffic, or a size kept within these bounds."""
_LARGE_SHARE = 0.05
_LEAST_SILENT_DAYS = 3

# What is assumed until the log shows otherwise.
_PRIOR_DAILY_CHANGE = 0.35
"""From one day to the same day of the next week."""
_PRIOR_WEEKLY_DRIFT = 0.14
"""From one week's level to the next, unless even single days are steadier than that."""
_PRIOR_WEEKS = 2

_WEEKLY_DRIFT_DAYS = 33 / 7
"""The variance between successive weekly means of a random walk, in days of its drift."""


@dataclass(frozen=True)
class Variation:
    """Variances are relative, and per day."""

    # One entry per segment. The first segment is the total.
    segments: list[Statement]
    noise: Floats
    drift: Floats
    silent_days: Ints
    """For how many of the log's last days it has had no traffic, against its habit. Otherwise 0."""

    members: sparse.csr_array
    """A row per profile, set in the columns of its segments."""
    follows_total: Floats
    """For each profile, 1 unless it is far steadier than the total, and 0 if it never changes."""
    least_noise: float
    least_drift: float
    """What is assumed of traffic that has never changed in a log of this length."""


def measure_variation(profiles: StatementTable, history: History) -> Variation:
    recent = history.days > history.days[-1] - _RECENT_DAYS
    days, traffic = history.days[recent], history.traffic[:, recent]
    terms = _large_terms(profiles, traffic)
    everything = sparse.csr_array(np.ones((len(profiles), 1), bool))
    members = sparse.hstack([everything, profiles.matrix[:, terms]], format="csr")
    series = (members.T @ traffic).toarray()

    by_weekday = np.argsort(days % 7, kind="stable")
    paired = np.diff(days[by_weekday]) % 7 == 0
    later, earlier = by_weekday[1:][paired], by_weekday[:-1][paired]
    noise, drift = _variances(days, series, later, earlier)
    least_noise, least_drift = _variances(days, np.ones((1, len(days))), later, earlier)

    # A few weeks say little about one segment, least of all a small one, so each leans on the typical segment.
    sizes = series.sum(axis=1).clip(1e-300)
    own = len(later) / (len(later) + 7) * np.sqrt(np.minimum(1, sizes / sizes[0] / _LARGE_SHARE))
    own[0] = 1
    # With one attribute the total is exactly half of the weight, so a median at 0.5 itself would turn on rounding.
    for variance in noise, drift:
        variance += (1 - own) * (np.quantile(variance, 0.5 - NOISE, weights=sizes, method="inverted_cdf") - variance)

    return Variation(
        segments=[ANY, *map(profiles.column, terms.tolist())],
        noise=noise,
        drift=drift,
        silent_days=_silent_days(days, series),
        members=members,
        follows_total=_follows_total(traffic, later, earlier),
        least_noise=float(least_noise[0]),
        least_drift=float(least_drift[0]),
    )


def _large_terms(profiles: StatementTable, traffic: sparse.csr_array) -> Ints:
    daily = traffic.sum(axis=1) / traffic.shape[1]
    sizes = daily @ profiles.matrix
    least = np.clip(_SEGMENT_SHARE * daily.sum(), *_SEGMENT_DAILY_IMPRESSIONS)
    if (sizes >= least).sum() > _MAX_SEGMENTS:
        least = np.nextafter(np.sort(sizes)[-_MAX_SEGMENTS - 1], np.inf)
    return np.flatnonzero(sizes >= least)


def _variances(days: Ints, series: Floats, later: Ints, earlier: Ints) -> tuple[Floats, Floats]:
    """The noise and the drift of each row, given pairs of columns that share a weekday."""
    # Halfway between the overall and the local level, so that neither a burst nor a quiet day dominates.
    level = series.mean(axis=1, keepdims=True) / 2 + (series[:, later] + series[:, earlier]) / 4
    changes = (series[:, later] - series[:, earlier]) / level.clip(1e-300)
    prior_days = max(0.1, 7 - len(later))
    daily = ((changes**2).sum(axis=1) + prior_days * _PRIOR_DAILY_CHANGE**2) / (len(later) + prior_days)

    weekly = daily / 7 + 6 / 7 / (1 / daily + 1 / _PRIOR_WEEKLY_DRIFT**2)
    offset = days[later, None] - days[later]
    in_week = (offset >= 0) & (offset < 7)
    if (in_week := in_week[:, in_week.sum(axis=0) >= 5]).size:
        weeks = len(later) / 7
        measured = ((changes @ in_week / in_week.sum(axis=0)) ** 2).mean(axis=1)
        weekly = (weeks * measured + _PRIOR_WEEKS * weekly) / (weeks + _PRIOR_WEEKS)
    # Solve daily = 2 noise + 7 drift, and weekly = 2 noise / 7 + _WEEKLY_DRIFT_DAYS drift.
    drift = np.maximum(weekly - daily / 7, 0) / (_WEEKLY_DRIFT_DAYS - 1)
    return np.maximum(daily - 7 * drift, 0) / 2, drift


def _follows_total(traffic: sparse.csr_array, later: Ints, earlier: Ints) -> Floats:
    totals, sizes = traffic.sum(axis=0), traffic.sum(axis=1)
    total_change = np.linalg.norm(totals[later] - totals[earlier]) / (totals.sum() or 1)
    if len(later) < 5 or total_change < 1e-9:
        return np.ones(len(sizes))
    own_change = np.sqrt((traffic[:, later] - traffic[:, earlier]).power(2).sum(axis=1)) / sizes.clip(1e-300)
    return np.asarray(np.minimum(1, 2 * own_change / total_change))


def _silent_days(days: Ints, series: Floats) -> Ints:
    silent = np.logical_and.accumulate(series[:, ::-1] == 0, axis=1)[:, ::-1]
    same_weekday = (days[:, None] % 7 == days % 7).astype(np.float64)
    habitual = (series > 0) @ same_weekday > 0.75 * (~silent @ same_weekday)
    missed = (silent & habitual).sum(axis=1)
    return np.where(missed >= _LEAST_SILENT_DAYS, missed, 0)
