"""Equilibrium prices by Newton tâtonnement."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.clearing.graph import Graph
from exchange.engine.clearing.interior import follow_path
from exchange.engine.clearing.rough import rough_prices
from exchange.engine.clearing.shortlist import Shortlist
from exchange.engine.clearing.watch import Watch
from exchange.engine.groups import sums

_MOST_GUESSES = 4
_MOST_ITERATIONS = 250
_GOALS = (1e-10, 1e-13)
_NEAR_TIE = 1e-8
_PATIENCE = 5


def newton_prices(graph: Graph, start: Floats | None, watch: Watch) -> Iterator[Floats]:
    """Candidates for the price of each item. Later ones cost more work, and are for when the first is refused."""
    guess, doubt = rough_prices(graph, start, watch.deadline)
    guesses = [guess]
    while len(guesses) <= _MOST_GUESSES:
        shortlist = Shortlist(graph, guesses, doubt * len(guesses) ** 2)
        better = yield from _attempt(shortlist, guesses[-1], doubt / 5, 0, watch)
        if better is None:
            break
        guesses.append(better)
    everything = Shortlist(graph, [guess], np.inf)
    for caution in (0.1, 0.5):
        yield from _attempt(everything, guess, 1.0, caution, watch)


def _attempt(
    shortlist: Shortlist, guess: Floats, spread: float, caution: float, watch: Watch
) -> Generator[Floats, None, Floats | None]:
    """Yields ever more exact prices. Returns a better guess if the shortlist proves too short."""
    graph, goals, errors = shortlist.graph, list(_GOALS), []
    for at in islice(follow_path(shortlist.network, np.log(guess), spread, caution), _MOST_ITERATIONS):
        errors.append(error := at.error())
        if not np.isfinite(error):
            break
        watch.iterated(at.imbalance())
        # Prices that differ by less than the network's least slack part very slowly. They may as well be tied.
        stalled = len(errors) > _PATIENCE and errors[-_PATIENCE] / 2 < error < _NEAR_TIE
        if error < goals[0] or stalled:
            found = np.exp(at.point.item_level)
            if not shortlist.holds(found):
                return graph.canonical(found)
            goal = goals.pop(0)
            yield _settled(graph, found, 10 * max(goal, error) if goals else 10 * goal)
            if not goals:
                break
            errors.clear()
    return None


def _settled(graph: Graph, prices: Floats, tolerance: float) -> Floats:
    """Canonical prices in which values that differ only by the solver's error are exactly equal.

    One that is as near to a floor or to a round number becomes it, or rounding up would add a whole tick.
    """
    prices = graph.canonical(prices)
    floors = np.unique(graph.lot_floor)
    values, position = np.unique(np.concatenate([prices, floors]), return_inverse=True)
    run = np.concatenate([[0], np.cumsum(values[1:] > values[:-1] * (1 + tolerance))])
    common = sums(run, values, 0) / np.bincount(run)
    common = np.where(np.abs(common.round(4) - common) <= tolerance * common, common.round(4), common)
    common[run[position[len(prices) :]]] = floors
    return graph.canonical(common[run[position[: len(prices)]]])
