"""Every publisher's stock in one period, arranged to answer quotes and purchases."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask, joined
from exchange.engine.floors import ANY_FLOOR
from exchange.engine.flows.flow import Arcs, max_flow, renumbered
from exchange.engine.flows.sampled import SampledNetwork
from exchange.engine.groups import sums, whole_sums
from exchange.engine.stock.model import Availability
from exchange.engine.stock.rows import StockRows, flight_of_run, runs_of
from exchange.engine.stock.sharing import Bottleneck
from exchange.engine.stock.slack import Slack
from exchange.engine.stock.stock import Stock
from exchange.engine.targeting.scope import Flight
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable

# A publisher's share of a line is dust, not worth a booking, below either of these.
DUST_IMPRESSIONS = 1_000
DUST_SHARE = 0.01


class PeriodStock:
    """Immutable, so threads may share it. Publishers are numbered by their position in `stocks`.

    Statements with a flight or with publishers need `rows` that are cut for them, and `cuts` to say where.
    """

    def __init__(self, stocks: Sequence[Stock], rows: StockRows | None = None, cuts: Sequence[int] = ()) -> None:
        self.stocks = tuple(stocks)
        supplies, parts = [stock.supply for stock in stocks], [stock.occupancy for stock in stocks]
        if rows is None:
            tables = tuple(supply.profiles for supply in supplies)
            rows = StockRows(concatenated(tables), list(map(len, tables)))
        self.floor_micros: Ints = rows.in_every_span(joined(supply.floor_micros for supply in supplies))
        pool_counts, group_counts = [len(p.pool_impressions) for p in parts], [p.group_count for p in parts]
        self._slack = Slack.join([p.slack for p in parts])
        self._node_publisher = np.repeat(np.arange(len(parts)), [len(p.slack.free) for p in parts])
        self._lay_out(rows, cuts)
        groups = renumbered([p.placed.tails for p in parts], group_counts)
        pools = renumbered([p.placed.heads for p in parts], pool_counts)
        shares = joined(p.placed.capacities for p in parts) / joined(p.pool_impressions for p in parts)[pools]
        self._share_of_pool = sparse.coo_array((shares, (groups, pools)), (sum(group_counts), sum(pool_counts)))
        self._claim_group = renumbered([p.claim_group for p in parts], group_counts)
        self._claim_share = np.concatenate([np.zeros(0), *(p.claim_share for p in parts)])

    def _lay_out(self, rows: StockRows, cuts: Sequence[int]) -> None:
        self.rows, cells = rows, [stock.cells(cuts) for stock in self.stocks]
        self._cell_span = joined(own.span for own in cells)
        profiles = renumbered([own.profile for own in cells], rows.profile_counts)
        self._cell_row = self._cell_span * len(rows.profiles) + profiles
        pool_counts = [len(stock.occupancy.pool_impressions) for stock in self.stocks]
        self._cell_pool = renumbered([own.pool for own in cells], pool_counts)
        self._cell_impressions = joined(own.impressions for own in cells)
        self._cell_publisher = np.repeat(np.arange(len(cells)), [len(own.pool) for own in cells])
        self._cell_node = self._slack.node_of_pool[self._cell_pool]

    def cut(self, rows: StockRows, cuts: Sequence[int]) -> "PeriodStock":
        """The same stock and claims, in rows with further cuts."""
        finer = self.asking(rows.taken_from(self.rows, self.floor_micros))
        finer._lay_out(rows, cuts)  # noqa: SLF001
        return finer

    def asking(self, floor_micros: Ints) -> "PeriodStock":
        """The same stock and claims, with other floors for a new claim to pay."""
        repriced = copy(self)
        repriced.floor_micros = floor_micros
        return repriced

    def availability(self, target: Statement, max_floor_micros: int | None = None) -> Availability:
        """The most that a new claim could get, when the others move to make room."""
        matched, offered = self._matching(target, max_floor_micros)
        by_publisher = whole_sums(self._node_publisher, self._slack.freed_by(offered), len(self.stocks))
        available, affordable = int(by_publisher.sum()), int(offered.sum())
        return Availability(matched, available, by_publisher, matched - affordable, affordable - available)

    def at_a_glance(self, target: Statement, max_floor_micros: int) -> tuple[int, int]:
        """With no flow: how much matches within the floor, and how much of that is free with nobody moving."""
        offered = self._matching(target, max_floor_micros)[1]
        return int(offered.sum()), int(np.minimum(offered, self._slack.free).sum())

    def _matching(self, target: Statement, max_floor_micros: int | None) -> tuple[int, Ints]:
        """All that matches, and by node what is within the floor."""
        cells = np.flatnonzero(self._usable(target, None))
        matched = int(self._cell_impressions[cells].sum())
        if max_floor_micros is not None:
            cells = cells[self.floor_micros[self._cell_row[cells]] <= max_floor_micros]
        return matched, whole_sums(self._cell_node[cells], self._cell_impressions[cells], len(self._slack.free))

    def contenders(self, target: Statement, max_floor_micros: int | None = None) -> Floats:
        """How much of each claim, stock after stock, the base placement puts on this period's matching stock."""
        cells = np.flatnonzero(self._usable(target, max_floor_micros))
        matching = sums(self._cell_pool[cells], self._cell_impressions[cells], self._share_of_pool.shape[1])
        by_group: Floats = np.atleast_1d(self._share_of_pool @ matching)
        return by_group[self._claim_group] * self._claim_share

    def allot(self, lines: Sequence[tuple[Statement, int, int]]) -> list[Ints]:
        """Impressions by publisher for each (targeting, impressions, max_floor_micros), as many as fit together."""
        if not lines or not self.stocks:
            return [np.zeros(len(self.stocks), np.int64) for _ in lines]
        free = np.array([self.availability(target, floor).by_publisher for target, _, floor in lines])
        quotas = np.array([_spread(line[1], by_publisher) for line, by_publisher in zip(lines, free, strict=True)])
        if len(lines) == 1:
            return list(quotas)
        eligible = np.array([self._usable(target, floor) for target, _, floor in lines])
        entry = self._slack.entered_by(eligible, self._cell_node, self._cell_impressions)
        # A line reaches its stock through one node per publisher, and the arc to that node carries the quota.
        first_line, first_share = len(entry.room), len(entry.room) + len(lines)
        shares = first_share + np.arange(quotas.size)
        owners = first_line + np.arange(quotas.size) // len(self.stocks)
        entered = shares[entry.rows * len(self.stocks) + self._cell_publisher[entry.cells]]
        arcs = Arcs.join(entry.arcs, Arcs.unlimited(entered, entry.doors))
        room = np.append(entry.room, np.zeros(len(lines) + quotas.size, np.int64))
        offered = whole_sums(owners, quotas.ravel(), len(room))
        flow = max_flow(Arcs.join(arcs, Arcs(owners, shares, quotas.ravel())), offered, room)
        # Where lines collide, take more from the same publishers before turning to new ones.
        for limits in free * (quotas > 0), free:
            if flow.sent.sum() < quotas.sum():
                flow = max_flow(Arcs.join(arcs, Arcs(owners, shares, limits.ravel())), offered, room, start=flow)
        return list(flow.along(owners, shares).reshape(quotas.shape))

    def by_flight(self, publisher: int, lines: Sequence[tuple[Statement, int, int]]) -> list[dict[Flight, int]] | None:
        """One publisher's share of each line, kept off the days that its price does not pay. None if they do not fit.

        The days that are left form runs, which share the line in proportion to their stock where they can.
        """
        own = np.flatnonzero(self._cell_publisher == publisher)
        worth = self.rows.by_publisher(self.floor_micros)[publisher]
        owners, flights, eligible = [], [], []
        for position, (target, _, floor) in enumerate(lines):
            runs = runs_of((self.rows.by_publisher(self.rows.satisfying(target))[publisher] & (worth <= floor)).any(1))
            usable = self._usable(target, floor)[own]
            for run in range(runs.max() + 1):
                owners.append(position)
                flights.append(flight_of_run(self.rows.spans, runs, run))
                eligible.append(usable & (runs[self._cell_span[own]] == run))
        wanted, owner = np.array([line[1] for line in lines]), np.array(owners, np.int64)
        if owners == list(range(len(lines))):
            amounts = wanted
        elif not owners or (amounts := self._shared_out(wanted, owner, np.array(eligible), own)).sum() < wanted.sum():
            return None
        parts = list(zip(owners, flights, amounts.tolist(), strict=True))
        return [{flight: n for of, flight, n in parts if of == position and n} for position in range(len(lines))]

    def _shared_out(self, wanted: Ints, owner: Ints, eligible: Mask, cells: Ints) -> Ints:
        """How much each part takes of what its `owner` wants."""
        sizes, quotas = eligible @ self._cell_impressions[cells], np.zeros(len(owner), np.int64)
        for line, impressions in enumerate(wanted.tolist()):
            quotas[owner == line] = _spread(impressions, sizes[owner == line])
        entry = self._slack.entered_by(eligible, self._cell_node[cells], self._cell_impressions[cells])
        parts = len(entry.room) + len(wanted) + np.arange(len(owner))
        arcs, lines = Arcs.join(entry.arcs, Arcs.unlimited(parts[entry.rows], entry.doors)), len(entry.room) + owner
        room = np.append(entry.room, np.zeros(len(wanted) + len(owner), np.int64))
        offered = whole_sums(len(entry.room) + np.arange(len(wanted)), wanted, len(room))
        flow = max_flow(Arcs.join(arcs, Arcs(lines, parts, quotas)), offered, room)
        if flow.sent.sum() < wanted.sum():
            flow = max_flow(Arcs.join(arcs, Arcs(lines, parts, sizes)), offered, room, start=flow)
        return flow.along(lines, parts)

    def bottleneck(self, lines: Sequence[tuple[Statement, int, int]]) -> Bottleneck | None:
        """What would keep `allot` from filling every line."""
        eligible = np.array([self._usable(target, floor) for target, _, floor in lines])
        entry = self._slack.entered_by(eligible, self._cell_node, self._cell_impressions)
        wanted = np.append(np.zeros_like(entry.room), [line[1] for line in lines])
        tails, heads, capacities = Arcs.join(entry.arcs, Arcs.unlimited(len(entry.room) + entry.rows, entry.doors))
        # From the stock to the lines, because a line needs many of its arcs and a door only a few.
        network = SampledNetwork(Arcs(heads, tails, capacities), wanted)
        received, with_spare_stock = network.flow(np.append(entry.room, np.zeros(len(lines), np.int64)))
        if (received == wanted).all():
            return None
        confined = ~with_spare_stock[len(entry.room) :]
        outside, floors = ~eligible[confined].any(axis=0), self.floor_micros[self._cell_row]
        escapes = [floors[outside & self._usable(line[0], None)].min(initial=ANY_FLOOR) for line in lines]
        return Bottleneck(int(received[len(entry.room) :][confined].sum()), np.array(escapes))

    def _usable(self, target: Statement, max_floor_micros: int | None) -> Mask:
        assert self.rows.is_cut_for(target)
        usable = self.rows.satisfying(target)
        if max_floor_micros is not None:
            usable = usable & (self.floor_micros <= max_floor_micros)
        return usable.take(self._cell_row)


def least_booking(line_impressions: int) -> float:
    return max(DUST_IMPRESSIONS, DUST_SHARE * line_impressions)


def _spread(wanted: int, free: Ints) -> Ints:
    """Shares in proportion to `free`, among as many of the largest as can have more than dust."""
    if wanted >= int(free.sum()):
        return free
    order = np.argsort(-free, kind="stable")
    running = np.cumsum(free[order])
    above_dust = free[order] / running * wanted >= least_booking(wanted)
    count = max(int(above_dust.sum()), int(np.searchsorted(running, wanted)) + 1)
    # Python's integers, because the products pass 64 bits.
    through = [wanted * part // int(running[count - 1]) for part in running[:count].tolist()]
    return whole_sums(order[:count], np.diff([0, *through]), len(free))


# Claims change far more often than supplies do, and a table that is kept has its matches cached.
@lru_cache(maxsize=16)
def concatenated(tables: tuple[StatementTable, ...]) -> StatementTable:
    return StatementTable.concatenate(tables)
