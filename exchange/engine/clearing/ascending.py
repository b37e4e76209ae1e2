"""The paper's ascending tâtonnement: from one step, raise every over-demanded item by a step until none is left."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Mask
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.linear_program import LinearProgram
from exchange.engine.clearing.monitor import Monitor
from exchange.engine.clearing.ties import Ties, find_ties
from exchange.engine.control import Deadline
from exchange.engine.noise import RELATIVE_NOISE
from exchange.errors import NotCertified

MAX_ROUNDS = 50_000
_FINEST_SHARE = 1e-3
_TRACE = 1e-9
"""With this share of extra stock, a set whose demand exactly equals its supply is never named as short."""


def ascend(graph: Graph, step: float, monitor: Monitor) -> Ties:
    """The ties at the final prices, with the stock that is left over taken out of them."""
    floor_steps = np.maximum(np.ceil(graph.lot_floor / step * (1 - 1e-12)), 1)
    on_grid = replace(graph, lot_floor=floor_steps)
    steps = np.ones(graph.items)
    for _ in range(MAX_ROUNDS):
        steps = on_grid.canonical(steps)
        stride = _strides(steps)
        # A buyer overlooks less than a stride, or one who is torn between two items would drive both up in turn.
        # A cap is often exactly one stride away, and the last digit of a logarithm must not decide whether it binds.
        ties = find_ties(graph, steps * step, np.log1p(stride / steps) * (1 - RELATIVE_NOISE))
        short, shortage = _over_demanded(ties, monitor.deadline)
        monitor.iterated(shortage / graph.buyers.budget.sum())
        if not short.any():
            return _without_surplus(ties, monitor.deadline)
        steps = np.where(short, (steps // stride + 1) * stride, steps)
    raise NotCertified(f"prices were still rising after {MAX_ROUNDS:,} rounds; use a larger step, or newton")


def _strides(steps: Floats) -> Floats:
    """How many steps each price rises by: one, until it is so high that more are no coarser than the lowest's one.

    Powers of two keep all prices on one grid, so that two that meet can tie.
    """
    share = min(_FINEST_SHARE, 1 / steps.min()) if len(steps) else _FINEST_SHARE
    strides: Floats = np.exp2(np.floor(np.log2(np.maximum(steps * share, 1))))
    return strides


def _program(ties: Ties, extra_stock: float) -> tuple[LinearProgram, float]:
    """Rows for traders and items, in which sellers may keep any surplus, and the unit of money that they use."""
    unit = float(np.exp(np.log(ties.size).mean())) if len(ties.size) else 1.0
    is_seller = np.arange(len(ties.size)) < ties.sellers
    least, most = np.where(ties.may_idle | is_seller, 0, ties.size), ties.size * (1 + extra_stock * is_seller)
    return LinearProgram(np.append(least, ties.item_money) / unit, np.append(most, ties.item_money) / unit), unit


def _over_demanded(ties: Ties, deadline: Deadline) -> tuple[Mask, float]:
    """The items that the duals of the least total shortage name, and that shortage in money."""
    traders, items = len(ties.size), len(ties.item_money)
    program, unit = _program(ties, _TRACE)
    program.add_columns(sparse.eye_array(traders + items, items, k=-traders, format="csc"), 1.0)
    program.add_columns(ties.columns, 0.0)
    values, duals = program.solve(deadline)
    shortage = float(values[:items].sum())
    wanted = np.bincount(ties.option_items.indices, minlength=items) > 0
    return (duals[traders:] > 0.5 + RELATIVE_NOISE) & wanted & (shortage > 0), shortage * unit


def _without_surplus(ties: Ties, deadline: Deadline) -> Ties:
    """Sell as much as possible of the stock that is above its floor, and shrink its groups to that."""
    must_sell = ~ties.may_idle & (np.arange(len(ties.size)) < ties.sellers)
    program, unit = _program(ties, 2 * _TRACE)
    program.add_columns(ties.columns, -must_sell[ties.option_trader].astype(float))
    sold = np.maximum(ties.by_trader(program.solve(deadline)[0]) * unit, 1e-12 * ties.size)
    return replace(ties, size=np.where(must_sell, sold, ties.size))
