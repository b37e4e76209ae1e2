"""Solves equation (8), H dy = b, for the step in log prices.

Ties between items are stiff, and factorising them fills the matrix. So a large system is solved by conjugate gradients,
in which items that are tied closely move as one cluster, and only the small system of clusters is factorised.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import maxima, owners_of, sums

Solve = Callable[[Floats], Floats]

_MOST_DENSE_ITEMS = 500
_STIFF_BASKET = 2
"""A basket that weighs more than this multiple of its money belongs to a buyer at its cap."""
_MOST_ROUNDS = 100
_TOLERANCE = 1e-2
"""The share of the point's error that a solve may leave."""
_LEAST_TIE = 0.3
_SHIFTS = 1e-15 * 100.0 ** np.arange(9)
"""Shares of the diagonal to add to it in turn, from rounding error upwards, until it has a Cholesky factor."""


@dataclass(frozen=True)
class Outer:
    """The matrix `rows.T @ diag(weights) @ rows`."""

    rows: sparse.csr_array
    weights: Floats

    @cached_property
    def weighted(self) -> sparse.csr_array:
        rows = self.rows
        data = rows.data * np.repeat(self.weights, np.diff(rows.indptr))
        return sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)

    def product(self) -> Floats:
        return np.asarray((self.rows.T @ self.weighted).toarray(order="F"))

    def diagonal(self) -> Floats:
        return sums(self.rows.indices, self.rows.data * self.weighted.data, self.rows.shape[1])


@dataclass(frozen=True)
class PriceMatrix:
    """H = `diag(diagonal) + ties + baskets`, which is positive definite."""

    diagonal: Floats
    ties: Outer
    baskets: Outer
    basket_money: Floats
    demand: Floats
    error: float
    """The point's, as a share of `demand`."""

    @property
    def magnitude(self) -> Floats:
        """The size of the terms that were added up on the diagonal, which bounds its rounding error."""
        return np.abs(self.diagonal) + self.demand

    @cached_property
    def links(self) -> Outer:
        ties, baskets = self.ties, self.baskets
        return Outer(sparse.vstack([ties.rows, baskets.rows], format="csr"), np.append(ties.weights, baskets.weights))


def solver_for(system: PriceMatrix, *, exact: bool) -> Solve:
    if exact or len(system.diagonal) <= _MOST_DENSE_ITEMS:
        return _factorised(system.diagonal, system.links, system.magnitude)
    return _Clustered(system)


def _factorised(diagonal: Floats, links: Outer, magnitude: Floats) -> Solve:
    matrix = links.product()
    diagonal = matrix.diagonal() + diagonal
    for shift in _SHIFTS:
        np.fill_diagonal(matrix, diagonal + shift * magnitude)
        with suppress(np.linalg.LinAlgError):
            # NumPy's Cholesky lets other threads run meanwhile, and SciPy's does not.
            return partial(linalg.cho_solve, (np.linalg.cholesky(matrix).T, False), check_finite=False)
    # A path that has diverged ends at its first point that is not finite.
    return lambda right: right * np.nan


class _Clustered:
    """Conjugate gradients, preconditioned by the diagonal and by an exact solve for the clusters."""

    def __init__(self, system: PriceMatrix) -> None:
        links, magnitude = system.links, system.magnitude
        self._system, self._last = system, np.zeros(len(magnitude))
        self._exact: Solve | None = None
        self._diagonal = system.diagonal + _SHIFTS[0] * magnitude
        # Rows are short, and SciPy multiplies a list of entries faster than it walks them.
        self._rows, self._columns = links.weighted.tocoo(copy=False), links.rows.tocoo(copy=False).T
        self._pivots = np.maximum(self._diagonal + links.diagonal(), _SHIFTS[0] * magnitude)
        cluster = self._cluster = _clusters(system)
        rows, count = links.rows, int(cluster.max()) + 1
        merged = sparse.csr_array((rows.data, cluster[rows.indices], rows.indptr), (rows.shape[0], count), copy=True)
        merged.sum_duplicates()
        diagonal, magnitude = (sums(cluster, values, count) for values in (self._diagonal, magnitude))
        self._by_cluster = _factorised(diagonal, Outer(merged, links.weights), magnitude)

    def __call__(self, right: Floats) -> Floats:
        if self._exact is None and self._iterate(right):
            return self._last
        self._exact = self._exact or solver_for(self._system, exact=True)
        return self._exact(right)

    def _iterate(self, right: Floats) -> bool:
        """From the last solution, until every item's residual is small. A library's norm would see only the largest."""
        solution, residual = self._last, right - self._times(self._last)
        direction = correction = self._precondition(residual)
        goal, energy = _TOLERANCE * self._system.error * self._system.demand, residual @ correction
        for _ in range(_MOST_ROUNDS):
            if not (np.abs(residual) > goal).any():
                self._last = solution
                return True
            image = self._times(direction)
            length = energy / (direction @ image)
            solution, residual = solution + length * direction, residual - length * image
            correction = self._precondition(residual)
            energy, previous = residual @ correction, energy
            direction = correction + energy / previous * direction
        return False

    def _times(self, vector: Floats) -> Floats:
        return np.asarray(self._diagonal * vector + self._columns @ (self._rows @ vector))

    def _precondition(self, residual: Floats) -> Floats:
        by_cluster = self._by_cluster(sums(self._cluster, residual, 0))
        return np.asarray(residual / self._pivots + by_cluster[self._cluster])


def _clusters(system: PriceMatrix) -> Ints:
    """Each item joins the one to which it is tied most closely, unless it is held in place more firmly than that."""
    ties, baskets, items = system.ties, system.baskets, len(system.diagonal)
    between = _tie_strengths(ties)
    item = owners_of(between.indptr)
    closest = maxima(item, between.data, items, 0)
    held = system.diagonal + ties.weighted.T @ (ties.rows @ np.ones(items)) + baskets.diagonal()
    joins = (between.data == closest[item]) & (closest > _LEAST_TIE * held)[item]
    pointers = sparse.coo_array((np.ones(joins.sum()), (item[joins], between.indices[joins])), (items, items))
    cluster = csgraph.connected_components(pointers, directed=False)[1]
    # The diagonal serves those that are alone, so they may as well share one cluster.
    cluster[np.bincount(cluster)[cluster] == 1] = -1
    # A buyer at its cap makes one of its items fall as another rises, which no cluster can follow.
    at_cap = (baskets.weights > _STIFF_BASKET * system.basket_money) & (np.diff(baskets.rows.indptr) > 1)
    apart = baskets.rows[np.flatnonzero(at_cap)].indices
    cluster[apart] = items + apart
    return np.unique(cluster, return_inverse=True)[1]


def _tie_strengths(ties: Outer) -> sparse.csr_array:
    """Between pairs of items, counting for each trader only the ties to its main item."""
    rows, trader = ties.rows, owners_of(ties.rows.indptr)
    largest = np.flatnonzero(rows.data == maxima(trader, rows.data, rows.shape[0], 0)[trader])
    main = maxima(trader[largest], largest, rows.shape[0], 0)[trader]
    other = np.flatnonzero(main != np.arange(len(main)))
    strength, ends = -ties.weighted.data[other] * rows.data[main[other]], rows.indices[[other, main[other]]]
    return sparse.csr_array((np.tile(strength, 2), (ends.ravel(), ends[::-1].ravel())), (rows.shape[1],) * 2)
