"""What a log's times of day say: how much of each day it covers, and how long each day is."""

import numpy as np

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.groups import sums
from exchange.engine.supply.cells import SLOT_SECONDS, Cells
from exchange.engine.supply.zones import DAY_SECONDS, local_seconds

_SLOTS = DAY_SECONDS // SLOT_SECONDS
_SLOTS_PER_HOUR = 3_600 // SLOT_SECONDS
_LEAST_BUSY_HOURS = 4
"""With fewer hours of traffic in a usual day, silence says nothing."""
_LEAST_MISSED_IMPRESSIONS = 20
"""Fewer than these can fail to come by chance."""
_LEAST_HOURS_OF_A_RHYTHM = 12
_FLAT_PART = 0.1
FLAT_HOURS = np.full(24, 1 / 24)


class Clock:
    """The traffic of the ascending `days`, which count from 1970, by local quarter hour."""

    def __init__(self, cells: Cells, days: Ints, totals: Floats) -> None:
        self._time_zone = cells.time_zone
        traffic = self._by_slot(days, local_seconds(cells.slot_start, cells.time_zone), cells.slot_impressions)
        hourly = traffic.reshape(len(days), 24, _SLOTS_PER_HOUR).sum(axis=2)
        # A day that also has traffic from a daily report cannot be judged by its hours.
        self._timed = traffic.sum(axis=1) > 0.99 * totals
        self._usual = np.zeros(_SLOTS)
        self._logged = np.zeros_like(traffic)
        if self._timed.any() and np.percentile((hourly[self._timed] > 0).sum(axis=1), 75) >= _LEAST_BUSY_HOURS:
            running = self._running(days, traffic, hourly) & self._timed[:, None]
            self._logged = self._occurrences(days) * running
            self._usual = (traffic * running).sum(axis=0) / np.maximum(self._logged.sum(axis=0), 1)

    def coverage(self) -> Floats:
        """For each day, the share of a usual day's traffic that falls in the times for which it was logged."""
        return np.where(self._timed, self._share(self._logged), 1.0)

    def lengths(self, days: Ints) -> Floats:
        """The coverage of whole days: 1, unless the clocks change."""
        return self._share(self._occurrences(days)) if self._usual.any() else np.ones(len(days))

    def _share(self, occurrences: Floats) -> Floats:
        # Sums and not matrix products, here and below, so that every processor judges the days alike.
        return np.asarray(1 + ((occurrences - 1) * self._usual).sum(axis=1) / (self._usual.sum() or 1))

    def _running(self, days: Ints, traffic: Floats, hourly: Floats) -> Mask:
        """The slots in which logging ran: not before it began, after it ended, or in an hour that is oddly silent."""
        seen = traffic > 0
        running = np.ones_like(seen)
        starts, ends = np.diff(days, prepend=days[0] - 2) > 1, np.diff(days, append=days[-1] + 2) > 1
        running[starts] &= np.logical_or.accumulate(seen[starts], axis=1)
        running[ends] &= np.logical_or.accumulate(seen[ends, ::-1], axis=1)[:, ::-1]
        busy = np.median(hourly[self._timed], axis=0) >= _LEAST_MISSED_IMPRESSIONS
        running &= ~np.repeat((hourly == 0) & busy, _SLOTS_PER_HOUR, axis=1)
        # Hours that are silent on most days of a weekday are its habit, like those of an office on Sundays.
        for weekday in range(7):
            alike = self._timed & (days % 7 == weekday)
            if alike.sum() > 1:
                running[alike] |= np.repeat((hourly[alike] == 0).mean(axis=0) > 0.5, _SLOTS_PER_HOUR)
        usual = (traffic * running).sum(axis=0) / np.maximum(running[self._timed].sum(axis=0), 1)
        running[(~running * usual).sum(axis=1) < _LEAST_MISSED_IMPRESSIONS] = True
        return running

    def _occurrences(self, days: Ints) -> Floats:
        """How often each quarter hour comes round on each day: never or twice when the clocks change."""
        nearby = np.unique(days[:, None] + np.arange(-1, 2))
        instants = (nearby[:, None] * DAY_SECONDS + np.arange(_SLOTS) * SLOT_SECONDS).ravel()
        return self._by_slot(days, local_seconds(instants, self._time_zone), np.ones(len(instants)))

    @staticmethod
    def _by_slot(days: Ints, clock: Ints, amounts: Floats) -> Floats:
        day, second = np.divmod(clock, DAY_SECONDS)
        wanted = np.isin(day, days)
        slot = np.searchsorted(days, day[wanted]) * _SLOTS + second[wanted] // SLOT_SECONDS
        return sums(slot, amounts[wanted], len(days) * _SLOTS).reshape(len(days), _SLOTS)


def hour_shares(cells: Cells, time_zone: str) -> Floats:
    """Of a day's traffic, from local midnight."""
    clock = local_seconds(cells.slot_start, cells.time_zone and time_zone)
    hourly = sums(clock % DAY_SECONDS // 3_600, cells.slot_impressions, 24)
    # Daily reports, and logs of a few hours, say nothing of a day's rhythm.
    timed = np.count_nonzero(hourly) >= _LEAST_HOURS_OF_A_RHYTHM and hourly.max() < hourly.sum() / 3
    return (1 - _FLAT_PART) * hourly / hourly.sum() + _FLAT_PART * FLAT_HOURS if timed else FLAT_HOURS
