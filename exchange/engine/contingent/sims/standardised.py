"""The one-category problem, to which standardisation reduces every component."""

from bisect import bisect_left

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.curves import Curves, fall_at, risk_tolerance, units_at

_ROUNDING = 1e-14
_SAME_LOG_VALUE = 1e-12
_MAX_NEWTON_STEPS = 200


def share_out(curves: Curves, agents: Ints, log_cost: Floats, supply: float, held: Floats) -> tuple[float, Floats]:
    """The log price of a standard good at which `agents` take all of `supply`, and the units that each takes.

    One unit costs an agent `exp(log_cost)` of the good. Of several such prices this is the lowest. Agents that are
    indifferent stay as near as they can to `held`, which has an entry for every agent of `curves`.
    """
    cost = np.exp(log_cost)
    if curves.all_exponential:
        return _among_exponential(curves.log_dropout[agents] - log_cost, cost, supply)
    stepped = curves.stepped[agents]
    smooth = _Smooth(curves, agents[~stepped], log_cost[~stepped])
    if not stepped.any():
        return smooth.share_out(supply)

    rows, step_cost = curves.step_row[agents[stepped]], cost[stepped]
    step_price, step_units = curves.step_log_value[rows] - log_cost[stepped, None], curves.step_units[rows]
    order = np.argsort(-step_price, axis=None)
    prices, taken = step_price.ravel()[order], (step_units * step_cost[:, None]).ravel()[order].cumsum()
    # The last step of every row is endless, so some step always exhausts the supply.
    last = bisect_left(
        range(len(order)), True, key=lambda k: taken[k] + smooth.demand(prices.item(k)) > supply * (1 + _ROUNDING)
    )
    log_price = float(prices[last])
    band = _SAME_LOG_VALUE + 1e-15 * abs(log_price)
    least = np.where(step_price > log_price + band, step_units, 0).sum(axis=1)
    left = supply - least @ step_cost

    units = np.empty(len(agents))
    if smooth.demand(log_price) > max(left, 0):
        log_price, units[~stepped] = smooth.share_out(max(left, 0))
        units[stepped] = least
        return min(log_price, float(prices[prices > prices[last] + band].min(initial=np.inf))), units
    units[~stepped] = smooth.units(log_price)
    left = max(left - units[~stepped] @ smooth.cost, 0)
    room = np.where(np.abs(step_price - log_price) <= band, step_units, 0).sum(axis=1) * step_cost
    wish = (held[agents[stepped]] - least) * step_cost
    units[stepped] = least + _divide(left, wish, np.minimum(room, left)) / step_cost
    return log_price, units


def _divide(total: float, wish: Floats, room: Floats) -> Floats:
    """Parts of `total`, each within its room and near its wish."""
    parts: Floats = np.clip(wish, 0, room)
    missing = total - float(parts.sum())
    if missing < 0:
        return parts * (total / float(parts.sum()))
    spare = room - parts
    return parts + spare * min(1.0, missing / spare.sum()) if spare.any() else parts


def _among_exponential(log_dropout: Floats, cost: Floats, supply: float) -> tuple[float, Floats]:
    """Demand is linear in the log price, so solve, leave out the agents that drop out, and solve again."""
    top = log_dropout.max()
    behind = top - log_dropout
    while True:
        fall = (supply + cost @ behind) / cost.sum()
        out = behind > fall
        if not cost @ out:
            return float(top - fall), np.maximum(fall - behind, 0)
        cost = np.where(out, 0, cost)


class _Smooth:
    def __init__(self, curves: Curves, agents: Ints, log_cost: Floats) -> None:
        self.log_dropout = curves.log_dropout[agents] - log_cost
        self.growth, self.base, self.cost = curves.growth[agents], curves.base[agents], np.exp(log_cost)

    def units(self, log_price: float) -> Floats:
        return units_at(np.maximum(self.log_dropout - log_price, 0), self.growth, self.base)

    def demand(self, log_price: float) -> float:
        return float(self.units(log_price) @ self.cost) if len(self.cost) else 0.0

    def share_out(self, supply: float) -> tuple[float, Floats]:
        if not self.growth.any():
            return _among_exponential(self.log_dropout, self.cost, supply)
        top = self.log_dropout.max()
        behind = top - self.log_dropout
        # Demand is convex in the fall, so Newton's method descends to the root from where one agent takes it all.
        fall = (behind + fall_at(supply / self.cost, self.growth, self.base)).min()
        for _ in range(_MAX_NEWTON_STEPS):
            units = units_at(np.maximum(fall - behind, 0), self.growth, self.base)
            slope = risk_tolerance(units, self.growth, self.base) * (behind <= fall)
            step = (units @ self.cost - supply) / (slope @ self.cost)
            if step <= 1e-13 * fall:
                break
            fall = max(fall - step, 0.0)
        return float(top - fall + step), np.maximum(units - step * slope, 0)
