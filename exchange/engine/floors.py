"""A publisher's floors, applied to its profiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable


@dataclass(frozen=True)
class FloorRule:
    targeting: Statement
    cpm: float


def profile_floors(profiles: StatementTable, default_cpm: float, rules: Sequence[FloorRule]) -> Floats:
    """Each profile's floor: that of the highest rule that it satisfies, even one below the default."""
    floors = np.full(len(profiles), float(default_cpm))
    for rule in sorted(rules, key=lambda rule: rule.cpm):
        floors[profiles.satisfying(rule.targeting)] = rule.cpm
    return floors
