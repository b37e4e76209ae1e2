"""Vickrey-Clarke-Groves payments: a buyer pays the value that its presence costs everybody else."""

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.contingent.solution import Solution
from exchange.engine.contingent.solve import optimal_values
from exchange.engine.control import NO_DEADLINE, Deadline, Progress, no_progress


def vcg_payments(solution: Solution, deadline: Deadline = NO_DEADLINE, progress: Progress = no_progress) -> Floats:
    """One payment per buyer. All of a buyer's substitution sets leave together, so it never bids against itself."""
    problem = solution.problem
    values = problem.by_buyer(solution.values)
    payments = np.zeros(problem.buyers)
    for buyer in np.flatnonzero(values):
        progress(buyer / problem.buyers, "Pricing each buyer")
        others = optimal_values(problem.without(buyer), solution, deadline)
        payments[buyer] = (others - solution.values)[problem.owner != buyer].sum()
    # Only rounding can put a payment outside these bounds.
    return np.clip(payments, 0, values)


def externality(solution: Solution, buyer: int, received: Floats, deadline: Deadline = NO_DEADLINE) -> float:
    """What the others would have made of the impressions that a buyer `received` of each category.

    This is the VCG payment when those are its optimal share. When dispatch gave it more or fewer, it pays for what it
    got, at least their floors, and nothing for dispatch's errors among the others.
    """
    others = solution.problem.without(buyer)
    with_all = optimal_values(others, solution, deadline)
    with_rest = optimal_values(others.with_supply(np.maximum(others.supply - received, 0)), solution, deadline)
    return max(0.0, float((with_all - with_rest).sum()))
