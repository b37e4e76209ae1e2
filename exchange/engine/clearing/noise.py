"""Choices that rounding noise cannot decide.

The last digits of prices and amounts differ between processors. Values that are equal on paper are therefore
treated as equal here, and their position breaks the tie.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import maxima

NOISE = 1e-8
"""Amounts within this share of each other are equal. It is above the solver's error, and below the certificate's."""


def ranks(values: Floats, tolerance: float = NOISE) -> Ints:
    """A key to sort positive values by, which neighbours within a share `tolerance` of each other have in common."""
    distinct, position = np.unique(values, return_inverse=True)
    return np.append(0, np.cumsum(distinct[1:] > distinct[:-1] * (1 + tolerance)))[position]


def best_of_each(owner: NDArray[Any], values: Floats) -> Ints:
    """The position of each owner's largest value, or of the first among equals. No value may be negative."""
    best = np.flatnonzero(values >= maxima(owner, values, int(owner.max(initial=-1)) + 1, 0)[owner] * (1 - NOISE))
    return best[np.unique(owner[best], return_index=True)[1]]


def uneven(count: int) -> Floats:
    """Factors from 1 to 1.1, the same on every machine, in which no two are equal and no pattern repeats."""
    return 1 + np.random.default_rng(0).random(count) / 10
