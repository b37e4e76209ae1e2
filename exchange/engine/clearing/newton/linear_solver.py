"""Solves equation (8), H dy = b, for the step in log prices.

The matrix has two parts. Ties between items are stiff and sparse. Substitution by buyers is mild, but links
nearly every pair of items. So a large system factorises only the ties and leaves the rest to conjugate gradients.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from exchange.engine.arrays import Floats, Ints

Solve = Callable[[Floats], Floats]

_MOST_DENSE_ITEMS = 500
_MOST_FILL = 0.25
"""Past this share of a full matrix, sparse factors are slower than dense ones."""
_WEAK_LINK = 0.01
"""An entry below this share of the demand at both its ends is left out of the preconditioner."""
_STIFF_BASKET = 2
"""A basket that weighs more than this multiple of its money belongs to a buyer at its cap, and is factorised."""
_MOST_ROUNDS = 100
_TOLERANCE = 1e-3
_SHIFTS = 1e-15 * 100.0 ** np.arange(9)
"""Shares of the diagonal to add to it in turn, from rounding error upwards, until it has a Cholesky factor."""


@dataclass(frozen=True)
class Outer:
    """The matrix `rows.T @ diag(weights) @ rows`."""

    rows: sparse.csr_array
    weights: Floats

    def product(self) -> sparse.csc_array:
        rows = self.rows
        data = rows.data * np.repeat(self.weights, np.diff(rows.indptr))
        return rows.T @ sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)


@dataclass(frozen=True)
class PriceMatrix:
    """H = `diag(diagonal) + ties + baskets`, which is positive definite."""

    diagonal: Floats
    ties: Outer
    baskets: Outer
    basket_money: Floats
    complements: Floats
    """What was taken off the diagonal for complements. The baskets make up for it."""
    demand: Floats

    @property
    def magnitude(self) -> Floats:
        """The size of the terms that were added up on the diagonal, which bounds its rounding error."""
        return np.abs(self.diagonal) + self.demand


class Factorizer:
    """Factorises the systems of one path, and turns to dense factors for good once sparse ones stop paying."""

    def __init__(self, dense: bool) -> None:
        self._dense = dense
        self._place: Ints | None = None

    def __call__(self, system: PriceMatrix) -> Solve:
        if self._dense or len(system.diagonal) <= _MOST_DENSE_ITEMS:
            return _dense_solver(system)
        baskets = system.baskets
        stiff = np.flatnonzero(baskets.weights > _STIFF_BASKET * system.basket_money)
        matrix = system.ties.product() + Outer(baskets.rows[stiff], baskets.weights[stiff]).product()
        matrix = (matrix + sparse.diags_array(system.diagonal + _SHIFTS[0] * system.magnitude)).tocsc()
        mild = baskets.weights.copy()
        mild[stiff] = 0
        try:
            precondition = self._sparse_solver(matrix + sparse.diags_array(system.complements), system.demand)
        except RuntimeError:
            return _dense_solver(system)
        columns = baskets.rows.T
        return lambda right: _conjugate_gradients(
            lambda x: matrix @ x + columns @ (mild * (baskets.rows @ x)), precondition, right
        )

    def _sparse_solver(self, matrix: sparse.csc_array, demand: Floats) -> Solve:
        """Solves approximately: links too weak to matter at either end are left out, which saves fill."""
        options = {"diag_pivot_thresh": 0, "panel_size": 4, "options": {"SymmetricMode": True}}
        if self._place is None:
            # Finding a good order costs more than factorising, and the first one serves the whole path.
            factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", **options)
            self._place = factors.perm_c
            self._dense = factors.nnz > _MOST_FILL * len(demand) ** 2
            return lambda right: factors.solve(right)
        entries, place, order = matrix.tocoo(), self._place, np.argsort(self._place)
        rows, columns = entries.coords
        kept = (np.abs(entries.data) > _WEAK_LINK * np.minimum(demand[rows], demand[columns])) | (rows == columns)
        ordered = sparse.csc_array((entries.data[kept], (place[rows[kept]], place[columns[kept]])), matrix.shape)
        factors = splu(ordered, permc_spec="NATURAL", **options)
        return lambda right: factors.solve(right[order])[place]


def _dense_solver(system: PriceMatrix) -> Solve:
    matrix = (system.ties.product() + system.baskets.product()).toarray(order="F")
    diagonal = matrix.diagonal() + system.diagonal
    for shift in _SHIFTS:
        np.fill_diagonal(matrix, diagonal + shift * system.magnitude)
        with suppress(np.linalg.LinAlgError):
            # NumPy's Cholesky lets other threads run meanwhile, and SciPy's does not.
            return partial(linalg.cho_solve, (np.linalg.cholesky(matrix).T, False), check_finite=False)
    # A path that has diverged ends at its first point that is not finite.
    return lambda right: right * np.nan


def _conjugate_gradients(apply: Solve, precondition: Solve, right: Floats) -> Floats:
    """Stops on the error in every log price, where a library's norm would see only the largest items."""
    solution, residual = np.zeros(len(right)), right
    direction = correction = precondition(residual)
    goal, energy = _TOLERANCE * np.abs(correction).max(), residual @ correction
    for _ in range(_MOST_ROUNDS):
        if not np.abs(correction).max() > goal:
            break
        image = apply(direction)
        length = energy / (direction @ image)
        solution, residual = solution + length * direction, residual - length * image
        correction = precondition(residual)
        energy, previous = residual @ correction, energy
        direction = correction + energy / previous * direction
    return solution + correction
