"""The expected traffic of future days, as weights on the days of the log.

Every profile gets the same weights, so a rare one is neither favoured nor lost. The log's total chooses how fast to
forget, and whether the same dates of earlier years are a guide, by back-testing itself.
"""

from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats, Ints

OLD_LOG_DAYS = 60
_HALF_LIVES_DAYS = (2.0, 7.0, 28.0)
"""The first is used until the log is long enough to choose."""
_LEAST_WEEKDAY_HALF_LIFE_DAYS = 7.0
_LEAST_GAIN = 1.1
"""Another half-life is taken only if the first one's errors are larger by this factor."""
_LEARNING_DAYS = 14
_LEAST_DAILY_TRIALS = 10
_RECENT_TRIALS = 91
_YEAR_WEEKS = 52


@dataclass(frozen=True)
class Smoothing:
    weights: Floats
    """A row per day of the log and a column per weekday."""
    level: float
    """The factor by which the latest days, and the season, move the total from its weighted mean."""
    influence: Floats
    """Like `weights`, with each day's effect on the `level` counted in."""
    past_errors: Floats
    """Log of actual over expected, had a period like this one been forecast in each earlier week."""


def fit_smoothing(days: Ints, totals: Floats, period: Ints) -> Smoothing:
    follows_log = days[-1] < period[-1] and period[0] - days[-1] <= OLD_LOG_DAYS
    # The log's last days are a better guide than its others only to the weeks that follow them.
    half_life = _best_half_life(days, totals) if follows_log else max(_HALF_LIVES_DAYS)
    weights, level = _weights(days, totals, days[-1], half_life)
    recency = 0.5 ** ((days[-1] - days) / half_life)
    influence = weights + (recency - weights[:, days % 7] @ recency)[:, None] / recency.sum()

    origins = np.arange(days[-1], days[0] + _LEARNING_DAYS - 2, -7)[::-1]
    lead = period - period[0] + max(1, period[0] - days[-1])
    season, errors = _yearly_season(_errors(days, totals, origins, lead, half_life))
    errors = errors[np.isfinite(errors)]
    return Smoothing(weights, level * np.exp(season), influence, errors)


def _best_half_life(days: Ints, totals: Floats) -> float:
    """The one that has best foretold the next three days: short where the level drifts, long where noise rules."""
    origins = days[days >= days[0] + 6][-_RECENT_TRIALS:]
    errors = np.array([_errors(days, totals, origins, np.arange(1, 4), half_life) for half_life in _HALF_LIVES_DAYS])
    if np.isfinite(errors[0]).sum() < _LEAST_DAILY_TRIALS:
        return _HALF_LIVES_DAYS[0]
    sizes = np.nanmean(np.abs(errors), axis=1)
    sizes[0] /= _LEAST_GAIN
    return _HALF_LIVES_DAYS[int(np.argmin(sizes))]


def _weights(days: Ints, totals: Floats, origin: int, half_life: float) -> tuple[Floats, float]:
    """Each weekday is a mean of the same weekdays up to `origin`. A short half-life then corrects the level."""
    age = np.where(days <= origin, days[days <= origin][-1] - days, np.inf)
    recency = 0.5 ** (age / max(half_life, _LEAST_WEEKDAY_HALF_LIFE_DAYS))
    weights = recency[:, None] * (days[:, None] % 7 == np.arange(7))
    weights[:, ~weights.any(axis=0)] = recency[:, None]
    weights /= weights.sum(axis=0)
    recency = 0.5 ** (age / half_life)
    fitted = recency @ (totals @ weights)[days % 7]
    return weights, float(recency @ totals / fitted) if fitted > 0 else 1.0


def _errors(days: Ints, totals: Floats, origins: Ints, lead: Ints, half_life: float) -> Floats:
    """Log of actual over expected for the days `lead` after each origin, or NaN where the log lacks half of them."""
    errors = np.full(len(origins), np.nan)
    for trial, origin in enumerate(origins[origins + lead[-1] <= days[-1]].tolist()):
        ahead = (days >= origin + lead[0]) & (days <= origin + lead[-1])
        if 2 * ahead.sum() > len(lead):
            weights, level = _weights(days, totals, origin, half_life)
            expected = level * (totals @ weights)[days[ahead] % 7].sum()
            errors[trial] = np.log((totals[ahead].sum() + 1) / (expected + 1))
    # A steady log's errors are all rounding, which differs between processors and must not choose anything.
    return errors.round(10)


def _yearly_season(errors: Floats) -> tuple[float, Floats]:
    """The mean error in this week of earlier years, if allowing for it has helped, and the errors that remain."""
    total, years = np.zeros(len(errors)), np.zeros(len(errors))
    for shift in range(_YEAR_WEEKS, len(errors), _YEAR_WEEKS):
        total[shift:] += np.nan_to_num(errors[:-shift])
        years[shift:] += np.isfinite(errors[:-shift])
    # Half a year of no season is counted in, since one year's surprise may not return.
    season = total / (years + 0.5)
    remaining = np.where(years > 0, errors - season, np.nan)
    tried = np.isfinite(remaining)
    if tried.sum() >= _YEAR_WEEKS // 4 and years[-1] and np.abs(remaining[tried]).sum() < np.abs(errors[tried]).sum():
        return float(season[-1]), remaining
    return 0.0, errors
