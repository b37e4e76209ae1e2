"""The paper's EXCESSDEMAND: a linear program that settles the ties with the least imbalance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.clearing.linear_program import LinearProgram
from exchange.engine.clearing.segments import TINY, reduce_runs
from exchange.engine.clearing.ties import Ties
from exchange.engine.control import Deadline
from exchange.engine.groups import sums
from exchange.engine.noise import best_of_each, uneven

_MISS_COST = 1e4
_STRAY_COST = 1e-3
"""Straying from a fair share is always better than an imbalance."""
_CLOSE_ENOUGH = 2e-8
_MOST_OPTIONS_AT_ONCE = 5_000


def least_imbalance(ties: Ties, targets: Floats, usable: Mask, deadline: Deadline, *, rough: bool = False) -> Floats:
    """The money on each option, such that items balance and each trader passes its target as nearly as can be.

    The answer is a vertex, so no more options are in use than there are traders and items. `rough` targets may be far
    from any that balance.
    """
    options = np.flatnonzero(usable)
    option_items, trader = ties.option_items[options], ties.option_trader[options]
    first_item = option_items.indices[option_items.indptr[:-1]]
    # Amounts span many orders of magnitude, so every row and column is measured in its own largest likely value.
    room = np.maximum(targets, (1 if rough else 1e-9) * ties.size)[trader]
    item_unit = np.minimum(ties.item_money - option_items.minimum(0).T @ room, option_items.maximum(0).T @ room)
    item_unit = np.maximum(item_unit, ties.item_money + TINY)
    strain = np.abs(option_items.data) / item_unit[option_items.indices]
    unit = np.minimum(room, 1 / reduce_runs(np.maximum, strain, option_items.indptr, TINY))
    trader_unit = np.maximum(np.minimum(ties.size, sums(trader, unit, len(targets))), targets + TINY)
    filled = unit / trader_unit[trader]
    # Many vertices are equally good. In even units the simplex method meets ties, and noise would pick its way.
    factors = uneven(len(unit) + len(trader_unit) + len(item_unit))
    unit, row_unit = unit * factors[: len(unit)], np.append(trader_unit, item_unit) * factors[len(unit) :]
    trader_unit = row_unit[: len(targets)]
    columns = (sparse.diags_array(1 / row_unit) @ ties.columns[:, options] @ sparse.diags_array(unit)).tocsc()

    due = np.append(targets, ties.item_money) / row_unit
    program = LinearProgram(due, due)
    misses = sparse.eye_array(len(due), len(targets), format="csc")
    strays = misses[:, np.flatnonzero(ties.may_idle)]
    program.add_columns(sparse.hstack([misses, -misses]), _MISS_COST)
    program.add_columns(strays, _STRAY_COST, (targets / trader_unit)[ties.may_idle])
    program.add_columns(-strays, _STRAY_COST, ((ties.size - targets) / trader_unit)[ties.may_idle])
    slacks = 2 * (len(targets) + strays.shape[1])

    # Mass ties offer far more options than a vertex needs. They join only as the duals ask for them.
    joined = np.arange(len(options))
    if len(options) <= _MOST_OPTIONS_AT_ONCE:
        program.add_columns(columns, 0.0)
    else:
        flow = _rounded_flow(ties, targets, options)
        main = best_of_each(trader, flow + filled / 2)
        widest = best_of_each(first_item, (targets[trader] + 1) * ties.selling[options])
        joined = np.unique(np.concatenate([np.flatnonzero(flow), main, widest]))
        program.add_columns(columns[:, joined], 0.0)
        main = main[filled[main] > 1e-6]
        program.start_from(slacks + np.searchsorted(joined, main), trader[main])
    while True:
        values, duals = program.solve(deadline)
        gain = columns.T @ duals
        gain[joined] = 0
        useful = np.flatnonzero(gain > 1e-7)
        if not len(useful) or values[:slacks].max(initial=0) < _CLOSE_ENOUGH:
            break
        joining = useful[best_of_each(first_item[useful], gain[useful])]
        program.add_columns(columns[:, joining], 0.0)
        joined = np.append(joined, joining)
    money = np.zeros(len(usable))
    money[options[joined]] = np.where(values[slacks:] > 1e-13, values[slacks:], 0) * unit[joined]
    return money


def _rounded_flow(ties: Ties, targets: Floats, options: Ints) -> Floats:
    """A maximum flow in whole units of money, which shows most of the options that the program will use."""
    option_items, trader, selling = ties.option_items[options], ties.option_trader[options], ties.selling[options]
    traders, items = len(targets), len(ties.item_money)
    basket = np.diff(option_items.indptr) > 1
    fixed = ties.item_money - option_items.T @ (basket * targets[trader])
    item = traders + option_items.indices[option_items.indptr[:-1]]
    source, sink, scale = traders + items, traders + items + 1, 2**30 / max(targets.max(), fixed.max())
    tail, head = np.where(selling, item, trader), np.where(selling, trader, item)
    edges: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
        (source, traders + np.arange(items), np.rint(fixed * scale)),
        (source, np.arange(ties.sellers, traders), np.rint(targets[ties.sellers :] * scale)),
        (np.arange(ties.sellers), sink, np.rint(targets[: ties.sellers] * scale)),
        (tail[~basket], head[~basket], 2**30),
    ]
    tails, heads, capacity = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in edges), strict=True))
    network = sparse.csr_array((capacity, (tails.astype(np.int32), heads.astype(np.int32))), shape=(sink + 1, sink + 1))
    flow = csgraph.maximum_flow(network.minimum(2**30).astype(np.int32), source, sink).flow
    return np.where(basket, 1.0, flow[tail, head])
