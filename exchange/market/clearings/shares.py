"""Each line of a rounded equilibrium by publisher and flight, with no share too small to be worth a booking."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.clearing.rounding import Rounded
from exchange.engine.groups import whole_sums
from exchange.engine.stock.period import least_booking
from exchange.engine.stock.rows import flight_of_run, runs_of
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.limits import MICROS
from exchange.market.clearings.snapshot import Snapshot
from exchange.market.guaranteed.drafts import Allotment
from exchange.market.stock.unsold import Place

_Lots = Counter[int]
"""Impressions by lot."""


def allotments_of(snapshot: Snapshot, rounded: Rounded) -> dict[tuple[int, int], Allotment]:
    """By buyer and item."""
    sales, buyers = rounded.sales, snapshot.market.buyers
    kinds: dict[tuple[Statement, int], dict[tuple[int, int], _Lots]] = defaultdict(lambda: defaultdict(Counter))
    columns = sales.buyer, sales.item, sales.lot, sales.impressions, rounded.price_micros[sales.good]
    for buyer, item, lot, impressions, cpm_micros in zip(*(column.tolist() for column in columns), strict=True):
        kinds[buyers[buyer].items[item].targeting, cpm_micros][buyer, item][lot] += impressions
    spare, allotments = _SpareStock(snapshot, rounded), dict[tuple[int, int], Allotment]()
    for (targeting, cpm_micros), lines in kinds.items():
        shares = spare.by_place(list(lines.values()), snapshot.spell(targeting), cpm_micros)
        allotments |= {key: Allotment(targeting, cpm_micros, own) for key, own in zip(lines, shares, strict=True)}
    return allotments


class _SpareStock:
    def __init__(self, snapshot: Snapshot, rounded: Rounded) -> None:
        lots = snapshot.market.lots
        names, self._publisher = np.unique([lot.publisher for lot in lots], return_inverse=True)
        self._names: list[str] = names.tolist()
        self._spans, self._span = snapshot.unsold.prices.rows.spans, snapshot.lot_spans
        self._lots = StatementTable.of(lot.attributes for lot in lots)
        self._floor_micros = np.rint(np.array([lot.floor_cpm for lot in lots]) * MICROS)
        sold = whole_sums(rounded.sales.lot, rounded.sales.impressions, len(lots))
        self._unsold = np.array([lot.impressions for lot in lots], np.int64) - sold

    def by_place(self, lines: list[_Lots], targeting: Statement, cpm_micros: int) -> list[dict[Place, int]]:
        """For lines of one targeting and price. Their flights are the runs of days that had stock for them."""

        def usable() -> Ints:
            matching = self._lots.rows_satisfying(targeting).astype(np.int64)
            return matching.compress(self._floor_micros[matching] <= cpm_micros)

        flights, place = list(self._spans), self._publisher
        if len(self._spans) > 1:
            spare = usable()
            within_reach = [*{lot for line in lines for lot in line}, *spare[self._unsold[spare] > 0].tolist()]
            runs = runs_of(np.bincount(self._span[within_reach], minlength=len(self._spans)) > 0)
            place = runs[self._span] * len(self._names) + self._publisher
            flights = [flight_of_run(self._spans, runs, run) for run in range(runs.max() + 1)]
            if len(flights) > 1 and len(lines) > 1:
                lines = _on_like_days(lines, runs[self._span])
        return [
            {
                Place(self._names[where % len(self._names)], flights[where // len(self._names)]): impressions
                for where, impressions in self._without_dust(line, place, usable).items()
            }
            for line in lines
        ]

    def _without_dust(self, taken: _Lots, place: Ints, usable: Callable[[], Ints]) -> Counter[int]:
        """Small shares go to the line's larger places, as far as those have unsold stock that the price pays."""
        shares: Counter[int] = Counter()
        for lot, impressions in taken.items():
            shares[int(place[lot])] += impressions
        least = least_booking(shares.total())
        if len(shares) > 1 and (dust := sorted((p for p in shares if shares[p] < least), key=shares.__getitem__)):
            spare = usable()
            spare = spare[(self._unsold[spare] > 0) & (place[spare] >= 0)]
            room = np.bincount(place[spare], self._unsold[spare], 1)
            larger = [p for p in shares if p not in dust] or [int(room.argmax())]
            spare = spare[np.isin(place[spare], larger)]
            for where in dust:
                if where not in larger and shares[where] <= self._unsold[spare].sum():
                    self._move(shares, where, taken, place, spare.tolist())
        return shares

    def _move(self, shares: Counter[int], where: int, taken: _Lots, place: Ints, to_lots: list[int]) -> None:
        left = shares.pop(where)
        for lot, impressions in taken.items():
            if place[lot] == where:
                self._unsold[lot] += impressions
        for lot in to_lots:
            if moved := min(left, int(self._unsold[lot])):
                self._unsold[lot] -= moved
                shares[int(place[lot])] += moved
                left -= moved
            if not left:
                return


def _on_like_days(lines: Sequence[_Lots], run_of_lot: Ints) -> list[_Lots]:
    """The same stock, dealt again so that every line has the same share in each run of days."""
    pooled: _Lots = Counter()
    for line in lines:
        pooled.update(line)
    queues: dict[int, deque[int]] = defaultdict(deque)
    left: Counter[int] = Counter()
    for lot in sorted(pooled):
        queues[int(run_of_lot[lot])].append(lot)
        left[int(run_of_lot[lot])] += pooled[lot]
    dealt = []
    for line in lines:
        own: _Lots = Counter()
        size, total, before = line.total(), left.total(), 0
        for run, through in zip(list(left), accumulate(list(left.values())), strict=True):
            due = size * through // total - size * before // total
            left[run], before = left[run] - due, through
            while due:
                lot = queues[run][0]
                own[lot] = part = min(due, pooled[lot])
                pooled[lot], due = pooled[lot] - part, due - part
                if not pooled[lot]:
                    queues[run].popleft()
        dealt.append(own)
    return dealt
