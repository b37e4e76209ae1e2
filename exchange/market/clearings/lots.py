"""The supply side of a clearing: each publisher's lots, cut where flights begin and end."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.clearing.market import Lot
from exchange.engine.groups import whole_sums
from exchange.engine.stock.rows import StockRows
from exchange.engine.targeting.lexicon import USUAL
from exchange.engine.targeting.respelling import word_for_word
from exchange.engine.targeting.scope import as_attributes, at, audience_of, during, flight_of, only_at, publishers_of
from exchange.engine.targeting.statements import ANY, Statement
from exchange.infra.money import gross_floor_micros
from exchange.limits import MICROS
from exchange.market.inventory.model import Inventory


def market_lots(
    rows: StockRows,
    inventories: Sequence[Inventory],
    on_sale: Ints,
    reserves: Ints,
    fee_ppm: int,
    targets: Sequence[Statement],
) -> tuple[list[Lot], Ints, Callable[[Statement], Statement]]:
    """The lots, the span of each, and a spelling of the targets in which they match those lots word for word."""
    leaves = [lot for inventory in inventories for lot in inventory.lots]
    stated, spell = word_for_word(leaves, list(map(audience_of, targets)), rows.profiles.lexicon or USUAL)
    by_days, by_publisher = any(map(flight_of, targets)), any(publishers_of(target) != ANY for target in targets)
    lots, spans, first_leaf = [], [], 0
    for publisher_id, inventory, sizes, least in zip(
        rows.publisher_ids, inventories, rows.by_publisher(on_sale), rows.by_publisher(reserves), strict=True
    ):
        for position, span in enumerate(rows.spans):
            scope = at(during(ANY, span if by_days else None), only_at([publisher_id]) if by_publisher else ANY)
            scope = as_attributes(scope, rows.spans)
            for leaf, floor, size in _parts(inventory, sizes[position], least[position], fee_ppm):
                attributes = at(stated[first_leaf + leaf], scope)
                lots.append(Lot(publisher_id, attributes, float(size), floor / MICROS))
                spans.append(position)
        first_leaf += len(inventory.lots)
    return lots, np.array(spans, np.int64), cache(lambda target: spell(as_attributes(target, rows.spans)))


def _parts(inventory: Inventory, sizes: Ints, reserves: Ints, fee_ppm: int) -> list[tuple[int, int, int]]:
    """Each has a leaf, a floor and a size. No stock sells for less than it already has in this period, so a lot is cut
    where that differs.
    """
    floors = np.maximum(gross_floor_micros(inventory.lot_floor_micros, fee_ppm)[inventory.leaf], reserves)
    levels, level = np.unique(floors, return_inverse=True)
    keys, part_of = np.unique(inventory.leaf * len(levels) + level, return_inverse=True)
    impressions = whole_sums(part_of, sizes, len(keys))
    leaves, level = np.divmod(keys[impressions > 0], max(len(levels), 1))
    return list(zip(leaves.tolist(), levels[level].tolist(), impressions[impressions > 0].tolist(), strict=True))
