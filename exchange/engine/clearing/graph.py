"""A market reduced to arrays: which stock can fill which item.

Lots that satisfy the same goods are one *kind*. Targetings that the same goods satisfy are one *item*.
Empty lots and lines without weight or supply drop out. Stock is counted in thousands, so that
stock times CPM is money.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.segments import keep_entries, reduce_rows, row_labels
from exchange.engine.control import Deadline
from exchange.engine.groups import minima, owners_of, starts_of, sums
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput

LEAST_CPM = 1e-12
"""The floor of free stock that some buyer names: at a price of zero, demand is not defined."""

MAX_DISTINCT_ITEMS = 20_000
MAX_MATCHES = 200_000_000
_LINEAR_RHO = 1 - 1e-9
"""Beyond this, the last digit of a price would swing demand, so the buyer counts as linear."""
_TARGETS_PER_BLOCK = 256


@dataclass(frozen=True)
class Graph:
    lot_position: Ints
    lot_kind: Ints
    lot_stock: Floats
    lot_floor: Floats
    kind_goods: sparse.csr_array
    good_kinds: sparse.csr_array
    item_goods: sparse.csr_array
    """The goods that can fill each item: only the item itself, if it is on the card."""
    item_kinds: sparse.csr_array
    buyers: Buyers
    buyer_position: Ints
    line_position: Ints

    @property
    def items(self) -> int:
        return int(self.item_kinds.shape[0])

    @property
    def kinds(self) -> int:
        return int(self.item_kinds.shape[1])

    @cached_property
    def kind_items(self) -> sparse.csr_array:
        return self.item_kinds.T.tocsr()

    @cached_property
    def kind_floor(self) -> Floats:
        """The lowest floor among the lots of each kind."""
        return minima(self.lot_kind, self.lot_floor, self.kinds)

    @cached_property
    def kind_stock(self) -> Floats:
        return sums(self.lot_kind, self.lot_stock, self.kinds)

    def item_prices(self, good_prices: Floats) -> Floats:
        """What the cheapest good that fills each item costs. NaN if none has a price."""
        known = np.where((good_prices > 0) & np.isfinite(good_prices), good_prices, np.nan)
        return reduce_rows(np.fmin, self.item_goods, known, np.nan)

    def best_offers(self, item_prices: Floats) -> Floats:
        """The highest price that each kind can earn."""
        return reduce_rows(np.maximum, self.kind_items, item_prices, 0.0)

    def cheapest(self, target_kinds: sparse.csr_array, offers: Floats) -> Floats:
        """The canonical price of each good or item: the lowest worth among the lots that satisfy it."""
        return reduce_rows(np.minimum, target_kinds, np.maximum(offers, self.kind_floor), np.nan)

    def canonical(self, item_prices: Floats) -> Floats:
        """Each item's price, once every lot is worth the best of these prices that it can earn."""
        return self.cheapest(self.item_kinds, self.best_offers(item_prices))


def build_graph(market: Market, deadline: Deadline) -> Graph:
    stock = np.array([lot.impressions for lot in market.lots], float) / 1000
    lot_position = np.flatnonzero(stock > 0)
    attributes, lot_statement = _distinct(market.lots[lot].attributes for lot in lot_position.tolist())
    statement_goods = _matches(attributes, list(market.goods), deadline).T.tocsr()
    _, first_statement, statement_kind = np.unique(row_labels(statement_goods), return_index=True, return_inverse=True)
    kind_goods = statement_goods[first_statement]
    good_kinds = kind_goods.T.tocsr()
    lot_kind = statement_kind[lot_statement]

    lines = [item for buyer in market.buyers for item in buyer.items]
    line_starts = np.cumsum([0, *(len(buyer.items) for buyer in market.buyers)])
    line_buyer = owners_of(line_starts)
    weight = np.array([line.weight for line in lines], float)
    targetings, line_targeting = _distinct(line.targeting for line in lines)
    targeting_goods = _fillers(market, targetings, good_kinds, deadline)
    named = (weight > 0) & (np.diff(targeting_goods.indptr) > 0)[line_targeting]

    floor = np.array([lot.floor_cpm for lot in market.lots], float)[lot_position]
    if (floor < LEAST_CPM).any():
        named_goods = np.unique(targeting_goods[np.unique(line_targeting[named])].indices)
        floor = np.where(np.isin(lot_kind, good_kinds[named_goods].indices), np.maximum(floor, LEAST_CPM), floor)

    budget = np.array([buyer.budget for buyer in market.buyers], float)
    live = np.flatnonzero(named & (budget > 0)[line_buyer])
    labels = row_labels(targeting_goods)[line_targeting[live]]
    _, first_line, line_item = np.unique(labels, return_index=True, return_inverse=True)
    item_goods = targeting_goods[line_targeting[live[first_line]]]
    if len(first_line) > MAX_DISTINCT_ITEMS:
        raise InvalidInput(
            f"ask for {len(first_line):,} different sets of goods; the limit is {MAX_DISTINCT_ITEMS:,}", "buyers"
        )
    buyer_position, owner = np.unique(line_buyer[live], return_inverse=True)
    rho = np.array([buyer.rho for buyer in market.buyers], float)[buyer_position]
    cap = np.array([buyer.max_cpm or np.inf for buyer in market.buyers], float)[buyer_position]
    quantity = np.array([buyer.max_impressions or np.inf for buyer in market.buyers], float)[buyer_position] / 1000
    buyers = Buyers(
        np.minimum(budget[buyer_position], quantity * cap),
        np.where((rho > _LINEAR_RHO) | np.isfinite(quantity), 1, rho),
        np.log(cap),
        quantity,
        starts_of(owner, len(buyer_position)),
        line_item,
        np.log(weight[live]),
    )
    _require_few(int(np.minimum(item_goods @ np.diff(good_kinds.indptr).astype(np.int64), len(first_statement)).sum()))
    return Graph(
        lot_position=lot_position,
        lot_kind=lot_kind,
        lot_stock=stock[lot_position],
        lot_floor=floor,
        kind_goods=kind_goods,
        good_kinds=good_kinds,
        item_goods=item_goods,
        item_kinds=item_goods @ good_kinds,
        buyers=buyers,
        buyer_position=buyer_position,
        line_position=live - line_starts[line_buyer[live]],
    )


def _distinct(statements: Iterable[Statement]) -> tuple[list[Statement], Ints]:
    numbers: dict[Statement, int] = {}
    numbered = np.array([numbers.setdefault(statement, len(numbers)) for statement in statements], np.int64)
    return list(numbers), numbered


def _matches(statements: list[Statement], targets: list[Statement], deadline: Deadline) -> sparse.csr_array:
    """A row for each target, set for the statements that satisfy it."""
    table = StatementTable.of(statements)
    blocks, count = [table.incidence([])], 0
    for first in range(0, len(targets), _TARGETS_PER_BLOCK):
        deadline.check()
        blocks.append(table.incidence(targets[first : first + _TARGETS_PER_BLOCK]))
        count += blocks[-1].nnz
        _require_few(count)
    matrix = sparse.vstack(blocks, format="csr")
    narrow = matrix.data, matrix.indices.astype(np.int32, copy=False), matrix.indptr.astype(np.int32)
    return sparse.csr_array(narrow, shape=matrix.shape)


def _require_few(matches: int) -> None:
    if matches > MAX_MATCHES:
        raise InvalidInput(f"lots, goods and items match in more than {MAX_MATCHES:,} pairs, which is the limit")


def _fillers(
    market: Market, targetings: list[Statement], good_kinds: sparse.csr_array, deadline: Deadline
) -> sparse.csr_array:
    """The supplied goods that fill each targeting. One on the card needs no other: finer goods add no stock."""
    first_good = {good: position for position, good in reversed(list(enumerate(market.goods)))}
    itself = np.array([first_good.get(targeting, -1) for targeting in targetings], np.int64)
    on_card, off_card = np.flatnonzero(itself >= 0), np.flatnonzero(itself < 0)
    others = _matches(list(market.goods), [targetings[k] for k in off_card.tolist()], deadline)
    ends = np.append(on_card, off_card[owners_of(others.indptr)]), np.append(itself[on_card], others.indices)
    matches = sparse.csr_array(
        (np.ones(len(ends[0]), bool), tuple(end.astype(np.int32) for end in ends)), (len(targetings), len(market.goods))
    )
    return keep_entries(matches, (np.diff(good_kinds.indptr) > 0)[matches.indices])
