"""The lowest prices at which lines that share stock can all be filled."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Ints


class Bottleneck(NamedTuple):
    """Some stock that has too little for the lines that are confined to it."""

    impressions: int
    escape_micros: Ints
    """By line, the lowest price at which it has other stock too."""


def lowest_prices(
    ladders: Sequence[Sequence[int]], wanted: Ints, bottleneck_at: Callable[[list[int]], Bottleneck | None]
) -> list[int] | None:
    """Each line in turn comes down its ladder as far as the rest allow. None if the tops do not fill them.

    A test is a flow over all lines. The bottlenecks that failed tests find predict the rest, which saves most tests.
    """
    known: list[Bottleneck] = []

    def fills(prices: list[int]) -> bool:
        if _refuted(known, wanted, prices):
            return False
        if found := bottleneck_at(prices):
            known.append(found)
        return not found

    prices = [ladder[-1] for ladder in ladders]
    if not fills(prices):
        return None
    for line, ladder in enumerate(ladders):
        hoped = prices
        for later in range(line, len(ladders)):
            hoped = _lowered(hoped, later, ladders[later], lambda tried: not _refuted(known, wanted, tried))
        if fills(hoped):
            return hoped
        prices = _lowered(prices, line, ladder, fills)
    return prices


def _refuted(known: Sequence[Bottleneck], wanted: Ints, prices: list[int]) -> bool:
    paid = np.array(prices)
    return any(wanted[paid < escape_micros].sum() > impressions for impressions, escape_micros in known)


def _lowered(prices: list[int], line: int, ladder: Sequence[int], passes: Callable[[list[int]], bool]) -> list[int]:
    def at(cpm_micros: int) -> list[int]:
        return [*prices[:line], cpm_micros, *prices[line + 1 :]]

    return at(ladder[bisect_left(ladder, True, hi=len(ladder) - 1, key=lambda cpm_micros: passes(at(cpm_micros)))])
