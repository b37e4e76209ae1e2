"""Which of the traffic to come counts for which booking, merged into pools."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.control import Deadline
from exchange.engine.delivery.problem import MAX_PAIRS
from exchange.engine.floors import ANY_FLOOR, NO_FLOORS, Floors, Spill
from exchange.engine.groups import sums
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.limits import MICROS

_LEAST_UNKNOWN_RATE = 0.01


@dataclass(frozen=True)
class Need:
    """What one booking still has to get."""

    id: str
    targeting: Statement
    impressions: float
    priority: float = 1.0
    target_cpm: float = 0.0
    """The mean spot price to aim at when bidding, and the bid itself when there is no landscape."""
    count_unknown: tuple[str, ...] = ()
    """Attributes that an impression may lack, and then count in part."""
    uncertainty: float = 0.0
    """How far its supply may be from the forecast, as a share."""
    window: tuple[float, float] | None = None
    """The epoch seconds from and until which it runs. None is always."""
    floors: Floors = NO_FLOORS
    """Those of its period."""
    max_floor_micros: int = ANY_FLOOR
    """What it pays. Only its `spill` runs on an impression whose floor is higher."""
    spill: Spill | None = None
    least_floor_micros: int = 0
    gives_way: bool = False
    """Where traffic is short, the others are served first."""

    def parts(self) -> list["Need"]:
        """Itself within its floor, and then any spill as a need of its own on the dearer stock alone."""
        if self.spill is None:
            return [self]
        share, floor = self.spill
        within = replace(self, impressions=self.impressions * (1 - share), spill=None)
        above = replace(within, least_floor_micros=self.max_floor_micros + 1, max_floor_micros=floor)
        # It keeps no reserve against thin traffic, which would take more of that stock than was lost.
        return [within, replace(above, impressions=self.impressions * share, uncertainty=0.0)]


@dataclass(frozen=True)
class Traffic:
    """What a publisher still expects. Where bookings run at different times, a profile has a row for each stretch."""

    profiles: StatementTable
    impressions: Floats
    landscape: Landscape | None = None
    stretch_start: Floats | None = None
    """The epoch second at which each row's stretch begins. No booking starts or ends within a stretch."""


@dataclass(frozen=True)
class _Rows:
    """What decides who may have each row of traffic."""

    profiles: StatementTable
    stretch_start: Floats
    known: dict[str, Mask]
    floor_micros: dict[Floors, Ints]

    def take(self, rows: Ints) -> "_Rows":
        known = {name: mask[rows] for name, mask in self.known.items()}
        floor_micros = {floors: micros[rows] for floors, micros in self.floor_micros.items()}
        return _Rows(self.profiles.take(rows), self.stretch_start[rows], known, floor_micros)


class Eligibility:
    def __init__(self, traffic: Traffic, needs: Sequence[Need]) -> None:
        self._impressions, self._needs, profiles = traffic.impressions, needs, traffic.profiles
        self._rows = _Rows(
            profiles,
            np.zeros(len(profiles)) if traffic.stretch_start is None else traffic.stretch_start,
            {name: profiles.stating(name) for name in {name for need in needs for name in need.count_unknown}},
            {floors: floors.of_profiles(profiles) for floors in {need.floors for need in needs}},
        )
        self.limited_by_floors = False
        """Whether `pools` kept any need off traffic that it matches."""
        self.unknown_rates = [self._rates_if_unknown(need) for need in needs]

    def pools(self, deadline: Deadline) -> tuple[Floats, Floats, Floats, sparse.csr_array]:
        """Supply, floors, stretches and rates, after merging the rows that agree on all but supply."""
        times, count = self._rows.stretch_start, len(self._needs)
        # A random sum over its bookings tells a profile's pool without holding profiles × bookings in memory.
        salts = np.random.default_rng(0).integers(0, 2**64, count + 2, np.uint64)
        keys = np.unique(times, return_inverse=True)[1].astype(np.uint64) * salts[count + 1]
        floors = np.zeros(len(times), np.int64)
        for position, need in enumerate(self._needs):
            rows, rates = self._column(self._rows, position)
            keys[rows] += salts[position] * (2 * (rates * 2**40).astype(np.uint64) + np.uint64(1))
            # Where periods overlap and disagree on a floor, the higher counts, as in a decision.
            floors[rows] = np.maximum(floors[rows], self._rows.floor_micros[need.floors][rows])
            deadline.check()
        keys += floors.astype(np.uint64) * (salts[count] | np.uint64(1))
        _, first, pool = np.unique(keys, return_index=True, return_inverse=True)

        examples = self._rows.take(first)
        all_rows, all_rates, starts = [np.zeros(0, np.int64)], [np.zeros(0)], [0]
        for position in range(count):
            rows, rates = self._column(examples, position)
            all_rows.append(rows)
            all_rates.append(rates)
            starts.append(starts[-1] + len(rows))
            if starts[-1] > MAX_PAIRS:
                raise InvalidInput(f"a plan holds at most {MAX_PAIRS:,} pairs of a booking and a pool")
        matrix = sparse.csc_array((np.concatenate(all_rates), np.concatenate(all_rows), starts), (len(first), count))
        return sums(pool, self._impressions, len(first)), floors[first] / MICROS, times[first], matrix.tocsr()

    def _rates_if_unknown(self, need: Need) -> dict[str, float]:
        """An unknown value is taken to be like the known ones."""
        rates, impressions = {}, self._impressions
        for name in need.targeting.attributes:
            if name in need.count_unknown:
                known, matching = self._rows.known[name], self._rows.profiles.satisfying(need.targeting.only(name))
                # An attribute that is only ever seen matching, such as a segment, says nothing about its absence.
                if (missed := impressions[known & ~matching].sum()) > 0 and not (matching & ~known).any():
                    rate = float(impressions[matching].sum() / (impressions[matching].sum() + missed))
                    if rate >= _LEAST_UNKNOWN_RATE:
                        rates[name] = round(rate, 6)
        return rates

    def _column(self, among: _Rows, position: int) -> tuple[Ints, Floats]:
        """The rows that count for one need, and at what rates."""
        need, lenient = self._needs[position], self.unknown_rates[position]
        rows = np.flatnonzero(among.profiles.satisfying(need.targeting.without(lenient)))
        floors = among.floor_micros[need.floors][rows]
        within = (need.least_floor_micros <= floors) & (floors <= need.max_floor_micros)
        self.limited_by_floors |= not within.all()
        rows = rows[within]
        if need.window:
            rows = rows[(need.window[0] <= among.stretch_start[rows]) & (among.stretch_start[rows] < need.window[1])]
        rates = np.ones(len(rows))
        for name, rate in lenient.items():
            rates *= np.where(among.known[name][rows], among.profiles.satisfying(need.targeting.only(name))[rows], rate)
        return (rows[rates > 0], rates[rates > 0]) if lenient else (rows, rates)
