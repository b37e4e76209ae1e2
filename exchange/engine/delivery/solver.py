"""The maximally representative allocation, or the one that falls least short when not all can be delivered."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Mask
from exchange.engine.control import NO_DEADLINE, Deadline
from exchange.engine.delivery.dual import Dual
from exchange.engine.delivery.problem import DeliveryProblem, DeliverySolution
from exchange.engine.representative.ascent import maximise
from exchange.errors import NotCertified

TOLERANCE = 1e-6
"""A result is refused unless every contract is this close to its optimality condition, relative to its goal."""

_AIM = 1e-9
_ROUGH_AIM = 1e-2
_PENALTY_MULTIPLE = 100
_PENALTY_GROWTH = 10
_MAX_PENALTY_RISES = 8


def solve_delivery(problem: DeliveryProblem, deadline: Deadline = NO_DEADLINE) -> DeliverySolution:
    active = (problem.goal > 0) & (problem.reach > 0)
    values = np.where(problem.goal > 0, _opening_penalty(problem), 0.0)
    error = 0.0
    if active.any():
        values[active], error = _values(_restricted(problem, active, problem.supply > 0)[0], deadline)
    if not error <= TOLERANCE:
        raise NotCertified(
            f"the plan misses its optimality conditions by {error:.1e} of a goal; "
            "bring priorities, floors and penalties closer together in size"
        )
    return _solution(problem, values, error)


def _restricted(problem: DeliveryProblem, contracts: Mask, pools: Mask) -> tuple[DeliveryProblem, Mask]:
    """The problem for `contracts` on those of `pools` that they can use, and which pools those are."""
    rates = problem.rates if contracts.all() else problem.rates[:, contracts]
    pools = pools & (np.diff(rates.indptr) > 0)
    part = replace(
        problem,
        supply=problem.supply[pools],
        floor_cpm=problem.floor_cpm[pools],
        goal=problem.goal[contracts],
        priority=problem.priority[contracts],
        rates=rates if pools.all() else rates[pools],
        penalty_cpm=problem.penalty_cpm[contracts],
        supply_uncertainty=problem.supply_uncertainty[contracts],
    )
    return part, pools


def _opening_penalty(problem: DeliveryProblem) -> Floats:
    """Stated penalties, and for the rest one that is the same for all, so that the total shortfall is least."""
    stated = np.isfinite(problem.penalty_cpm)
    size = problem.priority.max(initial=0) + problem.floor_cpm.max(initial=0)
    return np.where(stated, problem.penalty_cpm, _PENALTY_MULTIPLE * size + problem.penalty_cpm[stated].max(initial=0))


def _values(problem: DeliveryProblem, deadline: Deadline) -> tuple[Floats, float]:
    penalty = _opening_penalty(problem)
    values = np.asarray(problem.rates.sign().T @ (problem.supply * problem.floor_cpm)) / problem.reach
    # Priorities far below the other prices make the dual nearly piecewise linear, so approach them from above.
    softness = max(np.ptp(problem.floor_cpm), problem.priority.max()) / 10
    while softness > problem.priority.min():
        softened = Dual(problem, np.maximum(problem.priority, softness))
        values = maximise(softened.bounded_by(penalty), values, _ROUGH_AIM, deadline).position
        softness /= 5
    dual = Dual(problem, problem.priority)
    program = dual.bounded_by(penalty)
    point = maximise(program, values, _AIM, deadline)
    unstated = np.isinf(problem.penalty_cpm)
    trend = point.position / penalty
    for _ in range(0 if problem.supply_uncertainty.any() else _MAX_PENALTY_RISES):
        missing = np.where(unstated, np.maximum(point.gradient, 0), 0)
        if _is_least(problem, missing, np.where(unstated, trend, 0)):
            break
        rise = np.where(unstated, penalty * (_PENALTY_GROWTH - 1), 0)
        higher = dual.bounded_by(penalty + rise)
        start = point.position + rise.max() * np.where(missing > _AIM * problem.goal, 1, np.round(trend, 2))
        best = maximise(higher, start, _AIM, deadline)
        if higher.error(best) > TOLERANCE:  # Prices this high have no digits left for the shares.
            break
        trend = np.clip((best.position - point.position) / rise.max(), 0, 1)
        program, point, penalty = higher, best, penalty + rise
    return point.position, program.error(point)


def _is_least(problem: DeliveryProblem, missing: Floats, trend: Floats) -> bool:
    """Whether no allocation misses less in all. Any weights from 0 to 1 on the contracts prove a bound."""
    short = missing > 100 * _AIM * problem.goal
    if not short.any():
        return True
    rates = problem.rates
    for weight in (trend > 0.5).astype(np.float64), trend:
        best_use = np.maximum.reduceat(rates.data * weight[rates.indices], rates.indptr[:-1])
        unavoidable = problem.goal @ weight - problem.supply @ best_use
        if missing.sum() - unavoidable <= 1e-7 * problem.goal[short].min() + 10 * _AIM * (problem.goal @ weight):
            return True
    return False


def _solution(problem: DeliveryProblem, values: Floats, error: float) -> DeliverySolution:
    wanting = problem.goal > 0
    prices, delivered = problem.floor_cpm.copy(), np.zeros_like(problem.goal)
    shares = np.zeros(problem.rates.nnz)
    part, pools = _restricted(problem, wanting, np.ones(len(prices), bool))
    if pools.any():
        dual = Dual(part, part.priority)
        prices[pools], lifts = dual.prices_and_lifts(values[wanting])
        claims = dual.claims
        # Rounding must never hand out more than a pool holds.
        lifts /= np.repeat(np.maximum(claims.total(claims.even_share * lifts), 1), claims.per_pool)
        shares[wanting[problem.rates.indices]] = claims.even_share * lifts
        delivered[wanting] = dual.delivered(lifts)
    missing = problem.goal - delivered
    matrix = sparse.csr_array((shares, problem.rates.indices, problem.rates.indptr), problem.rates.shape)
    return DeliverySolution(
        values, prices, matrix, delivered, np.where(missing > TOLERANCE * problem.goal, missing, 0), error
    )
