"""The shares of a single pool. A share, or under KL its logarithm, is `at_zero − fall × price`.

NumPy's cost per call exceeds the whole sum for the few bookings that most impressions match, so those have loops.
"""

import math
from collections.abc import Sequence

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.representative.objectives import Objective

FEW = 64
_MAX_ROUNDS = 100
_FULL_WITHIN = 1e-7


def few_shares(objective: Objective, lines: Sequence[tuple[float, float]], floor_cpm: float) -> list[float]:
    """Each line is `at_zero` and `fall`. Newton's method climbs to the price from below."""
    linear, exp = objective is Objective.L2, math.exp
    price = floor_cpm if linear else max(floor_cpm, *[at_zero / fall for at_zero, fall in lines])
    for _ in range(_MAX_ROUNDS):
        shares, taken, slope = [], 0.0, 0.0
        for at_zero, fall in lines:
            share = at_zero - fall * price
            if not linear:
                share = exp(share)
                slope += fall * share
            elif share > 0:
                slope += fall
            else:
                share = 0.0
            taken += share
            shares.append(share)
        if taken <= 1 + _FULL_WITHIN:
            break
        price += (taken - 1 if linear else taken * math.log(taken)) / slope
    return [share / taken for share in shares] if taken > 1 else shares


def many_shares(objective: Objective, at_zero: Floats, fall: Floats, floor_cpm: float) -> Floats:
    if objective is Objective.L2:
        # A sum of positive parts is the largest sum over the keenest few, so the price is the largest of their roots.
        keenest = (fall / at_zero).argsort()
        roots = (at_zero[keenest].cumsum() - 1) / fall[keenest].cumsum()
        return np.maximum(at_zero - fall * max(roots[roots.argmax()], floor_cpm), 0)
    alone = at_zero / fall
    price = max(alone[alone.argmax()], floor_cpm)
    for _ in range(_MAX_ROUNDS):
        shares: Floats = np.exp(at_zero - fall * price)
        taken = np.add.reduce(shares)
        if taken <= 1 + _FULL_WITHIN:
            break
        price += taken * math.log(taken) / shares.dot(fall)
    return shares / taken if taken > 1 else shares
