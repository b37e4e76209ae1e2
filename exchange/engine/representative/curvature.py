"""Minus the Hessian of a concave function: a dense matrix, or a diagonal less a Gram matrix that is never formed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from exchange.engine.arrays import Floats, Mask
from exchange.engine.groups import sums

_MOST_DENSE_UNKNOWNS = 600
_MOST_ROUNDS = 300
_TOLERANCE = 1e-7
# A dense product does about this many multiplications in the time that a sparse one does one.
_DENSE_SPEEDUP = 150
_DENSE_BLOCK_ENTRIES = 4_000_000
_LEAST_SPARSE_BLOCK_ROWS = 10_000


@dataclass
class Dense:
    matrix: Floats

    @property
    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def damp(self, extra: Floats) -> None:
        self.matrix[np.diag_indices_from(self.matrix)] += extra

    def times(self, vector: Floats) -> Floats:
        return self.matrix @ vector

    def solve(self, free: Mask, right: Floats) -> Floats:
        """For the unknowns that are `free`, with the others held at 0."""
        matrix, ridge = self.matrix[np.ix_(free, free)], 1e-14
        while True:
            try:
                solution: Floats = linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), right[free])
                return solution
            except linalg.LinAlgError:  # Rounding has tipped a flat direction over.
                diagonal = np.diag_indices_from(matrix)
                matrix[diagonal] += ridge * np.abs(matrix[diagonal]) + 1e-300
                ridge *= 100


class Coupled:
    """`diag(whole) - coupling.T @ coupling`, which is semidefinite. Large ones are solved by conjugate gradients."""

    def __init__(self, whole: Floats, coupling: sparse.csr_array) -> None:
        self._coupling, self._shared = coupling, sums(coupling.indices, coupling.data**2, len(whole))
        self.diagonal = np.maximum(whole - self._shared, 0)
        self._iterating = len(whole) > _MOST_DENSE_UNKNOWNS
        self._last = np.zeros(len(whole))

    def damp(self, extra: Floats) -> None:
        self.diagonal += extra

    def times(self, vector: Floats) -> Floats:
        if not self._iterating:
            return self._dense.times(vector)
        return np.asarray((self.diagonal + self._shared) * vector - self._coupling.T @ (self._coupling @ vector))

    def solve(self, free: Mask, right: Floats) -> Floats:
        if self._iterating:
            scale = free / np.sqrt(self.diagonal)
            scaled = LinearOperator((len(free),) * 2, lambda x: scale * self.times(scale * x), dtype=float)
            found, unfinished = cg(scaled, scale * right, self._last * free, rtol=_TOLERANCE, maxiter=_MOST_ROUNDS)
            self._last, self._iterating = found, not unfinished
            if not unfinished:
                return np.asarray((scale * found)[free])
        return self._dense.solve(free, right)

    @cached_property
    def _dense(self) -> Dense:
        matrix = -_gram(self._coupling)
        np.fill_diagonal(matrix, self.diagonal)
        return Dense(matrix)


Curvature = Dense | Coupled


def _gram(matrix: sparse.csr_array) -> Floats:
    rows, columns = matrix.shape
    per_row = np.diff(matrix.indptr).astype(np.float64)
    dense = _DENSE_SPEEDUP * (per_row @ per_row) + 1e6 >= rows * columns**2
    gram = np.zeros((columns, columns))
    # A sparse product visits rows in no order, so it too is faster on blocks that stay in the cache.
    block_rows = _DENSE_BLOCK_ENTRIES // columns if dense else max(columns**2 // 40, _LEAST_SPARSE_BLOCK_ROWS)
    for start in range(0, rows, block_rows):
        block = matrix[start : start + block_rows]
        block = block.toarray() if dense else block
        gram += block.T @ block if dense else (block.T @ block).toarray()
    return gram
