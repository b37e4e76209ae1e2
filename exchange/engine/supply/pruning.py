"""Cutting a tree back to the lots that keep the most value.

Squared error finds good splits but misjudges their worth: one stray impression in a lot of a million adds almost no
error, yet stops the whole lot from stating a good. So the tree is pruned by what its lots could really earn.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.supply.growth import Node, leaf_of
from exchange.engine.supply.lots import shared_columns
from exchange.engine.supply.reveal import reveal
from exchange.engine.supply.signatures import Signatures
from exchange.engine.supply.zones import sums

_SUPPLY_SEEN_WEIGHT = 0.1


@dataclass(frozen=True)
class _Lot:
    """A node, taken as one lot."""

    goods: frozenset[int]
    """Those that all of its impressions satisfy."""
    impressions: float
    impressions_per_good: float
    """Each impression divided by the number of goods that it satisfies."""
    floor_cpm: float

    def joined(self, other: "_Lot") -> "_Lot":
        return _Lot(
            self.goods & other.goods,
            self.impressions + other.impressions,
            self.impressions_per_good + other.impressions_per_good,
            self.floor_cpm,
        )


def prune(nodes: list[Node], signatures: Signatures, max_lots: int) -> list[Node]:
    """The best tree of at most `max_lots` leaves, up to half of which may go to showing goods that would be unseen."""
    leaves = (len(nodes) + 1) // 2
    if leaves <= max_lots and leaves == np.count_nonzero(signatures.impressions) == len(signatures.impressions):
        return nodes
    worth, yes_splits = _best_subtrees(nodes, _values_as_lots(nodes, signatures), max_lots)
    least_lots = max(int(np.argmax(np.isfinite(worth))) + 1, (max_lots + 1) // 2)
    lots = max_lots
    while True:
        splits = int(np.argmax(worth >= worth[:lots].max() * (1 - 1e-13)))
        pruned = _cut_back(nodes, yes_splits, splits)
        unseen = reveal(pruned, signatures, max_lots - splits - 1)
        if not unseen or lots == least_lots:
            return pruned
        lots = max(least_lots, min(lots, splits + 1) - 2 * unseen)


def _best_subtrees(nodes: list[Node], values: list[float], max_lots: int) -> tuple[Floats, dict[int, Ints]]:
    """The most that the tree is worth with each number of splits, and how each node then shares them out.

    A node that has k splits to spend, its own included, gives `yes_splits[node][k - 1]` to its yes side.
    """
    best: dict[int, Floats] = {}
    yes_splits: dict[int, Ints] = {}
    for position in reversed(range(len(nodes))):
        best[position] = np.array([values[position]])
        if nodes[position].children:
            yes, no = map(best.pop, nodes[position].children)
            split, yes_splits[position] = _best_shares(yes, no, max_lots - 1)
            best[position] = np.concatenate([best[position], split])
    return best[0], yes_splits


def _cut_back(nodes: list[Node], yes_splits: dict[int, Ints], splits: int) -> list[Node]:
    pruned: list[Node] = []
    queue = [(0, splits)]
    for position, remaining in queue:
        if remaining:
            on_yes = int(yes_splits[position][remaining - 1])
            pruned.append(replace(nodes[position], children=[len(queue), len(queue) + 1]))
            queue += zip(nodes[position].children, (on_yes, remaining - 1 - on_yes), strict=True)
        else:
            below = [nodes[position]]
            for node in below:
                below += [nodes[child] for child in node.children]
            pruned.append(Node(np.concatenate([node.signatures for node in below if node.signatures is not None])))
    return pruned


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
    """What each node would be worth as one lot, as three shares of what keeping every cell apart would give."""
    total, goods = max(float(signatures.impressions.sum()), 1), max(len(signatures.goods), 1)
    value = float(signatures.impressions @ signatures.worth_cpm) or math.inf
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
        values[position] = at_any_prices + at_known_prices + _SUPPLY_SEEN_WEIGHT * supply_seen
        if nodes[position].floor_above_cpm is not None:
            values[position] = -math.inf
    return values


def _leaves_as_lots(nodes: list[Node], signatures: Signatures) -> dict[int, _Lot]:
    leaves = {position: node.signatures for position, node in enumerate(nodes) if node.signatures is not None}
    leaf = leaf_of(nodes, signatures)
    goods = shared_columns(leaf, len(nodes), signatures.satisfies)
    impressions = sums(leaf, signatures.impressions, len(nodes)).tolist()
    satisfied = np.maximum(np.diff(signatures.satisfies.indptr), 1)
    per_good = sums(leaf, signatures.impressions / satisfied, len(nodes)).tolist()
    return {
        position: _Lot(
            frozenset(goods[position]),
            impressions[position],
            per_good[position],
            float(signatures.floor_cpm[rows[0]]),
        )
        for position, rows in leaves.items()
    }
