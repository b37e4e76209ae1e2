"""How far below the expected traffic a guarantee must stay.

Traffic is a level that drifts plus noise that is new each day. Both are measured on segments of the size of a good,
from the changes between the same weekdays of successive weeks, which are blind to any weekly pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from exchange.engine.arrays import Floats, Ints
from exchange.engine.statement_table import StatementTable
from exchange.engine.supply.history import History
from exchange.engine.supply.smoothing import Smoothing

_RECENT_DAYS = 26 * 7
_MAX_SEGMENTS = 2_000
_SEGMENT_SHARE = 0.005
_SEGMENT_DAILY_IMPRESSIONS = (30, 1_000)
"""A segment is judged alone if it has `_SEGMENT_SHARE` of the traffic, within these bounds."""

_PRIOR_CHANGE = 0.35
"""The relative change from one week's day to the next week's that is assumed until the log shows its own."""
_PRIOR_PERSISTENCE = 0.35
"""The share of those changes' variance that is assumed to survive in weekly totals. Pure noise has 1/7."""
_PRIOR_WEEKS = 2
_UNSEEN_WEEKDAY_CHANGE = 0.3
_WEEKLY_DRIFT_DAYS = 33 / 7
"""The variance between successive weekly means of a random walk, in days of its drift."""
_LONGEST_DRIFT_DAYS = 45
"""Traffic does not wander off for ever: drift saturates over about this long."""
_PRIOR_TRIALS = 8
_DEGREES_OF_FREEDOM = 8
"""Errors have heavier tails than a normal distribution."""


@dataclass(frozen=True)
class Margins:
    """Logs of expected over guaranteed traffic."""

    by_profile: Floats
    by_day: Floats
    """For the total of each single day of the period."""


def margins(
    profiles: StatementTable, history: History, smoothing: Smoothing, period: Ints, confidence: float
) -> Margins:
    recent = history.days > history.days[-1] - _RECENT_DAYS
    traffic = history.traffic[:, recent]
    members = _segments(profiles, traffic)
    noise, drift = _variances(history.days[recent], (members.T @ traffic).toarray())

    lead = np.maximum(np.maximum(period - history.days[-1], history.days[0] - period), 1)
    unseen = ~np.isin(period % 7, history.days % 7)
    shares = smoothing.weights / smoothing.weights.sum(axis=0).clip(1e-300)
    period_shares = shares[:, period % 7].mean(axis=1)
    staleness = smoothing.half_life_days / 2
    variance = (
        noise * (1 / len(period) + period_shares @ period_shares)
        + drift * _saturated(staleness + lead.min() + (len(period) - 1) / 3)
        + (_UNSEEN_WEEKDAY_CHANGE * unseen.mean()) ** 2
    )
    daily_variance = (
        noise[0] * (1 + (shares**2).sum(axis=0)[period % 7])
        + drift[0] * _saturated(staleness + lead)
        + _UNSEEN_WEEKDAY_CHANGE**2 * unseen
    )
    if len(smoothing.past_errors):
        # The total's own record outranks the model as it grows. Segments keep what they add to the total.
        trials = len(smoothing.past_errors) / max(1, (lead.min() + len(period)) / 7)
        variance += trials / (trials + _PRIOR_TRIALS) * (np.mean(smoothing.past_errors**2) - variance[0])
    variance = np.maximum(variance, variance[0])

    quantile = float(special.stdtrit(_DEGREES_OF_FREEDOM, confidence))
    profile_variance = np.maximum.reduceat(variance[members.indices], members.indptr[:-1])
    return Margins(quantile * np.sqrt(profile_variance), quantile * np.sqrt(daily_variance))


def _segments(profiles: StatementTable, traffic: sparse.csr_array) -> sparse.csr_array:
    """A column for the total, then one for each large attribute value, set in the rows of its profiles."""
    daily = traffic.sum(axis=1) / traffic.shape[1]
    sizes = daily @ profiles.matrix
    least = np.clip(_SEGMENT_SHARE * daily.sum(), *_SEGMENT_DAILY_IMPRESSIONS)
    if (sizes >= least).sum() > _MAX_SEGMENTS:
        least = np.nextafter(np.sort(sizes)[-_MAX_SEGMENTS - 1], np.inf)
    everything = sparse.csr_array(np.ones((len(profiles), 1), bool))
    return sparse.hstack([everything, profiles.matrix[:, np.flatnonzero(sizes >= least)]], format="csr")


def _variances(days: Ints, series: Floats) -> tuple[Floats, Floats]:
    """For each row, the variance of a day's noise and of a day's drift, relative to its mean."""
    by_weekday = np.argsort(days % 7, kind="stable")
    paired = np.diff(days[by_weekday]) % 7 == 0
    later, earlier = by_weekday[1:][paired], by_weekday[:-1][paired]
    changes = (series[:, later] - series[:, earlier]) / series.mean(axis=1, keepdims=True).clip(1e-300)

    prior_days = max(0.1, 7 - len(later))
    daily = ((changes**2).sum(axis=1) + prior_days * _PRIOR_CHANGE**2) / (len(later) + prior_days)
    in_week = days[later, None] - np.sort(days[later])
    in_week = (in_week >= 0) & (in_week < 7)
    in_week = in_week[:, in_week.sum(axis=0) >= 5]
    weekly = _PRIOR_PERSISTENCE * daily
    if in_week.size:
        weeks = len(later) / 7
        measured = ((changes @ in_week / in_week.sum(axis=0)) ** 2).mean(axis=1)
        weekly = (weeks * measured + _PRIOR_WEEKS * weekly) / (weeks + _PRIOR_WEEKS)
    # daily = 2 noise + 7 drift, and weekly = 2 noise / 7 + _WEEKLY_DRIFT_DAYS drift.
    drift = np.maximum(weekly - daily / 7, 0) / (_WEEKLY_DRIFT_DAYS - 1)
    return np.maximum(daily - 7 * drift, 0) / 2, drift


def _saturated(days: Floats) -> Floats:
    return -_LONGEST_DRIFT_DAYS * np.expm1(-days / _LONGEST_DRIFT_DAYS)
