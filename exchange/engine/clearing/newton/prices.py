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
from exchange.engine.groups import sums
from exchange.engine.noise import ranks

_MOST_GUESSES = 4
_MOST_ITERATIONS = 250
_GOALS = (1e-10, 1e-13)
_NEAR_TIE = 1e-8
_LAST_RESORT_ERROR = 1e-7
_PATIENCE = 5
_MARGIN_IN_ERRORS = 5
"""The shortlist's margin is taken to be this many times the error of the guess."""
_LIGHT_DAMPING = 0.1


def newton_prices(graph: Graph, start: Floats | None, monitor: Monitor) -> Iterator[Floats]:
    """Candidates for the price of each item. Later ones cost more work, and are for when the first is refused."""
    guess, margin = first_guess(graph, start, monitor.deadline)
    guesses = [guess]
    while len(guesses) <= _MOST_GUESSES:
        shortlist = Shortlist(graph, guesses, margin * len(guesses) ** 2)
        better = yield from _attempt(shortlist, guesses[-1], margin / _MARGIN_IN_ERRORS, 0, monitor)
        if better is None:
            break
        guesses.append(better)
    everything = Shortlist(graph, [guess], np.inf)
    for damping in (_LIGHT_DAMPING, FULL_DAMPING):
        yield from _attempt(everything, guess, 1.0, damping, monitor)


def _attempt(
    shortlist: Shortlist, guess: Floats, price_error: float, damping: float, monitor: Monitor
) -> Generator[Floats, None, Floats | None]:
    """Yields ever more exact prices. Returns a better guess if the shortlist proves too short."""
    graph, goals, errors = shortlist.graph, list(_GOALS), []
    tolerable = _LAST_RESORT_ERROR if damping >= FULL_DAMPING else _NEAR_TIE
    for at in islice(follow_path(shortlist.network, np.log(guess), price_error, damping), _MOST_ITERATIONS):
        errors.append(error := at.error())
        if not np.isfinite(error):
            break
        monitor.iterated(at.imbalance())
        # Prices that differ by less than the network's regularisation part very slowly. They may as well be tied.
        stalled = len(errors) > _PATIENCE and errors[-_PATIENCE] / 2 < error < tolerable
        if error < goals[0] or stalled:
            found = np.exp(at.point.log_price)
            if not shortlist.holds(found):
                return graph.canonical(found)
            goal = goals.pop(0)
            yield _snapped(graph, found, 10 * max(goal, error) if goals else 10 * goal)
            if not goals:
                break
            errors.clear()
    return None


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
