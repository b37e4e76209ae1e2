"""Growing a tree larger than is needed, with scikit-learn's regression tree."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from sklearn.tree import DecisionTreeRegressor

from exchange.engine.arrays import Floats, Ints
from exchange.engine.supply.signatures import Signatures

_LABELS = 16
_PRICE_WEIGHT = 2.0
_RARITY_WEIGHT = 0.5
_OVERGROWTH = 4
_TRAINING_ROWS = 8_000
_LEAF = -1


@dataclass
class Node:
    """A leaf holds `signatures`. Any other node tests for a `good`, or for a floor above `floor_above_cpm`."""

    signatures: Ints | None = None
    good: int | None = None
    floor_above_cpm: float | None = None
    children: list[int] = field(default_factory=list)
    """The positions of the yes and the no branch, which come after this node's own."""


def grow(signatures: Signatures, max_lots: int) -> list[Node]:
    """The nodes of a tree that first separates floors, and then the goods within each floor."""
    nodes = [Node(np.arange(len(signatures.impressions)))]
    _split_floors(nodes, signatures, max_lots)
    leaves = [(node, node.signatures) for node in nodes if node.signatures is not None]
    if (room := max_lots - len(leaves)) > 0:
        training = _training_rows(signatures, max(_TRAINING_ROWS, 2 * max_lots))
        for node, rows in leaves:
            if len(rows) > 1 and training[rows].sum() > 1:
                _split_goods(nodes, node, rows, signatures, training, _OVERGROWTH * (room + 1))
    return nodes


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


def _training_rows(signatures: Signatures, limit: int) -> Ints:
    """A mask of the heaviest signatures, and the heaviest of each good."""
    training = np.ones(len(signatures.impressions), bool)
    if len(training) > limit:
        heaviest_first = np.argsort(-signatures.impressions, kind="stable")
        training[heaviest_first[limit:]] = False
        by_good = signatures.satisfies[heaviest_first].tocsc()
        training[heaviest_first[by_good.indices[by_good.indptr[:-1]]]] = True
    return training


def _split_goods(nodes, node, rows, signatures, training, max_leaves) -> None:
    satisfies = signatures.satisfies[rows]
    goods = np.flatnonzero(np.bincount(satisfies[training[rows]].indices))
    features = satisfies[:, goods].astype(np.float32)
    examples, weights = features[training[rows]], signatures.impressions[rows][training[rows]] + 1
    supply = (signatures.impressions @ signatures.satisfies)[goods] + 1
    scale = np.sqrt(1 + _RARITY_WEIGHT * signatures.impressions.sum() / supply / len(signatures.goods) * 8)
    sketch = np.random.default_rng(0).standard_normal((len(goods), _LABELS)) / np.sqrt(_LABELS)
    labels = examples @ (scale[:, None] * sketch)
    prices = np.nan_to_num(signatures.prices[goods])
    if prices.any():
        best = np.maximum(examples.multiply(prices).max(axis=1).toarray(), signatures.floor_cpm[rows[0]])
        labels = np.column_stack([labels, _PRICE_WEIGHT * best / np.average(best, weights=weights)])
    model = DecisionTreeRegressor(max_leaf_nodes=max_leaves, random_state=0)
    model.fit(examples.tocsc(), labels, weights)
    grafted = _graft(nodes, node, model, rows, model.apply(features))
    for grafted_node, feature in zip(grafted, model.tree_.feature.tolist(), strict=True):
        if grafted_node.children:
            grafted_node.good = int(goods[feature])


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
