"""Choosing the sets of goods for which it pays most to have a lot.

Squared error finds good splits but misjudges their worth: one stray impression in a lot of a million adds almost no
error, yet stops the whole lot from stating a good. So each node of the grown tree only proposes the goods that its
impressions share, and proposals are taken greedily by what they add to the value of the lots.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.noise import denoised, dot
from exchange.engine.supply.trees.signatures import Signatures

_SUPPLY_SEEN_WEIGHT = 0.1


@dataclass
class Choice:
    """A lot for the impressions of a region that satisfy all of `goods`, and no choice with a higher `score`."""

    region: int
    goods: frozenset[int]
    score: float
    needless_from: float = math.inf
    """The number of choices after which later ones have taken all that it had."""


def choose(
    signatures: Signatures, region_of: Ints, proposals: Sequence[Sequence[frozenset[int]]], max_lots: int
) -> tuple[list[Choice], list[int]]:
    """Choices in the order made, and the number of lots after each. They begin with each region's first proposal."""
    rows, traffic = signatures.sample
    score = _scorer(signatures)
    candidates = list(_candidates(signatures, rows, region_of[rows], proposals, score))
    current, owner = np.full(len(rows), -1.0), np.zeros(len(rows), np.int64)
    choices: list[Choice] = []
    held = np.zeros(len(candidates), np.int64)
    lots = [0]
    # Signatures outside the sample may need a region's first lot, even when none in the sample does.
    lasting = 0 if len(rows) == len(region_of) else len(proposals)

    def gain(choice: Choice, cover: Ints) -> float:
        return dot(traffic[cover], np.maximum(choice.score - current[cover], 0))

    def take(choice: Choice, cover: Ints) -> None:
        won = cover[current[cover] < choice.score]
        losers = owner[won[current[won] >= 0]]
        np.subtract.at(held, losers, 1)
        emptied = [loser for loser in set(losers.tolist()) if not held[loser] and loser >= lasting]
        current[won], owner[won], held[len(choices)] = choice.score, len(choices), len(won)
        choices.append(choice)
        for loser in emptied:
            choices[loser].needless_from = len(choices)
        lots.append(lots[-1] + 1 - len(emptied))

    for choice, cover in candidates:
        if choice.region == len(choices):
            take(choice, cover)
    # A gain can only fall, so a proposal whose fresh gain still leads the stale ones is the best.
    queue = [(-gain(*candidate), position) for position, candidate in enumerate(candidates)]
    heapq.heapify(queue)
    while queue and lots[-1] <= max_lots:
        position = heapq.heappop(queue)[1]
        if fresh := gain(*candidates[position]):
            if queue and fresh < -queue[0][0]:
                heapq.heappush(queue, (-fresh, position))
            else:
                take(*candidates[position])
    return choices, lots


def _scorer(signatures: Signatures) -> Callable[[frozenset[int], float], float]:
    """The worth of an impression in a lot that states some goods and has some floor. More goods always score more."""
    total = max(float(signatures.impressions.sum()), 1)
    mean_cpm = dot(signatures.impressions, signatures.worth_cpm) / total or math.inf
    prices: list[float] = signatures.prices.tolist()
    rarity = (total / np.maximum(signatures.supply, 1) / max(len(prices), 1)).tolist()
    # The nth good is the dearest with a chance of about 1/n.
    at_any_prices: list[float] = denoised(np.log1p(np.arange(len(prices) + 1.0))).tolist()

    def score(goods: frozenset[int], floor_cpm: float) -> float:
        at_known_prices = max([floor_cpm, *(prices[good] for good in goods)]) / mean_cpm
        seen = _SUPPLY_SEEN_WEIGHT * math.fsum(rarity[good] for good in goods)
        return at_any_prices[len(goods)] + at_known_prices + seen

    return score


def _candidates(
    signatures: Signatures,
    rows: Ints,
    region_of: Ints,
    proposals: Sequence[Sequence[frozenset[int]]],
    score: Callable[[frozenset[int], float], float],
) -> Iterator[tuple[Choice, Ints]]:
    """Each proposal, with the positions in `rows` that could join it."""
    for region, proposed in enumerate(proposals):
        members = np.flatnonzero(region_of == region)
        floor_cpm = float(signatures.floor_cpm[rows[members]].max(initial=0))
        distinct = list(dict.fromkeys(proposed))
        for goods, cover in zip(distinct, signatures.satisfying_all(rows[members], distinct), strict=True):
            yield Choice(region, goods, score(goods, floor_cpm)), members[cover]
