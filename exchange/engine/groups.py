"""Sums and extremes by group. Row `i` belongs to `group[i]`, and groups are numbered from 0."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints

Number = TypeVar("Number", np.float64, np.int64)


def sums(group: NDArray[Any], values: NDArray[Any], count: int) -> Floats:
    """At least `count` sums. Unlike `np.bincount` alone, it gives floats for empty input too."""
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def whole_sums(group: NDArray[Any], values: Ints, count: int) -> Ints:
    """Exact at any size, since it makes no detour through floats."""
    result = np.zeros(count, np.int64)
    np.add.at(result, group, values)
    return result


def maxima(group: NDArray[Any], values: NDArray[Number], count: int, least: float) -> NDArray[Number]:
    result = np.full(count, least, values.dtype)
    np.maximum.at(result, group, values)
    return result


def minima(group: NDArray[Any], values: Floats, count: int) -> Floats:
    """Infinity for an empty group."""
    result = np.full(count, np.inf)
    np.minimum.at(result, group, values)
    return result


def starts_of(group: NDArray[Any], count: int) -> Ints:
    """Where each group's run begins in a list sorted by group, and where the last one ends."""
    return np.concatenate([[0], np.bincount(group, minlength=count).cumsum()])


def owners_of(starts: NDArray[Any]) -> Ints:
    """The group of each row, given where the runs begin."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def numbered(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in order, and each value's position among them. It is quickest on values nearly in order."""
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    runs = values[firsts]
    if (runs[1:] > runs[:-1]).all():
        distinct, position = runs, np.arange(len(runs))
    else:
        distinct, position = np.unique(runs, return_inverse=True)
    return distinct, position if len(runs) == len(values) else np.repeat(position, np.diff(firsts, append=len(values)))
