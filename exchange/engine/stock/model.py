"""Stock, the claims on it, and what is left for a new one.

Time is counted in slots of equal length on one clock for all periods. Ranges of slots are inclusive.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.limits import MAX_TOTAL_IMPRESSIONS


@dataclass(frozen=True, eq=False)
class Supply:
    """One publisher's guaranteed stock for one period, spread over the slots in proportion to `slot_weights`."""

    profiles: StatementTable
    impressions: Ints
    floor_micros: Ints
    first_slot: int
    slot_weights: Floats
    later_floors: Sequence[tuple[int, Ints]] = ()
    """Floors that take the place of those before, each from its slot on."""

    def __post_init__(self) -> None:
        if not len(self.profiles) == len(self.impressions) == len(self.floor_micros):
            raise InvalidInput("needs one quantity and one floor for each profile", "supply")
        if (self.impressions < 0).any() or self.impressions.sum(dtype=float) > MAX_TOTAL_IMPRESSIONS:
            raise InvalidInput(
                f"must not be negative or add up to over {MAX_TOTAL_IMPRESSIONS:,}", "supply.impressions"
            )
        if not len(self.slot_weights) or not (np.isfinite(self.slot_weights) & (self.slot_weights >= 0)).all():
            raise InvalidInput("needs a finite weight of at least 0 for each slot", "supply.slot_weights")

    @property
    def last_slot(self) -> int:
        return self.first_slot + len(self.slot_weights) - 1

    def floors_at(self, slot: int) -> Ints:
        return next((floors for first, floors in reversed(self.later_floors) if first <= slot), self.floor_micros)


@dataclass(frozen=True, slots=True)
class Claim:
    """A hold or a booking at one publisher, on matching stock whose floor is at most `max_floor_micros`."""

    targeting: Statement
    impressions: int
    max_floor_micros: int
    first_slot: int
    last_slot: int

    def __post_init__(self) -> None:
        if not 0 <= self.impressions <= MAX_TOTAL_IMPRESSIONS:
            raise InvalidInput(f"must be from 0 to {MAX_TOTAL_IMPRESSIONS:,}", "claim.impressions")
        if self.last_slot < self.first_slot:
            raise InvalidInput("must not be before the first slot", "claim.last_slot")


@dataclass(frozen=True, eq=False)
class Availability:
    """Impressions for one statement: matched = available + above_floor + contended."""

    matched: int
    available: int
    by_publisher: Ints
    above_floor: int
    contended: int
