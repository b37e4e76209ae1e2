"""How far below the expected traffic a guarantee must stay."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from exchange.engine.arrays import Floats, Ints
from exchange.engine.supply.forecast.smoothing import Smoothing
from exchange.engine.supply.forecast.variation import Variation

_UNSEEN_WEEKDAY_CHANGE = 0.3
_LONGEST_DRIFT_DAYS = 60
"""Traffic does not wander off for ever: drift saturates over about this long."""
_PRIOR_TRIALS = 8
_DEGREES_OF_FREEDOM = 8
"""Errors have heavier tails than a normal distribution, and their variance is itself an estimate."""
_LEAST_SILENT_SHARE = 0.01


@dataclass(frozen=True)
class Margins:
    """Logs of expected over guaranteed traffic."""

    by_profile: Floats
    by_day: Floats
    """For the total of each single day of the period."""


def margins(variation: Variation, days: Ints, smoothing: Smoothing, period: Ints, confidence: float) -> Margins:
    """A profile takes the margin of its least certain segment, and never one for its own smallness."""
    lead = np.maximum(np.maximum(period - days[-1], days[0] - period), 1)
    unseen = ~np.isin(period % 7, days % 7)
    weights = smoothing.influence[:, period % 7]
    # A day's drift is missed by as much of the forecast as rests on the days before it.
    staleness = weights.mean(axis=1).cumsum()[:-1] ** 2 @ np.diff(days)

    # The variance of the period's total comes from its own noise, the noise in the log, and drift until then.
    per_noise = 1 / len(period) + (weights.mean(axis=1) ** 2).sum()
    per_drift = _saturated(staleness + lead.min() + (len(period) - 1) * (2 - 1 / len(period)) / 6)
    guessed = (_UNSEEN_WEEKDAY_CHANGE * unseen.mean()) ** 2
    variance = variation.noise * per_noise + variation.drift * per_drift + guessed
    least = variation.least_noise * per_noise + variation.least_drift * per_drift + guessed
    if len(smoothing.past_errors):
        # The total's own record outranks the model as it grows. Segments keep what they add to the total.
        trials = len(smoothing.past_errors) / max(1, (lead.min() + len(period)) / 7)
        variance += trials / (trials + _PRIOR_TRIALS) * (np.mean(smoothing.past_errors**2) - variance[0])
    by_profile = least + variation.follows_total**2 * np.maximum(_worst(variation, variance) - least, 0)
    by_day = (
        variation.noise[0] * (1 + (weights**2).sum(axis=0))
        + variation.drift[0] * _saturated(staleness + lead)
        + _UNSEEN_WEEKDAY_CHANGE**2 * unseen
    )

    quantile = float(special.stdtrit(_DEGREES_OF_FREEDOM, confidence))
    silence = np.minimum(np.log(2) * variation.silent_days, -np.log(_LEAST_SILENT_SHARE))
    return Margins(quantile * np.sqrt(by_profile) + _worst(variation, silence), quantile * np.sqrt(by_day))


def _worst(variation: Variation, by_segment: Floats) -> Floats:
    return np.maximum.reduceat(by_segment[variation.members.indices], variation.members.indptr[:-1])


def _saturated(days: Floats) -> Floats:
    return -_LONGEST_DRIFT_DAYS * np.expm1(-days / _LONGEST_DRIFT_DAYS)
