"""Solve an allocation problem to a certified optimum, from nothing or from an earlier solution."""

import math

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.contingent.curves import TAIL_DEPTH
from exchange.engine.contingent.levels import values_by_levels
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.sims.arcs import NO_ARCS, ArcList
from exchange.engine.contingent.sims.indicator import IndicatorMatrix
from exchange.engine.contingent.sims.search import Search
from exchange.engine.contingent.sims.smoothing import Guess, approximate
from exchange.engine.contingent.solution import LOG_GAP_LIMIT, Solution
from exchange.engine.control import NO_DEADLINE, Deadline

_SMALL_PROBLEM_NODES = 40


def solve(problem: Problem, start: Solution | None = None, deadline: Deadline = NO_DEADLINE) -> Solution:
    """`start` may be the solution of any problem with as many agents and categories."""
    deadline.check()
    if not problem.live.any():
        return Solution(problem, NO_ARCS, np.zeros(0), problem.curves.log_dropout, NO_ARCS, 0).certified()
    is_small = _is_small(problem)
    if start is not None:
        search = search_from(problem, _resumed(problem, start))
        # After a large change the approximate start is quicker. Give the restart about as long as that would take.
        patience = math.inf if is_small else 150 + len(problem.curves) + len(problem.arcs) / 1_000
        # The old shortlist is usually enough, and then the certificate is the only pass over all arcs.
        for only_shortlist in (True, False):
            if not _finishes(search, deadline, patience, only_shortlist):
                break
            solution = _solution(problem, search)
            if (not only_shortlist or solution.certificate.log_gap <= LOG_GAP_LIMIT / 10) and solution.is_certified:
                return solution
    search = search_from(problem, highest_bidders(problem) if is_small else approximate(problem, deadline))
    _finishes(search, deadline, math.inf, only_shortlist=False)
    return _solution(problem, search).certified()


def optimal_values(problem: Problem, start: Solution | None = None, deadline: Deadline = NO_DEADLINE) -> Floats:
    """Each agent's value at an optimum, for callers that need no allocation."""
    values = None if _is_small(problem) else values_by_levels(problem, deadline)
    return solve(problem, start, deadline).values if values is None else values


def _is_small(problem: Problem) -> bool:
    return bool(len(problem.curves) + problem.live.sum() <= _SMALL_PROBLEM_NODES or problem.live.sum() <= 1)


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


def _finishes(search: Search, deadline: Deadline, patience: float, only_shortlist: bool) -> bool:
    for _ in search.steps(only_shortlist=only_shortlist):
        deadline.check()
        if search.matrix.changes > patience:
            return False
    return True


def _solution(problem: Problem, search: Search) -> Solution:
    arcs, flows = search.matrix.allocation()
    is_sated = search.log_marginal < problem.tail_log_value + TAIL_DEPTH / 2
    log_marginal = np.where(is_sated & problem.curves.stepped, -np.inf, search.log_marginal)
    impressions = _tidied(problem, arcs, np.where(search.units[arcs.agent] > 0, flows, 0))
    return Solution(problem, arcs, impressions, log_marginal, search.shortlist.arcs, search.matrix.changes)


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
