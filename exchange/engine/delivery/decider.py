"""Decide one impression from a plan alone. Its pool's price is solved on the spot, so it need never have been seen."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from random import Random
from typing import NamedTuple

import numpy as np

from exchange.engine.delivery.one_pool import FEW, few_shares, many_shares
from exchange.engine.delivery.plan import Plan, PlannedBooking
from exchange.engine.representative.objectives import Objective
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.statements import Statement
from exchange.limits import MICROS

EVERY_BOOKING = -1
_CACHE_BYTES = 16 << 20
_FLOORS_IN_MEMORY = 1_024

_Pool = tuple[Sequence[int], Sequence[float]]
"""The positions of its bookings, and the running total of their shares."""


class Pick(NamedTuple):
    booking: PlannedBooking
    rate: float
    """How much the impression counts towards the booking's goal."""


class Decider:
    """`among` limits a decision to a set of bookings made by `set_of`; the others' shares go to those that remain.

    Impressions come as `Plan.read` gives them.
    """

    def __init__(self, plan: Plan, random: Random) -> None:
        self.plan, self._random = plan, random.random
        bookings = plan.bookings
        self._rates = [{plan.lexicon.name(name): rate for name, rate in b.unknown_rates.items()} for b in bookings]
        self._matcher = Matcher([plan.lexicon.of_target(booking.targeting) for booking in bookings], self._rates)
        self._by_floors = [
            (floors, self._matcher.set_of(position for position, b in enumerate(bookings) if b.floors is floors))
            for floors in plan.floors
        ]
        self._max_floor_micros = np.array([booking.max_floor_micros for booking in bookings], np.int64)
        self._least_floor_micros = np.array([booking.least_floor_micros for booking in bookings], np.int64)
        self._spills = self._matcher.set_of(np.flatnonzero(self._least_floor_micros).tolist())
        self._priced_out = lru_cache(_FLOORS_IN_MEMORY)(self._find_priced_out)
        self._positions: dict[str, list[int]] = {}
        for position, booking in enumerate(bookings):
            self._positions.setdefault(booking.id, []).append(position)
        self._lift = [booking.bid.lift for booking in bookings]
        self._unknown_rates = {
            name: np.array([rates.get(name, 1.0) for rates in self._rates])
            for name in {name for rates in self._rates for name in rates}
        }
        even_share, priority = np.array([b.even_share for b in bookings]), np.array([b.priority for b in bookings])
        gain = np.array([booking.value_cpm for booking in bookings]) / priority
        if plan.objective is Objective.L2:
            self._at_zero, self._fall = even_share * (1 + gain), even_share / priority
        else:
            self._at_zero, self._fall = np.log(even_share) + gain, 1 / priority
        self._lines = list(zip(self._at_zero.tolist(), self._fall.tolist(), strict=True))
        self._pool = lru_cache(_CACHE_BYTES // (600 + 4 * len(bookings)))(self._solve_pool)
        self._changes = sorted({moment for booking in bookings for moment in booking.window or ()})
        self._running: dict[int, int] = {}

    def running_at(self, epoch_seconds: float) -> int:
        """The set of bookings whose windows hold this moment."""
        stretch = bisect_right(self._changes, epoch_seconds)
        if stretch not in self._running:
            self._running[stretch] = self.set_of(b.id for b in self.plan.bookings if b.runs_at(epoch_seconds))
        return self._running[stretch]

    def set_of(self, booking_ids: Iterable[str]) -> int:
        return self._matcher.set_of(position for name in booking_ids for position in self._positions.get(name, ()))

    def shares(self, impression: Statement, among: int = EVERY_BOOKING) -> dict[str, float]:
        positions, cumulative = self._pool(*self._key(impression, among))
        shares = zip(positions, _differences(cumulative), strict=True)
        return {self.plan.bookings[position].id: share for position, share in shares if share > 0}

    def pick(self, impression: Statement, among: int = EVERY_BOOKING, *, always: bool = False) -> Pick | None:
        """With `always`, some booking that matches takes the impression whatever its share, if it pays the floor."""
        eligible, unknown, floor_cpm = self._key(impression, among)
        if not eligible:
            return None
        if always := always and bool(eligible & ~self._spills):
            eligible &= ~self._spills
        positions, cumulative = self._pool(eligible, unknown, floor_cpm)
        drawn = bisect_right(cumulative, self._random() * (cumulative[-1] if always else 1))
        if always:
            drawn = min(drawn, len(positions) - 1)
        return self._pick(positions[drawn], unknown) if drawn < len(positions) else None

    def bid(self, impression: Statement, among: int = EVERY_BOOKING) -> tuple[Pick, float] | None:
        """The highest of the eligible bookings' bids, and whose it is.

        With independent bids by equation (7) of Ghosh et al., the highest is booking j's and above p with exactly the
        share that j wants at p. So that pair is drawn directly, and the losing bids are never made.
        """
        eligible, unknown, floor_cpm = self._key(impression, among)
        if not eligible:
            return None
        positions, cumulative = self._pool(eligible, unknown, floor_cpm)
        shares = _differences(cumulative)
        ramped = [share * self._lift[position] for share, position in zip(shares, positions, strict=True)]
        # Where the ramps would need more than all the cheap impressions, flatten them just enough to fit.
        wanted, taken = sum(ramped), cumulative[-1]
        if wanted > max(taken, 1):
            flat = min((wanted - 1) / (wanted - taken), 1)
            ramped = [(1 - flat) * chance for chance in ramped] + [flat * share for share in shares]
        if (drawn := bisect_right(list(accumulate(ramped)), self._random())) == len(ramped):
            return None
        is_flat, drawn = divmod(drawn, len(positions))
        pick = self._pick(positions[drawn], unknown)
        ramp, top_cpm = pick.booking.bid, pick.booking.top_bid_cpm
        cpm = top_cpm if is_flat else ramp.low_cpm + self._random() * (ramp.high_cpm - ramp.low_cpm)
        return pick, min(cpm, top_cpm)

    def _key(self, impression: Statement, among: int) -> tuple[int, tuple[str, ...], float]:
        eligible, unknown = self._matcher.match(impression)
        eligible, pool_floor = eligible & among, 0
        for floors, bookings in self._by_floors:
            if eligible & bookings:
                floor = floors.of_impression(impression)
                if priced_out := self._priced_out(floor):
                    eligible &= ~(bookings & priced_out)
                if floor > pool_floor and eligible & bookings:
                    pool_floor = floor
        return eligible, unknown, pool_floor / MICROS

    def _find_priced_out(self, floor_micros: int) -> int:
        outside = (floor_micros < self._least_floor_micros) | (self._max_floor_micros < floor_micros)
        return self._matcher.set_of(np.flatnonzero(outside).tolist())

    def _pick(self, position: int, unknown: tuple[str, ...]) -> Pick:
        booking = self.plan.bookings[position]
        return Pick(booking, math.prod(self._rates[position].get(name, 1.0) for name in unknown) if unknown else 1.0)

    def _solve_pool(self, eligible: int, unknown: tuple[str, ...], floor_cpm: float) -> _Pool:
        if not eligible:
            return (), ()
        if eligible.bit_count() <= FEW and not unknown:
            few, lines = self._matcher.few_positions(eligible), self._lines
            return few, list(accumulate(few_shares(self.plan.objective, [lines[j] for j in few], floor_cpm)))
        positions = self._matcher.positions(eligible)
        fall = self._fall[positions]
        for name in unknown:
            fall /= self._unknown_rates[name][positions]
        shares = many_shares(self.plan.objective, self._at_zero[positions], fall, floor_cpm)
        return array("q", positions.astype(np.int64, copy=False).tobytes()), array("d", shares.cumsum().tobytes())


def _differences(cumulative: Sequence[float]) -> list[float]:
    return [after - before for before, after in pairwise([0.0, *cumulative])]
