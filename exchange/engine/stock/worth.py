"""What prices of goods make each piece of stock worth."""

from collections.abc import Iterable

import numpy as np

from exchange.engine.arrays import Ints, Mask
from exchange.engine.stock.rows import StockRows
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable

_NEVER_CHEAPEST = np.iinfo(np.int64).max


def worth_by_prices(stock: StockRows | StatementTable, stocked: Mask, prices: Iterable[tuple[Statement, int]]) -> Ints:
    """The highest price of a good that each row satisfies, or 0.

    Prices come oldest first. Where older ones would leave nothing of a good at its newer price, they give way on its
    cheapest stock.
    """
    worth = np.zeros(len(stock), np.int64)
    worth[~stocked] = _NEVER_CHEAPEST
    for good, cpm_micros in prices:
        before = worth.take(rows := stock.rows_satisfying(good))
        if len(rows) and (least := before[before.argmin()]) < _NEVER_CHEAPEST:
            if least > cpm_micros:
                before[before == least] = cpm_micros
            worth.put(rows, np.maximum(before, cpm_micros))
    return worth * stocked
