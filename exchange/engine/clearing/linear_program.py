"""A thin layer over HiGHS."""

import highspy
import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.control import Deadline
from exchange.errors import NotCertified

# Callers scale their own rows and columns, so that a tolerance means the same for a tiny lot as for a huge one.
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
}


class LinearProgram:
    """The cheapest `x >= 0` with `lower <= columns @ x <= upper`. Columns may be added between solves."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        nothing = np.zeros(0, np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), nothing, np.zeros(0))

    def add_columns(self, columns: sparse.csc_array, cost: Floats | float, limit: Floats | float = np.inf) -> None:
        count = columns.shape[1]
        bounds = np.zeros(count), np.zeros(count) + limit
        entries = columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32), columns.data
        self._highs.addCols(count, np.zeros(count) + cost, *bounds, columns.nnz, *entries)

    def start_from(self, columns: Ints, rows: Ints) -> None:
        """Begin at the basis in which each of `columns` settles one of `rows`."""
        basic, bound = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
        basis = highspy.HighsBasis()
        basis.col_status = [
            basic if b else bound for b in np.isin(np.arange(self._highs.getNumCol()), columns).tolist()
        ]
        basis.row_status = [bound if b else basic for b in np.isin(np.arange(self._highs.getNumRow()), rows).tolist()]
        basis.alien = False
        self._highs.setBasis(basis)

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """A vertex, and the duals of the rows."""
        highs = self._highs
        if not highs.getNumCol():
            return np.zeros(0), np.zeros(highs.getNumRow())
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining())
        highs.run()
        deadline.check()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise NotCertified(f"the excess-demand program ended as: {highs.modelStatusToString(status)}")
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)
