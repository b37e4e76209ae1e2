"""What fits in the stock, by augmenting paths in plain Python. It shares nothing with the exchange's flows."""

from collections import Counter, defaultdict
from itertools import pairwise


def placed(stock, needs):
    """How much of each `(cells, impressions)` finds room in `stock`, the impressions by cell. Earlier ones go first."""
    users = defaultdict(list)
    for need, (cells, _) in enumerate(needs):
        for cell in cells:
            users[cell].append(need)
    room = Counter()  # Cells that the same needs may use are one pool.
    for cell, pool in users.items():
        room[tuple(pool)] += stock[cell]
    pools = [[pool for pool in room if need in pool] for need in range(len(needs))]
    taken, got = defaultdict(Counter), [0] * len(needs)
    for need, (_, impressions) in enumerate(needs):
        while got[need] < impressions and (path := _path_to_room(need, pools, taken, room)):
            handed_over = [(pool, mover) for (_, pool), (mover, _) in pairwise(path)]
            amount = min(impressions - got[need], room[path[-1][1]], *(taken[p][mover] for p, mover in handed_over))
            for mover, pool in path:
                taken[pool][mover] += amount
            for pool, mover in handed_over:
                taken[pool][mover] -= amount
            room[path[-1][1]] -= amount
            got[need] += amount
    return got


def _path_to_room(start, pools, taken, room):
    """Steps of `(need, pool)`: each need enters a pool that the next one leaves, and the last pool has room."""
    queue, seen = [(start, [])], {start}
    for need, path in queue:
        for pool in pools[need]:
            if room[pool]:
                return [*path, (need, pool)]
            movers = [other for other, impressions in taken[pool].items() if impressions and other not in seen]
            seen.update(movers)
            queue += [(other, [*path, (need, pool)]) for other in movers]
    return None


def missing(stock, needs):
    return sum(impressions for _, impressions in needs) - sum(placed(stock, needs))


def room_for(cells, stock, needs):
    """The most that fits in these cells when the others move to make room."""
    return placed(stock, [*needs, (cells, sum(stock[cell] for cell in cells))])[-1]
