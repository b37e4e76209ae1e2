"""The paper's EXCESSDEMAND: a linear program that settles the ties with the least imbalance, solved by HiGHS."""

import highspy
import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Mask
from exchange.engine.clearing.segments import TINY, reduce_runs
from exchange.engine.clearing.ties import Ties
from exchange.engine.control import Deadline
from exchange.engine.errors import NotCertified

_MISS_COST = 1e4
_STRAY_COST = 1e-3
"""Straying from a fair share is always better than an imbalance."""


def least_imbalance(ties: Ties, targets: Floats, usable: Mask, deadline: Deadline) -> Floats:
    """The money on each option. Items balance exactly, and each hub's miss counts as a share of its own size.

    A hub that may idle passes its target, or anything up to its size where the target is NaN.
    The answer is a vertex, so no more options are in use than there are hubs and items.
    """
    options = np.flatnonzero(usable)
    option_items, hub = ties.option_items[options], ties.option_hub[options]
    supplying, demanding = option_items.maximum(0), -option_items.minimum(0)
    free = ties.may_idle & np.isnan(targets)
    most = np.where(ties.may_idle & ~free, targets, ties.size)
    # Amounts span many orders of magnitude, so every row and column is measured in its own largest possible value.
    room = np.maximum(most, 1e-9 * ties.size)[hub]
    item_unit = np.minimum(ties.item_money + demanding.T @ room, supplying.T @ room)
    item_unit = np.maximum(np.maximum(item_unit, ties.item_money), TINY)
    strain = np.abs(option_items.data) / item_unit[option_items.indices]
    unit = np.minimum(room, 1 / reduce_runs(np.maximum, strain, option_items.indptr, TINY))
    hub_unit = np.maximum(np.minimum(ties.size, np.bincount(hub, unit, len(most))), np.where(free, TINY, most))
    hub_unit = np.maximum(hub_unit, TINY)

    hubs, items = len(most), len(item_unit)
    hub_rows = sparse.csc_array((unit / hub_unit[hub], hub, np.arange(len(hub) + 1)), shape=(hubs, len(hub)))
    item_rows = sparse.diags_array(1 / item_unit) @ option_items.T @ sparse.diags_array(unit)
    misses, aimed = sparse.eye_array(hubs, format="csc"), np.flatnonzero(ties.may_idle & ~free)
    strays = misses[:, aimed]
    blocks = [[hub_rows, misses, -misses, strays, -strays], [item_rows, None, None, None, None]]
    upper = np.concatenate([np.minimum(most, 1e9 * hub_unit) / hub_unit, ties.item_money / item_unit])
    lower = np.where(np.concatenate([free, np.zeros(items, bool)]), 0, upper)
    cost = np.repeat([0, _MISS_COST, _STRAY_COST], [len(hub), 2 * hubs, 2 * len(aimed)])
    limit = np.append(np.full(len(cost) - len(aimed), np.inf), ((ties.size - most) / hub_unit)[aimed])
    values, _ = minimise(cost, sparse.block_array(blocks, format="csc"), lower, upper, deadline, limit)
    money = np.zeros(len(usable))
    money[options] = np.where(values[: len(hub)] > 1e-13, values[: len(hub)], 0) * unit
    return money


def minimise(
    cost: Floats,
    matrix: sparse.csc_array,
    lower: Floats,
    upper: Floats,
    deadline: Deadline,
    limit: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The cheapest `x` from 0 to `limit` with `lower <= matrix @ x <= upper`, and the duals of the rows."""
    rows, columns = matrix.shape
    if not columns:
        return np.zeros(0), np.zeros(rows)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("simplex_scale_strategy", 0)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("time_limit", deadline.remaining())
    highs.passModel(
        columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0,
        cost, np.zeros(columns), np.full(columns, np.inf) if limit is None else limit, lower, upper,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, np.zeros(columns, np.int32),
    )  # fmt: skip
    highs.run()
    deadline.check()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise NotCertified(f"the excess-demand program ended as: {highs.modelStatusToString(status)}")
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)
