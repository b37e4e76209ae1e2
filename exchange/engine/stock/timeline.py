"""A publisher's stock cut into cells: one profile over one segment of slots."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints, Mask, joined
from exchange.engine.stock.model import Claim, Supply
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable

# A tenth of 3,000 impressions is 300, even when floats make it 299.99999999999994.
_FLOAT_NOISE = 1e-6
_MOST_PAIRS = 1 << 22


class Need(NamedTuple):
    """What decides which cells a claim may use. A `doubtful` need also takes what merely might match."""

    targeting: Statement
    max_floor_micros: int
    first_slot: int
    last_slot: int
    doubtful: bool = False


class Segment(NamedTuple):
    first_slot: int
    last_slot: int
    supply: Supply


class Timeline:
    """The slots from `now_slot` on, each with the stock of the first supply that covers it.

    Cells run segment by segment, and within a segment profile by profile.
    """

    def __init__(
        self, supplies: Sequence[Supply], spans: Iterable[Need], now_slot: int | None, further_cuts: Sequence[int] = ()
    ) -> None:
        self.supplies, self.now_slot = supplies, now_slot
        cuts = {supply.first_slot for supply in supplies} | {supply.last_slot + 1 for supply in supplies}
        cuts |= {slot for span in spans for slot in (span.first_slot, span.last_slot + 1)}
        cuts |= {*further_cuts, *(slot for supply in supplies for slot, _ in supply.later_floors)}
        if now_slot is not None:
            cuts = {max(slot, now_slot) for slot in cuts}
        self.segments = [
            Segment(first, end - 1, supply)
            for first, end in pairwise(sorted(cuts))
            if (supply := self._covering(first, end - 1))
        ]
        self._counts = [len(segment.supply.profiles) for segment in self.segments]
        self.starts = np.cumsum([0, *self._counts])
        self.impressions = joined(_impressions(segment) for segment in self.segments)
        self.profile = joined(map(np.arange, self._counts))
        self.in_period: Mask = np.repeat(np.array([s.supply is supplies[0] for s in self.segments], bool), self._counts)

    def eligible(self, needs: Sequence[Need]) -> Mask:
        """A row for each need, set in the cells that it may use."""
        rows = np.zeros((len(needs), len(self.impressions)), bool)
        for need, cell in self.pairs(needs):
            rows[need, cell] = True
        return rows

    def pairs(self, needs: Sequence[Need]) -> Iterator[tuple[Ints, Ints]]:
        """Each need beside each cell that it may use, in batches that bound the memory."""
        max_floors = np.array([need.max_floor_micros for need in needs], np.int64)
        for (first_slot, last_slot, supply), start in zip(self.segments, self.starts.tolist(), strict=False):
            running = [
                k for k, need in enumerate(needs) if need.first_slot <= first_slot and last_slot <= need.last_slot
            ]
            batch, floors = max(1, _MOST_PAIRS // max(len(supply.profiles), 1)), supply.floors_at(first_slot)
            for first in range(0, len(running), batch):
                positions = np.array(running[first : first + batch])
                matches = [_matches(supply.profiles, needs[k]) for k in positions.tolist()]
                need, profile = np.repeat(positions, list(map(len, matches))), np.concatenate(matches, dtype=np.int64)
                if floors.max(initial=0) > max_floors[positions].min():
                    paid = floors.take(profile) <= max_floors.take(need)
                    need, profile = need[paid], profile[paid]
                yield need, profile + start

    def cells_in(self, coarser: "Timeline") -> Ints:
        """The cell that each of ours is part of, in a timeline with fewer cuts."""
        firsts = [segment.first_slot for segment in coarser.segments]
        parents = np.searchsorted(firsts, [segment.first_slot for segment in self.segments], side="right") - 1
        starts: Ints = np.repeat(coarser.starts[parents], self._counts)
        return starts + self.profile

    def spans_of_cells(self, cuts: Sequence[int]) -> Ints:
        """For each cell, how many of the cuts lie at or before it."""
        return np.repeat(np.searchsorted(cuts, [s.first_slot for s in self.segments], side="right"), self._counts)

    def still_due(self, claims: Sequence[Claim]) -> Ints:
        """What is left of each claim, if it has kept pace with the traffic so far."""
        spans = [(claim.first_slot, claim.last_slot) for claim in claims]
        share_left = {span: self._share_left(*span) for span in set(spans)}
        impressions = np.array([claim.impressions for claim in claims], np.int64)
        return _part(impressions, np.array([share_left[span] for span in spans]))

    def _share_left(self, first_slot: int, last_slot: int) -> float:
        if self.now_slot is None or self.now_slot <= first_slot:
            return 1.0
        if self.now_slot > last_slot:
            return 0.0
        if supply := self._covering(first_slot, last_slot):
            weights = supply.slot_weights[first_slot - supply.first_slot : last_slot + 1 - supply.first_slot]
            return 1 - _share_of_first(weights, self.now_slot - first_slot)
        return (last_slot + 1 - self.now_slot) / (last_slot + 1 - first_slot)

    def _covering(self, first_slot: int, last_slot: int) -> Supply | None:
        return next((s for s in self.supplies if s.first_slot <= first_slot and last_slot <= s.last_slot), None)


def _matches(profiles: StatementTable, need: Need) -> NDArray[Any]:
    if need.doubtful:
        return np.flatnonzero(profiles.might_satisfy(need.targeting))
    return profiles.rows_satisfying(need.targeting)


def _impressions(segment: Segment) -> Ints:
    """Rounding the running total, not the segment, means that a further cut never changes a sum."""
    supply = segment.supply
    before, through = (
        _part(supply.impressions, _share_of_first(supply.slot_weights, slot - supply.first_slot))
        for slot in (segment.first_slot, segment.last_slot + 1)
    )
    return through - before


def _share_of_first(weights: Floats, slots: int) -> float:
    running = np.append(0, np.cumsum(weights))
    return float(running[slots] / running[-1]) if running[-1] else slots / len(weights)


def _part(impressions: Ints, share: Floats | float) -> Ints:
    return np.floor(impressions * share + _FLOAT_NOISE).astype(np.int64)
