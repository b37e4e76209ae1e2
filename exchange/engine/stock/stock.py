"""One publisher's stock and the claims on it, seen from one period."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Floats, Ints, joined
from exchange.engine.floors import ANY_FLOOR
from exchange.engine.flows.flow import Arcs, Flow, max_flow, serve_evenly, serve_in_order, share_in_order
from exchange.engine.flows.sampled import SampledNetwork
from exchange.engine.groups import maxima, sums, whole_sums
from exchange.engine.stock.model import Claim, Supply
from exchange.engine.stock.pools import Pools
from exchange.engine.stock.slack import Slack
from exchange.engine.stock.timeline import Need, Timeline


class Cells(NamedTuple):
    """Those of this period that have stock, in the slots that are left."""

    profile: Ints
    span: Ints
    impressions: Ints
    pool: Ints


@dataclass(frozen=True, eq=False)
class Occupancy:
    """One feasible placement. Claims with equal needs form a group, and share what it takes pro rata."""

    pool_impressions: Ints
    placed: Arcs
    """How much each group (tail) takes from each pool (head)."""
    group_count: int
    claim_group: Ints
    claim_share: Floats
    slack: Slack


class Stock:
    """Claims come oldest first. A slot outside the period has the stock of the first neighbour that covers it."""

    def __init__(
        self, supply: Supply, claims: Sequence[Claim], neighbours: Sequence[Supply] = (), now_slot: int | None = None
    ) -> None:
        self.supply = supply
        self.claims = tuple(claims)
        self._needs, self._claim_group = _grouped(self.claims, now_slot)
        self._timeline = Timeline([supply, *neighbours], self._needs, now_slot)
        self._due = self._timeline.still_due(self.claims)
        self._covered = self._taken = self._due
        self._spilled = np.zeros(len(self.claims), np.int64)
        self._need_group = np.arange(len(self._needs))
        self._group_count = len(self._needs)
        self._amounts = whole_sums(self._claim_group, self._due, self._group_count)
        self._pools, self._flow = self._place()
        if self._flow.sent.sum() < self._due.sum():
            self._ration()
            self._pools, self._flow = self._place()

    def shortfalls(self) -> Ints:
        """What each claim lacks in the slots that are left, when the older are served first."""
        return self._due - self._covered

    def cells(self, cuts: Sequence[int] = ()) -> Cells:
        """`cuts` are the slots at which the second and later spans of the period begin."""
        timeline, nodes = self._cut_at(cuts)
        own = timeline.in_period & (timeline.impressions > 0)
        spans = timeline.spans_of_cells(cuts)[own]
        return Cells(timeline.profile[own], spans, timeline.impressions[own], nodes[own] - self._pools.need_count)

    def remaining(self, cuts: Sequence[int] = ()) -> Ints:
        """By span and profile, the stock in the slots that are left, sold or not."""
        cells, count = self.cells(cuts), len(self.supply.profiles)
        sizes = whole_sums(cells.span * count + cells.profile, cells.impressions, (len(cuts) + 1) * count)
        return sizes.reshape(len(cuts) + 1, count)

    def leftover(self, cost: Floats, cuts: Sequence[int] = ()) -> Ints:
        """By span and profile, what can be sold once claims sit outside the period, or else where `cost` is least."""
        (timeline, nodes), pools = self._cut_at(cuts), self._pools
        own, unused = timeline.in_period, timeline.impressions
        rows = (timeline.spans_of_cells(cuts) * len(self.supply.profiles) + timeline.profile)[own]
        if self._amounts.any():
            turns = np.zeros(len(own), np.int64)
            turns[own] = 1 + np.unique(cost.ravel(), return_inverse=True)[1][rows]
            to_needs = Arcs.unlimited(pools.arcs.heads, pools.arcs.tails)
            unused = unused - serve_in_order(to_needs, pools.offer(self._amounts), nodes, unused, turns)
        return whole_sums(rows, unused[own], cost.size).reshape(cost.shape)

    def _cut_at(self, cuts: Sequence[int]) -> tuple[Timeline, Ints]:
        """A finer timeline, and each of its cells' nodes. The parts of a cell stay in its pool."""
        whole, nodes = self._timeline, self._pools.node_of_cell
        if not cuts:
            return whole, nodes
        edges = [slot for segment in whole.segments for slot in (segment.first_slot, segment.last_slot + 1)]
        timeline = Timeline(whole.supplies, (), whole.now_slot, [*edges, *cuts])
        return timeline, nodes[timeline.cells_in(whole)]

    def even_leftover(self) -> Floats:
        """What is left of each profile once claims are spread over the stock as evenly as they can be."""
        timeline, pools = self._timeline, self._pools
        unused = timeline.impressions.astype(np.float64)
        if self._amounts.any():
            to_needs = Arcs.unlimited(pools.arcs.heads, pools.arcs.tails)
            left = pools.room - serve_evenly(to_needs, pools.offer(self._amounts), pools.room)
            unused = unused * left[pools.node_of_cell] / np.maximum(pools.room, 1)[pools.node_of_cell]
        return sums(timeline.profile[timeline.in_period], unused[timeline.in_period], len(self.supply.profiles))

    def spilled(self) -> Ints:
        """How much of each claim is covered only by stock whose floor it does not pay."""
        return self._spilled

    def least_floor_for_spills(self) -> int:
        """The lowest floor that the claims which spill would have to pay, for none to spill."""
        supply, *neighbours = self._timeline.supplies

        def covers(floor: int) -> bool:
            claims = [
                replace(claim, max_floor_micros=max(claim.max_floor_micros, floor)) if spilled else claim
                for claim, spilled in zip(self.claims, self._spilled.tolist(), strict=True)
            ]
            return not Stock(supply, claims, neighbours, self._timeline.now_slot).spilled().any()

        floors: list[int] = np.unique(joined(each.floor_micros for each in self._timeline.supplies)).tolist()
        return floors[bisect_left(floors, True, hi=len(floors) - 1, key=covers)]

    def fits(self, new: Sequence[Claim]) -> bool:
        """Whether all of `new` can be added within their floors, with no claim's cover falling."""
        needs, groups = _grouped(new, self._timeline.now_slot)
        timeline = Timeline(self._timeline.supplies, [*self._needs, *needs], self._timeline.now_slot)
        wanted = whole_sums(groups, timeline.still_due(new), len(needs))
        slack = self.occupancy.slack
        cell_pool = self._pools.node_of_cell[timeline.cells_in(self._timeline)] - self._pools.need_count
        entry = slack.entered_by(timeline.eligible(needs), slack.node_of_pool[cell_pool], timeline.impressions)
        arcs = Arcs.join(entry.arcs, Arcs.unlimited(len(entry.room) + entry.rows, entry.doors))
        offered, room = np.append(np.zeros_like(entry.room), wanted), np.append(entry.room, np.zeros_like(wanted))
        return bool(max_flow(arcs, offered, room).sent.sum() == wanted.sum())

    def _place(self) -> tuple[Pools, Flow]:
        """Claims go first where none that pays more could go, as in a clearing. That leaves a simpler `Slack`."""
        pools = Pools.of(self._timeline, self._needs)
        arcs, offered = pools.arcs, pools.offer(self._amounts)
        pays = np.array([need.max_floor_micros for need in self._needs], np.int64)[arcs.tails]
        best = maxima(arcs.heads, pays, len(offered), 0)
        flow = max_flow(arcs.where(pays == best[arcs.heads]), offered, pools.room)
        if flow.sent.sum() < offered.sum():
            flow = max_flow(arcs, offered, pools.room, start=flow)
        return pools, flow

    def _ration(self) -> None:
        """Split each group in three: within its floor, spilled onto any floor, and short but blocking."""
        count, groups = self._group_count, self._claim_group
        spilled = [need._replace(max_floor_micros=ANY_FLOOR) for need in self._needs]
        needs = [*self._needs, *spilled]
        pools = Pools.of(self._timeline, needs)
        tiers = [pools.arcs.where(pools.arcs.tails // count == tier) for tier in range(2)]

        self._covered = self._taken = _oldest_first(tiers[1], pools.room, count + groups, self._due)
        within = _oldest_first(tiers[0], pools.room, groups, self._covered)
        amounts = np.append(whole_sums(groups, within, count), whole_sums(groups, self._covered - within, count))
        moved = _giving_way(pools, amounts)
        amounts += np.append(-moved, moved)
        self._spilled = self._covered - within + share_in_order(moved, groups[::-1], within[::-1])[::-1]

        if (short := self.shortfalls()).any():
            needs += [need._replace(doubtful=True) for need in spilled]
            pools = Pools.of(self._timeline, needs)
            nodes, wanted = np.append(np.arange(2 * count), 2 * count + groups), np.append(amounts, short)
            offering = pools.arcs.where(whole_sums(nodes, wanted, len(needs))[pools.arcs.tails] > 0)
            turns = np.append(np.full(2 * count, -1), np.where(short > 0, np.arange(len(short)), -1))
            blocking = serve_in_order(offering, pools.room, nodes, wanted, turns)[2 * count :]
            self._taken = self._covered + blocking
            amounts = np.append(amounts, whole_sums(groups, blocking, count))
        kept = np.flatnonzero(amounts)
        self._needs, self._amounts, self._need_group = [needs[k] for k in kept], amounts[kept], kept % count

    @cached_property
    def occupancy(self) -> Occupancy:
        pools, first_pool = self._pools, self._pools.need_count
        along = self._flow.along(pools.arcs.tails, pools.arcs.heads)
        needs, nodes, placed = Arcs(pools.arcs.tails, pools.arcs.heads, along).where(along > 0)
        group_taken = whole_sums(self._claim_group, self._taken, self._group_count)
        return Occupancy(
            pool_impressions=pools.room[first_pool:],
            placed=Arcs(self._need_group[needs], nodes - first_pool, placed),
            group_count=self._group_count,
            claim_group=self._claim_group,
            claim_share=self._taken / np.maximum(group_taken, 1)[self._claim_group],
            slack=Slack.of(pools, Arcs(needs, nodes, placed)),
        )


def _oldest_first(arcs: Arcs, room: Ints, nodes: Ints, amounts: Ints) -> Ints:
    """How much of each claim finds room. Age matters only where one flow leaves some stuck."""
    received, stuck = SampledNetwork(arcs, room).flow(whole_sums(nodes, amounts, len(room)))
    if received.sum() == amounts.sum():
        return amounts
    served = serve_in_order(arcs.where(stuck[arcs.tails]), room, nodes, amounts * stuck[nodes], np.arange(len(nodes)))
    return np.where(stuck[nodes], served, amounts)


def _giving_way(pools: Pools, amounts: Ints) -> Ints:
    """By group, what could stay within its floor but must spill too, because another has nowhere else to go."""
    groups, offered = np.arange(len(amounts) // 2), pools.offer(amounts)
    flow = max_flow(pools.arcs.where(offered[pools.arcs.tails] > 0), offered, pools.room)
    if flow.sent.sum() == offered.sum():
        return np.zeros_like(groups)
    give_way = Arcs.unlimited(groups, len(groups) + groups)
    flow = max_flow(Arcs.join(pools.arcs, give_way), offered, pools.room, start=flow)
    return flow.along(give_way.tails, give_way.heads)


def _grouped(claims: Sequence[Claim], now_slot: int | None) -> tuple[list[Need], Ints]:
    """The distinct needs, and each claim's position among them. When a running claim began no longer matters."""
    group_of: dict[Need, int] = {}
    groups = []
    for claim in claims:
        first_slot = claim.first_slot if now_slot is None else max(claim.first_slot, now_slot)
        need = Need(claim.targeting, claim.max_floor_micros, first_slot, claim.last_slot)
        groups.append(group_of.setdefault(need, len(group_of)))
    return list(group_of), np.array(groups, np.int64)
