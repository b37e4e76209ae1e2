"""Merge the categories that no agent tells apart."""

from typing import Any

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Ints


def merge_categories(coefficients: Any) -> tuple[Ints, sparse.csc_array]:
    """Each category's group, and the coefficients with one column per group, in order of first appearance.

    Add up the groups' supply with `np.bincount(group, supply)`. The optimum's surplus is the same.
    """
    matrix = sparse.csc_array(coefficients, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    known: dict[tuple[bytes, bytes], int] = {}
    group = np.empty(matrix.shape[1], np.int64)
    for category in range(len(group)):
        column = slice(matrix.indptr[category], matrix.indptr[category + 1])
        group[category] = known.setdefault(
            (matrix.indices[column].tobytes(), matrix.data[column].tobytes()), len(known)
        )
    return group, matrix[:, np.unique(group, return_index=True)[1]]
