"""Sales laid on lots by a linear program, which shares nothing with the exchange's own placing."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from exchange.engine.arrays import Floats
from exchange.engine.clearing.market import Lot
from exchange.engine.groups import sums
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable


class Sold(NamedTuple):
    good: Statement
    cpm: float
    impressions: int


def matches(lots: Sequence[Lot], goods: Sequence[Statement]) -> Floats:
    """By good, then lot: 1 where the lot satisfies the good."""
    found: Floats = StatementTable.of(lot.attributes for lot in lots).incidence(goods).toarray().astype(float)
    return found


def place(sales: Sequence[Sold], lots: Sequence[Lot], least_cpm: Floats) -> tuple[list[int], Floats]:
    """As many impressions as fit on lots whose `least_cpm` they pay, the dearest first. By sale, and by lot."""
    wanted = Counter[tuple[Statement, float]]()
    for good, cpm, impressions in sales:
        wanted[good, cpm] += impressions
    prices = np.array([cpm for _, cpm in wanted])
    claim, lot = np.nonzero(matches(lots, [good for good, _ in wanted]) * (least_cpm <= prices[:, None]))
    if not len(claim):
        return [0] * len(sales), np.zeros(len(lots))
    ones, edges = np.ones(len(claim)), np.arange(len(claim))
    rows = [
        csr_array((ones, (ends, edges)), (size, len(edges))) for ends, size in [(claim, len(wanted)), (lot, len(lots))]
    ]
    limits = [*wanted.values(), *(each.impressions for each in lots)]
    # Any sale gains on any lot, so nothing that fits is left out, and cheaper lots go first.
    flow = np.rint(linprog(least_cpm[lot] - least_cpm.max() - prices[claim], vstack(rows), limits).x)
    placed = dict(zip(wanted, sums(claim, flow, len(wanted)).astype(int).tolist(), strict=True))
    by_sale = [size * placed[good, cpm] // max(wanted[good, cpm], 1) for good, cpm, size in sales]
    return by_sale, sums(lot, flow, len(lots))
