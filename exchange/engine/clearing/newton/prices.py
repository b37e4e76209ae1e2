"""Equilibrium prices by Newton tâtonnement."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.monitor import Monitor
from exchange.engine.clearing.newton.first_guess import first_guess
from exchange.engine.clearing.newton.interior_point import FULL_DAMPING, follow_path
from exchange.engine.clearing.newton.shortlist import Shortlist
from exchange.engine.clearing.newton.working_set import WorkingSet
from exchange.engine.groups import sums
from exchange.engine.noise import ranks

_MOST_EDGES = 4_000_000
"""Beyond this, choices that are far from the best are not even kept waiting, to save memory."""
_MOST_GUESSES = 4
_MOST_ITERATIONS = 250
_MOST_IDLE = 30
_GOALS = (1e-10, 1e-13)
_NEAR_TIE = 1e-8
_LAST_RESORT_ERROR = 1e-7
_WORTH_A_TRY = 1e-5
"""A last attempt that ends with less error than this still goes to the certificate."""
_PATIENCE = 5
_MARGIN_IN_ERRORS = 5
"""The shortlist's margin is taken to be this many times the error of the guess."""
_LIGHT_DAMPING = 0.1


def newton_prices(graph: Graph, start: Floats | None, monitor: Monitor) -> Iterator[Floats]:
    """Candidates for the price of each item. Later ones cost more work, and are for when the first is refused."""
    guess = first_guess(graph, start, monitor.deadline)
    margin = guess.margin if np.diff(graph.kind_items.indptr)[graph.lot_kind].sum() > _MOST_EDGES else np.inf
    guesses, price_error = [guess.prices], guess.margin / _MARGIN_IN_ERRORS
    while True:
        shortlist = Shortlist(graph, guesses, margin * len(guesses) ** 2 if len(guesses) < _MOST_GUESSES else np.inf)
        edges, reached = WorkingSet(shortlist.network, guess.appeal(shortlist.network)), guesses[-1]
        # Each attempt goes on from the best prices of the last, and with the edges that it called in.
        for damping in (0, _LIGHT_DAMPING, FULL_DAMPING):
            reached = yield from _attempt(shortlist, edges, reached, price_error, damping, _MOST_IDLE, monitor)
            if not (holds := shortlist.holds(reached)):
                break
        if holds or len(guesses) == _MOST_GUESSES:
            break
        guesses.append(reached)
    everything = Shortlist(graph, [guess.prices], np.inf)
    yield from _attempt(everything, WorkingSet(everything.network), guess.prices, 1, FULL_DAMPING, np.inf, monitor)


def _attempt(
    shortlist: Shortlist,
    edges: WorkingSet,
    guess: Floats,
    price_error: float,
    damping: float,
    most_idle: float,
    monitor: Monitor,
) -> Generator[Floats, None, Floats]:
    """Yields ever more exact prices, and returns the best. It ends after `most_idle` iterations with no progress."""
    graph, goals, errors = shortlist.graph, list(_GOALS), []
    tolerable = _LAST_RESORT_ERROR if damping >= FULL_DAMPING else _NEAR_TIE
    best, least, idle = np.log(guess), np.full(2, np.inf), 0
    for at in islice(follow_path(edges, best, price_error, damping), _MOST_ITERATIONS):
        errors.append(error := at.error)
        if not np.isfinite(error) or idle > most_idle:
            break
        monitor.iterated(imbalance := at.imbalance())
        gains = np.array([imbalance, error]) < least / 2
        least, idle = np.where(gains, [imbalance, error], least), 0 if gains.any() else idle + 1
        best = at.point.log_price if gains.any() else best
        # Prices that differ by less than the network's regularisation part very slowly. They may as well be tied.
        stalled = len(errors) > _PATIENCE and errors[-_PATIENCE] / 2 < error < tolerable
        if error < goals[0] or stalled:
            best = at.point.log_price
            if not shortlist.holds(found := np.exp(best)):
                break
            goal = goals.pop(0)
            yield _snapped(graph, found, 10 * max(goal, error) if goals else 10 * goal)
            if not goals:
                break
            errors.clear()
    if damping >= FULL_DAMPING and least[1] < _WORTH_A_TRY:
        yield from (_snapped(graph, np.exp(best), tolerance) for tolerance in (least[1] / 10, least[1], 10 * least[1]))
    return graph.canonical(np.exp(best))


def _snapped(graph: Graph, prices: Floats, tolerance: float) -> Floats:
    """Canonical prices in which values that differ only by the solver's error are exactly equal.

    One that is as near to a floor or to a round number becomes it, or rounding up would add a whole tick.
    """
    prices = graph.canonical(prices)
    floors = np.unique(graph.lot_floor)
    values, position = np.unique(np.concatenate([prices, floors]), return_inverse=True)
    run = ranks(values, tolerance)
    common = sums(run, values, 0) / np.bincount(run)
    common = np.where(np.abs(common.round(4) - common) <= tolerance * common, common.round(4), common)
    common[run[position[len(prices) :]]] = floors
    return graph.canonical(common[run[position[: len(prices)]]])
