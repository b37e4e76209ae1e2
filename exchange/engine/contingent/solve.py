"""Solve an allocation problem to a certified optimum, from nothing or from an earlier solution."""

import math

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.contingent.arcs import NO_ARCS, ArcList
from exchange.engine.contingent.curves import TAIL_DEPTH
from exchange.engine.contingent.indicator import IndicatorMatrix
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.search import Search
from exchange.engine.contingent.smoothing import Guess, approximate
from exchange.engine.contingent.solution import Solution
from exchange.engine.control import NO_DEADLINE, Deadline

_SMALL_PROBLEM_NODES = 40


def solve(problem: Problem, start: Solution | None = None, deadline: Deadline = NO_DEADLINE) -> Solution:
    """`start` may be the solution of any problem with as many agents and categories."""
    is_small = len(problem.curves) + problem.live.sum() <= _SMALL_PROBLEM_NODES or problem.live.sum() <= 1
    if start is not None:
        # After a large change the approximate start is quicker. Give the restart about as long as that would take.
        patience = math.inf if is_small else 150 + len(problem.curves) + len(problem.arcs) / 1_000
        if solution := _run(problem, _resumed(problem, start), deadline, patience):
            return solution
    guess = highest_bidders(problem) if is_small else approximate(problem, deadline)
    solution = _run(problem, guess, deadline, math.inf)
    assert solution is not None
    return solution


def highest_bidders(problem: Problem) -> Guess:
    """The papers' start, in which each category goes to the agent that values its first impression most."""
    return Guess(NO_ARCS, np.zeros(0), NO_ARCS, problem.curves.log_dropout)


def search_from(problem: Problem, guess: Guess) -> Search:
    arcs, weights = guess.arcs, guess.weights
    unheld = problem.live.copy()
    unheld[arcs.category] = False
    if unheld.any():
        arcs += problem.arcs.best_bidders(guess.log_marginal, np.flatnonzero(unheld))
        weights = np.append(weights, np.ones(unheld.sum()))
    matrix = IndicatorMatrix(problem.supply, len(problem.curves), arcs, weights)
    return Search(problem.arcs, problem.curves.with_tail(problem.tail_log_value), matrix, guess.shortlist)


def _resumed(problem: Problem, start: Solution) -> Guess:
    arcs, shortlist = start.matrix, start.shortlist
    if problem.arcs is not start.problem.arcs:
        arcs, shortlist = problem.arcs.look_up(arcs), problem.arcs.look_up(shortlist)
    usable = problem.live[arcs.category] & (arcs.coefficient > 0)
    return Guess(arcs[usable], start.impressions[usable], shortlist[shortlist.coefficient > 0], start.log_marginal)


def _run(problem: Problem, guess: Guess, deadline: Deadline, patience: float) -> Solution | None:
    deadline.check()
    if not problem.live.any():
        return Solution(problem, NO_ARCS, np.zeros(0), problem.curves.log_dropout, NO_ARCS, 0).certified()
    search, steps = search_from(problem, guess), 0
    for steps, _ in enumerate(search.steps(), 1):
        deadline.check()
        if steps > patience:
            return None
    arcs, flows = search.matrix.allocation()
    is_sated = search.log_marginal < problem.tail_log_value + TAIL_DEPTH / 2
    log_marginal = np.where(is_sated & problem.curves.stepped, -np.inf, search.log_marginal)
    impressions = _tidied(problem, arcs, np.where(search.units[arcs.agent] > 0, flows, 0))
    return Solution(problem, arcs, impressions, log_marginal, search.shortlist.arcs, steps).certified()


def _tidied(problem: Problem, arcs: ArcList, flows: Floats) -> Floats:
    """Give each category's rounding to its largest holder, and take back what lies past the end of a table."""
    left = problem.supply - np.bincount(arcs.category, flows, len(problem.supply))
    inexact = np.flatnonzero(left[arcs.category])
    inexact = inexact[np.argsort(-flows[inexact], kind="stable")]
    largest = inexact[np.unique(arcs.category[inexact], return_index=True)[1]]
    flows[largest] += left[arcs.category[largest]]
    units = np.bincount(arcs.agent, arcs.coefficient * flows, len(problem.curves))
    most = problem.curves.most_units
    useful: Floats = flows * np.divide(most, units, out=np.ones(len(units)), where=units > most)[arcs.agent]
    return useful
