"""Keeping rounding noise out of discrete choices.

BLAS products, logarithms and exponentials differ between processors in their last bits. Round inputs often sit exactly
on a tie or a threshold, where those bits would decide. Arithmetic, NumPy's sums and sparse products do not differ.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.groups import maxima

NOISE = 1e-9
"""Numbers this close are equal. It is absolute, so compare logarithms, shares and others of a size near 1."""

RELATIVE_NOISE = 1e-8
"""A clearing's amounts within this share of each other are equal: above its solver's error, below its certificate's."""
_HALF_NOISE = 2.0**-14
"""More than the noise in a count of billions, and no round decimal."""


def exceeds(value: Floats | float, limit: Floats | float) -> Mask:
    """`value > limit`, by more than noise."""
    return np.asarray(value > limit + NOISE)


def at_least(value: Floats | float, limit: Floats | float) -> Mask:
    """`value >= limit`, or short of it by noise alone."""
    return np.asarray(value >= limit - NOISE)


def first_max(values: Floats) -> int:
    """`argmax`, where the first of those that tie within noise wins."""
    return int((values >= values.max() - NOISE).argmax())


def nearest_whole(counts: Floats | float) -> Floats:
    """A half goes up, even one that noise has left just short."""
    return np.asarray(np.floor(np.add(counts, 0.5 + _HALF_NOISE)))


def denoised(values: Floats | float, bits: int = 36) -> Floats:
    """Rounded to so many significant bits. Unlike decimal rounding, this has no edge at a round number such as 1.25."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits))


def dot(left: Floats, right: Floats) -> float:
    """`left @ right` for vectors, added in the same order on every processor."""
    return float((left * right).sum())


def ranks(values: Floats, tolerance: float = RELATIVE_NOISE) -> Ints:
    """A key to sort positive values by, which neighbours within a share `tolerance` of each other have in common."""
    distinct, position = np.unique(values, return_inverse=True)
    return np.append(0, np.cumsum(distinct[1:] > distinct[:-1] * (1 + tolerance)))[position]


def best_of_each(owner: NDArray[Any], values: Floats) -> Ints:
    """The position of each owner's largest value, or of the first among equals. No value may be negative."""
    best = np.flatnonzero(
        values >= maxima(owner, values, int(owner.max(initial=-1)) + 1, 0)[owner] * (1 - RELATIVE_NOISE)
    )
    return best[np.unique(owner[best], return_index=True)[1]]


def uneven(count: int) -> Floats:
    """Factors from 1 to 1.1, the same on every machine, in which no two are equal and no pattern repeats."""
    return 1 + np.random.default_rng(0).random(count) / 10
