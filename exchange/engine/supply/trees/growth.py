"""Growing a tree larger than is needed, with scikit-learn's regression tree."""

from dataclasses import dataclass, field

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.noise import dot
from exchange.engine.supply.trees.signatures import Signatures

_SKETCH_LABELS = 16
_PRICE_WEIGHT = 2.0
_RARITY_WEIGHT = 4.0
_MAX_EMPHASIS = 1e4
_LEAF = -1
_MANY_GOODS, _GOODS_TRIED = 1_000, 150
"""Among so many goods, the best of a few drawn at each split gives as good lots as the best of all."""


@dataclass
class Node:
    """A leaf holds `signatures`. Any other node tests for all of `goods`, or for a floor above `floor_above_cpm`."""

    signatures: Ints | None = None
    goods: frozenset[int] = frozenset()
    floor_above_cpm: float | None = None
    children: list[int] = field(default_factory=list)
    """The positions of the yes and the no branch, which come after this node's own."""


def grow(signatures: Signatures, max_lots: int) -> list[Node]:
    """The nodes of a tree that first separates floors, and then the goods within each floor."""
    nodes = [Node(np.arange(len(signatures.impressions)))]
    _split_floors(nodes, signatures, max_lots)
    leaves = [(node, node.signatures) for node in nodes if node.signatures is not None]
    if len(leaves) >= min(max_lots, len(signatures.impressions)) or len(leaves) < len(set(signatures.floor_cpm)):
        return nodes

    training = np.zeros(len(signatures.impressions), bool)
    training[signatures.sample[0]] = True
    labels = _labels(signatures, training)
    # Small signatures count for more than their traffic, because each can spoil a large lot.
    weights = np.sqrt(signatures.impressions + 1)
    for node, rows in leaves:
        if len(examples := rows[training[rows]]) > 1:
            goods = np.unique(signatures.satisfies[examples].indices)
            features = signatures.satisfies[rows][:, goods].astype(np.float32)
            # With no limit on leaves it grows depth first, which skips settled tests and is several times faster.
            tried = _GOODS_TRIED if len(goods) > _MANY_GOODS else None
            model = DecisionTreeRegressor(max_features=tried, random_state=0)
            model.fit(features[training[rows]].tocsc(), labels[examples], weights[examples])
            grafted = _graft(nodes, node, model, rows, model.apply(features))
            for split, feature in zip(grafted, model.tree_.feature.tolist(), strict=True):
                split.goods = frozenset([int(goods[feature])] if split.children else [])
    return nodes


def leaf_of(nodes: list[Node], signatures: Signatures) -> Ints:
    """For each signature, the position of the node that holds it."""
    leaf = np.zeros(len(signatures.impressions), np.int64)
    for position, node in enumerate(nodes):
        if node.signatures is not None:
            leaf[node.signatures] = position
    return leaf


def _split_floors(nodes: list[Node], signatures: Signatures, max_lots: int) -> None:
    floors, rank = np.unique(signatures.floor_cpm, return_inverse=True)
    if len(floors) == 1 or max_lots == 1:
        return
    ranks = np.arange(len(floors), dtype=np.float32)[:, None]
    if len(floors) <= max_lots:
        model = DecisionTreeRegressor(random_state=0).fit(ranks, ranks)
    else:
        traffic = np.bincount(rank, signatures.impressions + 1)
        model = DecisionTreeRegressor(max_leaf_nodes=max_lots, random_state=0).fit(ranks, floors, traffic)
    grafted = _graft(nodes, nodes[0], model, np.arange(len(rank)), model.apply(ranks)[rank])
    for node, threshold in zip(grafted, model.tree_.threshold.tolist(), strict=True):
        if node.children:
            node.floor_above_cpm = float(floors[int(threshold)])


def _labels(signatures: Signatures, training: Mask) -> Floats:
    """What the tree predicts for the `training` rows: which goods they satisfy, and their worth where prices are known.

    One output per good would be slow. A random projection to a few outputs keeps squared errors nearly the same.
    """
    goods, total = len(signatures.goods), signatures.impressions.sum()
    emphasis = np.minimum(1 + _RARITY_WEIGHT * total / (signatures.supply + 1) / goods, _MAX_EMPHASIS)
    sketch = np.random.default_rng(0).standard_normal((goods, _SKETCH_LABELS))
    labels = np.zeros((len(training), _SKETCH_LABELS + 1))
    labels[training, :-1] = signatures.satisfies[training] @ (np.sqrt(emphasis / _SKETCH_LABELS)[:, None] * sketch)
    if value := dot(signatures.impressions, signatures.worth_cpm):
        labels[:, -1] = _PRICE_WEIGHT * signatures.worth_cpm * total / value
    return labels


def _graft(nodes: list[Node], root: Node, model: DecisionTreeRegressor, rows: Ints, leaf: Ints) -> list[Node]:
    """Put the model's tree in place of the leaf `root`, and return its nodes in the model's order."""
    offset = len(nodes) - 1
    grafted = [root, *(Node() for _ in range(model.tree_.node_count - 1))]
    nodes += grafted[1:]
    order = np.argsort(leaf, kind="stable")
    starts = np.searchsorted(leaf[order], np.arange(len(grafted) + 1)).tolist()
    rows = rows[order]
    branches = zip(model.tree_.children_right.tolist(), model.tree_.children_left.tolist(), strict=True)
    for position, (node, (yes, no)) in enumerate(zip(grafted, branches, strict=True)):
        node.signatures = rows[starts[position] : starts[position + 1]] if yes == _LEAF else None
        node.children = [] if yes == _LEAF else [offset + yes, offset + no]
    return grafted
