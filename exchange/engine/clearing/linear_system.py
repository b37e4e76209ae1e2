"""Solves the equations of one Newton step, whose matrix is `diag(d) + rows.T @ diag(weights) @ rows`."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from exchange.engine.arrays import Floats

Solver = Callable[[Floats], Floats]


def factorize(diagonal: Floats, rows: sparse.csr_array, weights: Floats, magnitude: Floats) -> Solver:
    """`magnitude` bounds the terms that were added up on the diagonal, and so its rounding error."""
    weighted = sparse.csr_array(
        (rows.data * np.repeat(weights, np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape
    )
    product = rows.T.tocsr() @ weighted
    for shift in 1e-15 * 100.0 ** np.arange(9):
        matrix = product.toarray()
        matrix.flat[:: len(diagonal) + 1] += diagonal + shift * magnitude
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            break
    return lambda right: linalg.lapack.dpotrs(factor, right, lower=True)[0]
