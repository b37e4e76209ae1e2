"""A publisher's supply tree: its profiles divided into few lots that lose little of their value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import whole_sums
from exchange.engine.noise import denoised
from exchange.engine.supply.trees.growth import Node, grow
from exchange.engine.supply.trees.pruning import prune
from exchange.engine.supply.trees.signatures import Signatures, signatures_of
from exchange.engine.targeting.common import lot_statements
from exchange.engine.targeting.statements import Statement, StatementJson, all_of, is_contradictory, statement_json
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput

DEFAULT_MAX_LOTS = 1_024
_LEAST_SAMPLE = 2_000
_SAMPLE_PER_LOT = 6
_PRICE_BITS = 10
"""Three digits are enough to guide a tree. A solver's last ones are noise, and would break ties between goods."""


class TreeNode(TypedDict):
    """Exactly one of `test`, `floor_above_cpm` and `lot` is set."""

    parent: int | None
    branch: Literal["yes", "no"] | None
    """The answer to the parent's test that leads here. An unknown value answers no."""
    test: StatementJson | None
    """Does the impression satisfy this statement?"""
    floor_above_cpm: float | None
    """Is the impression's floor above this?"""
    lot: int | None


@dataclass(frozen=True)
class SupplyTree:
    leaf: Ints
    """For each profile, the position of its lot."""
    lots: list[Statement]
    """Every profile satisfies the statement of its lot."""
    nodes: list[TreeNode]
    """Depth first from the root, yes before no. Leaves come in the order of `lots`."""

    def totals(self, impressions: Ints) -> Ints:
        """The sum over each lot's profiles."""
        return whole_sums(self.leaf, impressions, len(self.lots))


def learn_tree(
    profiles: StatementTable,
    impressions: Ints,
    floor_cpm: Floats,
    goods: Sequence[Statement],
    prices: Floats | None = None,
    max_lots: int = DEFAULT_MAX_LOTS,
) -> SupplyTree:
    """At most `max_lots` lots for these `goods`, whose `prices` may be NaN where unknown."""
    if max_lots < 1:
        raise InvalidInput(f"must be at least 1, not {max_lots}", "max_lots")
    if not len(profiles):
        return SupplyTree(np.zeros(0, np.int64), [], [])
    known = np.zeros(len(goods)) if prices is None else denoised(np.nan_to_num(prices, posinf=0), _PRICE_BITS)
    sample_size = max(_LEAST_SAMPLE, _SAMPLE_PER_LOT * max_lots)
    signatures = signatures_of(profiles, impressions, floor_cpm, goods, known, sample_size)
    nodes, lot_of_signature = _flatten(prune(grow(signatures, max_lots), signatures, max_lots), signatures, profiles)
    leaf = lot_of_signature[signatures.of_profile]
    return SupplyTree(leaf, lot_statements(profiles, leaf, (len(nodes) + 1) // 2, goods), nodes)


def _flatten(tree: list[Node], signatures: Signatures, profiles: StatementTable) -> tuple[list[TreeNode], Ints]:
    nodes: list[TreeNode] = []
    lot_of_signature = np.zeros(len(signatures.impressions), np.int64)
    lots = 0
    pending: list[tuple[int, int | None, Literal["yes", "no"] | None]] = [(0, None, None)]
    while pending:
        position, parent, branch = pending.pop()
        node = tree[position]
        flat = TreeNode(parent=parent, branch=branch, test=None, floor_above_cpm=None, lot=None)
        if node.signatures is None:
            flat["test"] = statement_json(_test([signatures.goods[good] for good in node.goods], profiles)) or None
            flat["floor_above_cpm"] = node.floor_above_cpm
            pending += [(node.children[1], len(nodes), "no"), (node.children[0], len(nodes), "yes")]
        else:
            flat["lot"] = lot_of_signature[node.signatures] = lots
            lots += 1
        nodes.append(flat)
    return nodes, lot_of_signature


def _test(goods: Sequence[Statement], profiles: StatementTable) -> Statement:
    """Goods that spell one value in two ways would seem to contradict each other."""
    test = all_of(goods)
    return all_of(map(profiles.lexicon.of_target, goods)) if profiles.lexicon and is_contradictory(test) else test
