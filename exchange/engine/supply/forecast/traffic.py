"""How much of each profile a period will bring, and how much of that can be promised."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import sums
from exchange.engine.noise import denoised, nearest_whole
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.forecast.history import History, read_history
from exchange.engine.supply.forecast.margin import margins
from exchange.engine.supply.forecast.smoothing import OLD_LOG_DAYS, fit_smoothing
from exchange.engine.supply.forecast.variation import Variation, measure_variation
from exchange.engine.supply.zones import recut, zone_named
from exchange.engine.targeting.statements import describe
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.limits import MAX_TOTAL_IMPRESSIONS

MAX_PERIOD_DAYS = 3_660
_YEARS = range(1900, 3000)


@dataclass(frozen=True)
class Forecast:
    profiles: StatementTable

    # One entry per profile.
    guaranteed: Ints
    expected: Ints
    spot_cpm: Floats
    """The mean price in the log, or NaN where it has none."""

    # One entry per day of the period, for all profiles together.
    daily_expected: Floats
    daily_low: Floats
    """A day's traffic is above this with the chosen confidence, and likewise below `daily_high`."""
    daily_high: Floats

    warnings: tuple[str, ...]


def forecast(cells: Cells, first_day: date, last_day: date, time_zone: str, confidence: float = 0.9) -> Forecast:
    """The traffic from `first_day` to `last_day` inclusive.

    The guarantees of the profiles in a good add up to a quantity that arrives with probability `confidence`.
    """
    return Forecaster(cells, time_zone).forecast(first_day, last_day, confidence)


class Forecaster:
    """Reads the history once for any number of periods."""

    def __init__(self, cells: Cells, time_zone: str) -> None:
        self.cells, self._time_zone = cells, time_zone

    @cached_property
    def _spot_cpm(self) -> Floats:
        cells = self.cells
        priced = sums(cells.profile, cells.priced_impressions, len(cells.profiles))
        return 1000 * sums(cells.profile, cells.revenue, len(priced)) / np.where(priced > 0, priced, np.nan)

    @cached_property
    def _dated(self) -> tuple[History, Variation]:
        return _learned(recut(self.cells, self._time_zone))

    def forecast(self, first_day: date, last_day: date, confidence: float) -> Forecast:
        cells, time_zone = self.cells, self._time_zone
        period = _period(first_day, last_day)
        zone_named(time_zone)
        if not 0.5 <= confidence < 1:
            raise InvalidInput(f"must be at least 0.5 and below 1, not {confidence:g}", "confidence")
        if not cells.impressions.any():
            nothing, no_days = np.zeros(len(cells.profiles), np.int64), np.zeros(len(period))
            warning = "The log has no impressions, so there is nothing to forecast."
            return Forecast(cells.profiles, nothing, nothing, self._spot_cpm, no_days, no_days, no_days, (warning,))

        if np.isnat(cells.day[0]):
            history, variation = _learned(
                replace(cells, day=np.full(len(cells.day), period[0] - 1).astype("datetime64[D]"))
            )
            warnings = ["The log has no dates, so it counts as one day and the margin is wide. Give it a time column."]
        else:
            history, variation = self._dated
            warnings = [*history.warnings, *_age_warnings(history.days, period)]

        smoothing = fit_smoothing(history.days, history.traffic.sum(axis=0), period)
        level = smoothing.level**variation.follows_total
        lengths = history.clock.lengths(period)
        mean = level * (history.traffic @ (smoothing.weights @ sums(period % 7, lengths, 7)))
        if not mean.sum() <= MAX_TOTAL_IMPRESSIONS:
            raise InvalidInput(
                f"the log implies more than {MAX_TOTAL_IMPRESSIONS:,} impressions; check its count column"
            )
        margin = margins(variation, history.days, smoothing, period, confidence)
        expected = _whole(mean)
        daily = denoised((level @ history.traffic @ smoothing.weights)[period % 7] * lengths)
        return Forecast(
            profiles=cells.profiles,
            guaranteed=np.minimum(_whole(np.exp(-margin.by_profile) * expected), expected),
            expected=expected,
            spot_cpm=self._spot_cpm,
            daily_expected=daily,
            daily_low=daily * np.exp(-margin.by_day),
            daily_high=daily * np.exp(margin.by_day),
            warnings=(*warnings, *_silence_warnings(variation)),
        )


def _learned(cells: Cells) -> tuple[History, Variation]:
    history = read_history(cells)
    return history, measure_variation(cells.profiles, history)


def _period(first_day: date, last_day: date) -> Ints:
    if first_day.year not in _YEARS or last_day.year not in _YEARS:
        raise InvalidInput(f"the period must lie in the years {_YEARS[0]} to {_YEARS[-1]}")
    if last_day < first_day:
        raise InvalidInput(f"the period ends on {last_day}, before it starts on {first_day}")
    if (length := (last_day - first_day).days + 1) > MAX_PERIOD_DAYS:
        raise InvalidInput(f"the period has {length:,} days; the limit is {MAX_PERIOD_DAYS:,}")
    return (first_day - date(1970, 1, 1)).days + np.arange(length)


def _age_warnings(days: Ints, period: Ints) -> list[str]:
    if (age := period[0] - days[-1]) > OLD_LOG_DAYS:
        return [f"The log is old: it ends {age:,} days before the period starts. A recent one would guarantee more."]
    if period[-1] < days[0]:
        return ["The log starts after the period ends. Check the dates of both."]
    return []


def _silence_warnings(variation: Variation) -> list[str]:
    stopped = [
        describe(segment) for segment, days in zip(variation.segments, variation.silent_days, strict=True) if days
    ]
    if not stopped:
        return []
    more = f"; and {len(stopped) - 5:,} more" if len(stopped) > 5 else ""
    return [
        f"Traffic stopped before the log's end, so little is guaranteed of: {'; '.join(sorted(stopped)[:5])}{more}."
    ]


def _whole(amounts: Floats) -> Ints:
    """Round the running total, so that a thousand profiles of 0.3 make 300 and not 0."""
    floors = np.floor(amounts)
    return np.asarray(floors + np.diff(nearest_whole(np.cumsum(amounts - floors)), prepend=0), np.int64)
