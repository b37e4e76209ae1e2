"""A forest held as Euler tours, so that sums over subtrees and paths are array operations."""

import numpy as np

from exchange.engine.arrays import Floats, Ints

_NO_TOUR = np.zeros(0, np.int64)


class Forest:
    """Edge `e` has two halves: `2e` leads to its first node and `2e + 1` to its second.

    A tree's tour lists the halves met on a walk around it. Linking and cutting only splice tours.
    """

    def __init__(self, nodes: int, capacity: int, first: Ints, second: Ints) -> None:
        """Start with edges 0, 1, ... between `first` and `second`, which must close no cycle."""
        self.head = np.zeros(2 * capacity, np.int64)
        self.head[0 : 2 * len(first) : 2], self.head[1 : 2 * len(first) : 2] = first, second
        self.tree = np.arange(nodes)
        """A label that the nodes of a tree share."""
        self._tours: dict[int, Ints] = {}
        self._next_label = nodes
        self._unused = list(range(capacity - 1, len(first) - 1, -1))
        self._position = np.zeros(2 * capacity, np.int64)
        self._visit = np.zeros(nodes, np.int64)
        self._counting = np.arange(2 * capacity)
        self._walk(self.head[: 2 * len(first)])

    def tour(self, node: int) -> Ints:
        return self._tours.get(int(self.tree[node]), _NO_TOUR)

    def visits(self, tour: Ints) -> tuple[Ints, Ints]:
        """The nodes of a tree, and for each one position at which the tour reaches it."""
        heads, positions = self.head[tour], self._counting[: len(tour)]
        self._visit[heads] = positions
        at = (self._visit[heads] == positions).nonzero()[0]
        return heads[at], at

    def edges(self, tour: Ints) -> tuple[Ints, Ints, Ints]:
        """The edges of a tree, and the positions of their two halves. Between these lies one side of the edge."""
        self._position[tour] = self._counting[: len(tour)]
        to_first = (tour & 1 == 0).nonzero()[0]
        halves = tour[to_first]
        return halves >> 1, to_first, self._position[halves + 1]

    def path(self, start: int, end: int) -> Ints:
        """The halves that lead from one node to another of the same tree."""
        tour = self._from(start)
        stop = int((self.head[tour] == end).argmax())
        self._position[tour] = self._counting[: len(tour)]
        walked = tour[: stop + 1]
        one_way: Ints = walked[self._position[walked ^ 1] > stop]
        return one_way

    def link(self, first: int, second: int) -> int:
        edge = self._unused.pop()
        self.head[2 * edge], self.head[2 * edge + 1] = first, second
        around_first, around_second = self._from(first), self._from(second)
        small, large = (first, second) if len(around_first) < len(around_second) else (second, first)
        label = int(self.tree[large])
        self.tree[self.head[self._tours.pop(int(self.tree[small]), _NO_TOUR)]] = self.tree[small] = label
        self._tours[label] = np.concatenate([around_second, [2 * edge], around_first, [2 * edge + 1]])
        return edge

    def cut(self, edge: int) -> None:
        label = int(self.tree[self.head[2 * edge]])
        tour = self._tours[label]
        enter, leave = (tour >> 1 == edge).nonzero()[0]
        inner, outer = tour[enter + 1 : leave], np.concatenate([tour[leave + 1 :], tour[:enter]])
        small, large, half = (inner, outer, enter) if len(inner) < len(outer) else (outer, inner, leave)
        self._tours[label], self._tours[self._next_label] = large, small
        self.tree[self.head[small]] = self.tree[self.head[tour[half]]] = self._next_label
        self._next_label += 1
        self._unused.append(edge)

    def _from(self, node: int) -> Ints:
        """The tour of a node's tree, turned to start and end there."""
        tour = self.tour(node)
        if not len(tour):
            return tour
        after = (self.head[tour] == node).argmax() + 1
        return np.concatenate([tour[after:], tour[:after]])

    def _walk(self, heads: Ints) -> None:
        # Leaving each node by the edge after the one that led there walks round the whole tree.
        arriving = np.argsort(heads, kind="stable")
        nodes = heads[arriving]
        after = np.where(np.diff(nodes, append=-1) == 0, np.arange(len(nodes)) + 1, np.searchsorted(nodes, nodes))
        following = dict(zip(arriving.tolist(), (arriving[after] ^ 1).tolist(), strict=True))
        while following:
            start, half = following.popitem()
            halves = [start]
            while half != start:
                halves.append(half)
                half = following.pop(half)
            tour = self._tours[int(heads[start])] = np.array(halves)
            self.tree[heads[tour]] = heads[start]


def sums_between(amounts: Floats, starts: Ints, ends: Ints, absorber: int) -> Floats:
    """Sums of `amounts[start:end]`, negated where `end` comes first, once `amounts[absorber]` makes the total 0.

    The rounding of the running sum is carried beside it, or one large amount would drown all the small ones.
    """
    running, lost = np.zeros(len(amounts) + 1), np.zeros(len(amounts) + 1)
    amounts.cumsum(out=running[1:])
    added = running[1:] - running[:-1]
    ((running[:-1] - (running[1:] - added)) + (amounts - added)).cumsum(out=lost[1:])
    lost[absorber + 1 :] -= running[-1] + lost[-1]
    return (running[ends] - running[starts]) + (lost[ends] - lost[starts])


def acyclic(first: Ints, second: Ints) -> Ints:
    """The positions of the edges that close no cycle with earlier ones."""
    leader: dict[int, int] = {}

    def root(node: int) -> int:
        while (above := leader.get(node, node)) != node:
            leader[node] = node = leader.get(above, above)
        return node

    kept = []
    for position, (one, other) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        if (one := root(one)) != (other := root(other)):
            leader[other] = one
            kept.append(position)
    return np.array(kept, np.int64)
