"""The two measures of distance from a representative mix, and the demand that each implies.

A contract takes the share `even_share × lift(gain)` of a pool. The even share is its goal over all the supply that
counts for it, and the gain is `(value − pool price / rate) / priority`.
"""

from enum import StrEnum

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.documents import shown
from exchange.errors import InvalidInput


class Objective(StrEnum):
    L2 = "l2"
    KL = "kl"

    def lift(self, gain: Floats) -> Floats:
        return np.maximum(gain + 1, 0) if self is Objective.L2 else np.exp(gain)

    def gain_for(self, lift: Floats) -> Floats:
        return lift - 1 if self is Objective.L2 else np.log(lift)

    def slope(self, lift: Floats) -> Floats:
        """The derivative of lift in gain."""
        return (lift > 0).astype(np.float64) if self is Objective.L2 else lift

    def area(self, lift: Floats) -> Floats:
        """The integral of lift over gain: the contract's term in the dual."""
        return lift * lift / 2 if self is Objective.L2 else lift


def read_objective(value: object, where: str = "objective") -> Objective:
    if value not in list(Objective):
        raise InvalidInput(f'must be "l2" or "kl", not {shown(value)}', where)
    return Objective(str(value))
