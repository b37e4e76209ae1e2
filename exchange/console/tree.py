"""A supply tree in the shape in which it is drawn: a run of "no" answers becomes a list of siblings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from exchange.console.wording import audience, exact_money
from exchange.market.inventory.schemas import LotView, TreeNodeView

_MOST_SIBLINGS = 12
_DEEPEST = 6


@dataclass
class Branch:
    label: str
    impressions: int
    lots: int
    lot: LotView | None = None
    children: list["Branch"] = field(default_factory=list)


def drawn_tree(nodes: Sequence[TreeNodeView], lots: Sequence[LotView], currency: str) -> Branch:
    child = {(node.parent, node.branch): position for position, node in enumerate(nodes)}
    impressions, leaves = [0] * len(nodes), [0] * len(nodes)
    for position, node in reversed(list(enumerate(nodes))):
        if node.lot is not None:
            impressions[position], leaves[position] = lots[node.lot].impressions, 1
        if node.parent is not None:
            impressions[node.parent] += impressions[position]
            leaves[node.parent] += leaves[position]

    def question(node: TreeNodeView) -> str:
        return audience(node.test) if node.test else f"floor above {exact_money(node.floor_above_cpm, currency)}"

    def branch(label: str, position: int, depth: int) -> Branch:
        made = Branch(label, impressions[position], leaves[position])
        if (lot := nodes[position].lot) is not None:
            made.lot = lots[lot]
        elif depth < _DEEPEST:
            answers = []
            while nodes[position].lot is None:
                answers.append((question(nodes[position]), child[position, "yes"]))
                position = child[position, "no"]
            shown, rest = answers[:_MOST_SIBLINGS], [place for _, place in answers[_MOST_SIBLINGS:]]
            made.children = [branch(*answer, depth + 1) for answer in shown]
            if rest:
                rest.append(position)
                sizes = sum(impressions[place] for place in rest), sum(leaves[place] for place in rest)
                made.children.append(Branch("everything else", *sizes))
            else:
                made.children.append(branch("everything else", position, depth + 1))
        return made

    return branch("All your traffic", 0, 0)
