"""Cutting a tree back to the lots that keep the most value.

Squared error finds good splits but misjudges their worth: one stray impression in a lot of a million adds almost no
error, yet stops the whole lot from stating a good. So the tree is pruned by what its lots could really earn.
"""

import math
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.supply.growth import Node
from exchange.engine.supply.lots import shared_columns
from exchange.engine.supply.signatures import Signatures
from exchange.engine.supply.zones import sums

_SUPPLY_SEEN_WEIGHT = 0.1


@dataclass(frozen=True)
class _Lot:
    """A node, taken as one lot."""

    goods: frozenset[int]
    """Those that all of its impressions satisfy."""
    shown: frozenset[int]
    """Those of `goods` whose heaviest signature it holds."""
    impressions: float
    impressions_per_good: float
    """Each impression divided by the number of goods that it satisfies."""
    floor_cpm: float

    def joined(self, other: "_Lot") -> "_Lot":
        goods = self.goods & other.goods
        return _Lot(
            goods,
            (self.shown | other.shown) & goods,
            self.impressions + other.impressions,
            self.impressions_per_good + other.impressions_per_good,
            self.floor_cpm,
        )


def prune(nodes: list[Node], signatures: Signatures, max_lots: int) -> set[int]:
    """The positions of the nodes that stay split. No other choice of at most `max_lots` leaves is worth more."""
    leaves = (len(nodes) + 1) // 2
    if leaves <= max_lots and leaves == np.count_nonzero(signatures.impressions) == len(signatures.impressions):
        return {position for position, node in enumerate(nodes) if node.children}
    values = _values_as_lots(nodes, signatures)
    # best[n][k] is the most that the subtree at n is worth with k splits, yes_splits[n][k - 1] of them on its yes side.
    best: dict[int, Floats] = {}
    yes_splits: dict[int, Ints] = {}
    for position in reversed(range(len(nodes))):
        best[position] = np.array([values[position]])
        if nodes[position].children:
            yes, no = map(best.pop, nodes[position].children)
            split, yes_splits[position] = _best_shares(yes, no, max_lots - 1)
            best[position] = np.concatenate([best[position], split])

    kept = set()
    pending = [(0, int(np.argmax(best[0] >= best[0].max() * (1 - 1e-13))))]
    while pending:
        position, splits = pending.pop()
        if splits:
            kept.add(position)
            on_yes = int(yes_splits[position][splits - 1])
            pending += zip(nodes[position].children, (on_yes, splits - 1 - on_yes), strict=True)
    return kept


def _best_shares(yes: Floats, no: Floats, limit: int) -> tuple[Floats, Ints]:
    """For each k below `limit`, the greatest yes[i] + no[k - i], and its i."""
    if len(yes) > len(no):
        totals, no_share = _best_shares(no, yes, limit)
        return totals, np.arange(len(totals)) - no_share
    if len(yes) == 1:
        return (yes[0] + no)[:limit], np.zeros(min(len(no), limit), np.int64)
    totals = np.full(min(len(yes) + len(no) - 1, limit), -np.inf)
    share = np.zeros(len(totals), np.int64)
    for splits, value in enumerate(yes[:limit].tolist()):
        window = slice(splits, splits + len(no))
        candidates = value + no[: len(totals) - splits]
        share[window][candidates > totals[window]] = splits
        np.maximum(totals[window], candidates, out=totals[window])
    return totals, share


def _values_as_lots(nodes: list[Node], signatures: Signatures) -> list[float]:
    """What each node would be worth as one lot, as a sum of four shares of what keeping every cell apart would give."""
    total, goods = max(signatures.impressions.sum(), 1), max(len(signatures.goods), 1)
    value = signatures.impressions @ signatures.worth_cpm or math.inf
    prices, rarity = signatures.prices.tolist(), (1 / np.maximum(signatures.supply, 1)).tolist()
    lots = _leaves_as_lots(nodes, signatures)
    values = [0.0] * len(nodes)
    for position in reversed(range(len(nodes))):
        if children := nodes[position].children:
            lots[position] = lots.pop(children[0]).joined(lots.pop(children[1]))
        lot = lots[position]
        at_any_prices = lot.impressions_per_good * len(lot.goods) / total
        at_known_prices = lot.impressions * max([lot.floor_cpm, *(prices[good] for good in lot.goods)]) / value
        supply_seen = lot.impressions * math.fsum(rarity[good] for good in lot.goods) / goods
        goods_seen = len(lot.shown) / goods
        values[position] = at_any_prices + at_known_prices + _SUPPLY_SEEN_WEIGHT * supply_seen + goods_seen
        if nodes[position].floor_above_cpm is not None:
            values[position] = -math.inf
    return values


def _leaves_as_lots(nodes: list[Node], signatures: Signatures) -> dict[int, _Lot]:
    leaves = {position: node.signatures for position, node in enumerate(nodes) if node.signatures is not None}
    leaf = np.zeros(len(signatures.impressions), np.int64)
    for position, rows in leaves.items():
        leaf[rows] = position
    goods = shared_columns(leaf, len(nodes), signatures.satisfies)
    heaviest_at = np.where(signatures.supply > 0, leaf[signatures.heaviest], -1).tolist()
    impressions = sums(leaf, signatures.impressions, len(nodes)).tolist()
    satisfied = np.maximum(np.diff(signatures.satisfies.indptr), 1)
    per_good = sums(leaf, signatures.impressions / satisfied, len(nodes)).tolist()
    return {
        position: _Lot(
            frozenset(goods[position]),
            frozenset(good for good in goods[position] if heaviest_at[good] == position),
            impressions[position],
            per_good[position],
            float(signatures.floor_cpm[rows[0]]),
        )
        for position, rows in leaves.items()
    }
