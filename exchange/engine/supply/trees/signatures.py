"""Profiles reduced to what a market can tell apart: their floor, and the goods that they satisfy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.groups import sums
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable


@dataclass(frozen=True)
class Signatures:
    of_profile: Ints
    sample_size: int

    # One entry per signature.
    impressions: Floats
    floor_cpm: Floats
    satisfies: sparse.csr_array
    """A column per good."""
    by_good: sparse.csc_array
    """The same matrix."""

    # One entry per good. Goods that match no profile, or the same profiles as a simpler good, are left out.
    goods: list[Statement]
    prices: Floats
    """0 where unknown."""

    @cached_property
    def supply(self) -> Floats:
        """The impressions of each good."""
        return np.asarray(self.impressions @ self.satisfies)

    @cached_property
    def sample(self) -> tuple[Ints, Floats]:
        """The signatures to learn from, and the traffic that each stands for.

        This is priority sampling: it has all the heavy ones, and light ones in proportion to their traffic.
        """
        if len(self.impressions) <= self.sample_size:
            return np.arange(len(self.impressions)), self.impressions
        priority = self.impressions / (1 - np.random.default_rng(0).random(len(self.impressions)))
        order = np.argsort(-priority, kind="stable")
        rows = np.sort(order[: self.sample_size])
        return rows, np.maximum(self.impressions[rows], priority[order[self.sample_size]])

    def satisfying_all(self, rows: Ints, good_sets: Sequence[frozenset[int]]) -> Iterator[Ints]:
        """For each set, the positions in `rows` of the signatures that satisfy all of its goods."""
        named = sorted(frozenset().union(*good_sets))
        packed = np.packbits(self.satisfies[rows][:, named].T.toarray(), axis=1)
        bits = dict(zip(named, map(int.from_bytes, map(bytes, packed)), strict=True))
        size = (len(rows) + 7) // 8
        for goods in good_sets:
            common = reduce(and_, map(bits.__getitem__, goods), (1 << 8 * size) - 1)
            yield np.unpackbits(np.frombuffer(common.to_bytes(size), np.uint8), count=len(rows)).nonzero()[0]

    def rows_of(self, good: int) -> Ints:
        """The signatures that satisfy a good."""
        return np.asarray(self.by_good.indices[self.by_good.indptr[good] : self.by_good.indptr[good + 1]], np.int64)

    @cached_property
    def worth_cpm(self) -> Floats:
        """For each signature, the greater of its floor and the best known price that it can earn."""
        worth = self.floor_cpm.astype(np.float64)
        for good in np.flatnonzero(self.prices).tolist():
            rows = self.rows_of(good)
            worth[rows] = np.maximum(worth[rows], self.prices[good])
        return worth


def signatures_of(
    profiles: StatementTable,
    impressions: Ints,
    floor_cpm: Floats,
    goods: Sequence[Statement],
    prices: Floats,
    sample_size: int,
) -> Signatures:
    # Random 64-bit sums stand for sets. A collision could cost value, but no lot would state a falsehood.
    salts = np.random.default_rng(0).integers(0, 1 << 64, len(goods) + 1, np.uint64)
    floor_rank = np.unique(floor_cpm, return_inverse=True)[1]
    keys = floor_rank.astype(np.uint64) * (salts[-1] | np.uint64(1))
    column_of: dict[bytes, int] = {}
    kept: list[Statement] = []
    kept_prices: list[float] = []
    for position in sorted(range(len(goods)), key=lambda position: (len(goods[position].attributes), goods[position])):
        good = goods[position]
        if not profiles.has_values_of(good):
            continue
        matches = profiles.satisfying(good)
        if len(rows := matches.nonzero()[0]) == 0:
            continue
        column = column_of.setdefault(np.packbits(matches).tobytes(), len(kept))
        if column < len(kept):
            kept_prices[column] = max(kept_prices[column], prices[position])
        else:
            keys[rows] += salts[column]
            kept.append(good)
            kept_prices.append(prices[position])

    _, examples, of_profile = np.unique(keys, return_index=True, return_inverse=True)
    columns = [np.unpackbits(np.frombuffer(bits, np.uint8)).view(bool)[examples].nonzero()[0] for bits in column_of]
    indices = np.concatenate([np.zeros(0, np.int32), *columns], dtype=np.int32)
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    satisfies = sparse.csc_array((np.ones(len(indices), bool), indices, starts), shape=(len(examples), len(kept)))
    return Signatures(
        of_profile=of_profile,
        sample_size=sample_size,
        impressions=sums(of_profile, impressions.astype(np.float64), len(examples)),
        floor_cpm=floor_cpm[examples],
        satisfies=satisfies.tocsr(),
        by_good=satisfies,
        goods=kept,
        prices=np.array(kept_prices, np.float64),
    )
