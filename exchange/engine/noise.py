"""Keeping rounding noise out of discrete choices.

BLAS products, logarithms and exponentials differ between processors in their last bits. Round inputs often sit exactly
on a tie or a threshold, where those bits would decide. Arithmetic, NumPy's sums and sparse products do not differ.
"""

import numpy as np

from exchange.engine.arrays import Floats, Mask

NOISE = 1e-9
"""Numbers this close are equal. It is absolute, so compare logarithms, shares and others of a size near 1."""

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
