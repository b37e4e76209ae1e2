"""Array operations on runs of rows, which stand in for loops over lots, goods and buyers."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask

TINY = 1e-250
"""Keeps a divisor or a logarithm finite, and is far below any real amount."""

_BLOCK_ENTRIES = 1 << 20


def reduce_runs(operation: np.ufunc, values: Floats, starts: NDArray[Any], empty: float) -> Floats:
    result = np.full(len(starts) - 1, empty)
    filled = starts[1:] > starts[:-1]
    result[filled] = operation.reduceat(values, starts[:-1][filled])
    return result


def reduce_rows(operation: np.ufunc, matrix: sparse.csr_array, values: Floats, empty: float) -> Floats:
    """Reduce, for each row, the `values` of the columns that are set in it."""
    starts = matrix.indptr
    result = np.empty(matrix.shape[0])
    # Block by block, so that the gathered values stay in the cache.
    cuts = np.unique([0, *np.searchsorted(starts, np.arange(0, matrix.nnz, _BLOCK_ENTRIES)), len(result)]).tolist()
    for first, last in pairwise(cuts):
        gathered = values.take(matrix.indices[starts[first] : starts[last]])
        result[first:last] = reduce_runs(operation, gathered, starts[first : last + 1] - starts[first], empty)
    return result


def keep_entries(matrix: sparse.csr_array, keep: Mask) -> sparse.csr_array:
    kept = np.flatnonzero(keep)
    starts = np.searchsorted(kept, matrix.indptr).astype(matrix.indptr.dtype)
    return sparse.csr_array((np.ones(len(kept), bool), matrix.indices[kept], starts), shape=matrix.shape)


def entries_reaching(matrix: sparse.csr_array, values: Floats, least: Floats) -> sparse.csr_array:
    """The entries whose column's value is at least their row's `least`."""
    return keep_entries(matrix, values.take(matrix.indices) >= np.repeat(least, np.diff(matrix.indptr)))


def row_labels(matrix: sparse.csr_array) -> Ints:
    """Equal numbers for rows that have the same columns set, by a 64-bit hash."""
    codes = np.random.default_rng(0).integers(0, 1 << 64, matrix.shape[1], np.uint64)
    running = np.zeros(matrix.nnz + 1, np.uint64)
    np.cumsum(codes.take(matrix.indices), out=running[1:])
    return np.unique(np.diff(running[matrix.indptr]), return_inverse=True)[1]


def group_by(labels: Ints, values: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number the distinct pairs of label and value. Returns one member of each group, and each row's group."""
    distinct, rank = np.unique(values, return_inverse=True)
    _, member, group = np.unique(labels * len(distinct) + rank, return_index=True, return_inverse=True)
    return member, group
