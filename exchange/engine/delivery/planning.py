"""From a publisher's profiles and bookings to a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints, Mask
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.bidding.ramps import fit_ramps
from exchange.engine.control import NO_DEADLINE, Deadline
from exchange.engine.delivery.measures import planned_impressions, representativeness
from exchange.engine.delivery.plan import Plan, PlannedBooking, Ramp
from exchange.engine.delivery.problem import MAX_CONTRACTS, MAX_PAIRS, DeliveryProblem, DeliverySolution
from exchange.engine.delivery.solver import solve_delivery
from exchange.engine.floors import FloorRule, profile_floors
from exchange.engine.groups import minima, sums
from exchange.engine.representative.objectives import Objective
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput

_PENALTY_MULTIPLE = 1_000
_LEAST_UNKNOWN_RATE = 0.01


@dataclass(frozen=True)
class Need:
    """What one booking still has to get."""

    id: str
    targeting: Statement
    impressions: float
    priority: float = 1.0
    target_cpm: float = 0.0
    """The mean spot price to aim at when bidding, and the bid itself when there is no landscape."""
    count_unknown: tuple[str, ...] = ()
    """Attributes that an impression may lack, and then count in part."""
    uncertainty: float = 0.0
    """How far its supply may be from the forecast, as a share."""
    window: tuple[float, float] | None = None
    """The epoch seconds from and until which it runs. None is always."""


@dataclass(frozen=True)
class Traffic:
    """What a publisher still expects. Where bookings run at different times, a profile has a row for each stretch."""

    profiles: StatementTable
    impressions: Floats
    default_floor_cpm: float = 0.0
    floor_rules: tuple[FloorRule, ...] = ()
    landscape: Landscape | None = None
    stretch_start: Floats | None = None
    """The epoch second at which each row's stretch begins. No booking starts or ends within a stretch."""


@dataclass(frozen=True)
class Outlook:
    """What the plan would do for each need if it ran on the forecast to the end, without stopping at goals."""

    impressions: Floats
    at_opening_pace: Floats
    """What it would get if it kept the share of traffic that it has in its first stretch."""
    representativeness: Floats
    spot_cpm: Floats
    """The mean price of what its bids win, or NaN with no landscape. Above the target when that is out of reach."""
    pools: int


def make_plan(
    traffic: Traffic, needs: Sequence[Need], objective: Objective, deadline: Deadline = NO_DEADLINE
) -> tuple[Plan, Outlook]:
    if len(needs) > MAX_CONTRACTS:
        raise InvalidInput(f"a plan holds at most {MAX_CONTRACTS:,} bookings, not {len(needs):,}")
    eligibility = _Eligibility(traffic, needs)
    floors = profile_floors(traffic.profiles, traffic.default_floor_cpm, traffic.floor_rules)
    supply, floors, starts, rates = eligibility.pools(floors, deadline)
    goal = np.array([need.impressions for need in needs], np.float64)
    priority = np.array([need.priority for need in needs], np.float64)
    penalty = np.full(len(needs), _PENALTY_MULTIPLE * (priority.max(initial=0) + floors.max(initial=0)))
    uncertainty = np.array([need.uncertainty for need in needs], np.float64)
    problem = DeliveryProblem(objective, supply, floors, goal, priority, rates, penalty, uncertainty)
    solution = solve_delivery(problem, deadline)
    impressions = planned_impressions(problem, solution)
    # Bookings in one pool compete for its cheap impressions, so each ramp is fitted to the share of its whole crowd.
    served = impressions.sum(axis=0)
    crowd = np.divide(impressions.T @ solution.shares.sum(axis=1), served, out=np.ones(len(needs)), where=served > 0)
    ramps, top_bids, spot_cpm = _bids(traffic.landscape, crowd, np.array([need.target_cpm for need in needs]))
    values, even_shares = solution.value_cpm.tolist(), problem.even_share.tolist()
    bookings = tuple(
        PlannedBooking(
            need.id, need.targeting, values[j], even_shares[j], need.priority, ramps[j], top_bids[j], known, need.window
        )
        for j, (need, known) in enumerate(zip(needs, eligibility.unknown_rates, strict=True))
        if need.impressions > 0
    )
    plan = Plan(objective, traffic.default_floor_cpm, traffic.floor_rules, bookings)
    opening = _at_opening_pace(problem, solution, starts) if len(set(starts.tolist())) > 1 else solution.delivered
    likeness = representativeness(supply, rates, impressions)
    return plan, Outlook(solution.delivered, opening, likeness, spot_cpm, len(supply))


def _at_opening_pace(problem: DeliveryProblem, solution: DeliverySolution, stretch_start: Floats) -> Floats:
    pairs, count = problem.rates.tocoo(), len(problem.goal)
    first = minima(pairs.col, stretch_start[pairs.row], count)
    offered = pairs.data * problem.supply[pairs.row] * (stretch_start[pairs.row] == first[pairs.col])
    taken = np.bincount(pairs.col, offered * solution.shares.data, count)
    return problem.reach * taken / np.maximum(np.bincount(pairs.col, offered, count), 1e-300)


def _bids(landscape: Landscape | None, share: Floats, target_cpm: Floats) -> tuple[list[Ramp], list[float], Floats]:
    if landscape is None:
        targets = target_cpm.tolist()
        return [Ramp(1.0, cpm, cpm) for cpm in targets], targets, np.full(len(share), np.nan)
    fitted = fit_ramps(landscape, share, target_cpm)
    columns = zip(fitted.lift.tolist(), fitted.low_cpm.tolist(), fitted.high_cpm.tolist(), strict=True)
    return [Ramp(*column) for column in columns], [fitted.top_cpm] * len(share), fitted.mean_cpm


class _Eligibility:
    def __init__(self, traffic: Traffic, needs: Sequence[Need]) -> None:
        self._traffic, self._needs = traffic, needs
        profiles = traffic.profiles
        self._known: dict[str, Mask] = {
            name: profiles.matrix @ np.array([term[0] == name for term in profiles.terms], bool)
            for name in {name for need in needs for name in need.count_unknown}
        }
        self.unknown_rates = [self._rates_if_unknown(need) for need in needs]

    def _rates_if_unknown(self, need: Need) -> dict[str, float]:
        """An unknown value is taken to be like the known ones."""
        rates, impressions = {}, self._traffic.impressions
        for term in need.targeting:
            if term[0] in need.count_unknown:
                known, matching = self._known[term[0]], self._traffic.profiles.satisfying((term,))
                # An attribute that is only ever seen matching, such as a segment, says nothing about its absence.
                if (missed := impressions[known & ~matching].sum()) > 0:
                    rate = float(impressions[matching].sum() / (impressions[matching].sum() + missed))
                    if rate >= _LEAST_UNKNOWN_RATE:
                        rates[term[0]] = round(rate, 6)
        return rates

    def _column(
        self, table: StatementTable, known: Mapping[str, Mask], starts: Floats, position: int
    ) -> tuple[Ints, Floats]:
        """The rows of `table` that count for one need, and at what rates."""
        targeting, lenient = self._needs[position].targeting, self.unknown_rates[position]
        rows = np.flatnonzero(table.satisfying(tuple(term for term in targeting if term[0] not in lenient)))
        if window := self._needs[position].window:
            rows = rows[(window[0] <= starts[rows]) & (starts[rows] < window[1])]
        rates = np.ones(len(rows))
        for term in targeting:
            if term[0] in lenient:
                rates *= np.where(known[term[0]][rows], table.satisfying((term,))[rows], lenient[term[0]])
        return (rows[rates > 0], rates[rates > 0]) if lenient else (rows, rates)

    def pools(self, floors: Floats, deadline: Deadline) -> tuple[Floats, Floats, Floats, sparse.csr_array]:
        """Supply, floors, stretches and rates, after merging the rows that agree on all but supply."""
        profiles, count = self._traffic.profiles, len(self._needs)
        # A random sum over its bookings tells a profile's pool without holding profiles × bookings in memory.
        salts = np.random.default_rng(0).integers(0, 2**64, count + 2, np.uint64)
        keys = np.unique(floors, return_inverse=True)[1].astype(np.uint64) * (salts[count] | np.uint64(1))
        times = np.zeros(len(profiles)) if self._traffic.stretch_start is None else self._traffic.stretch_start
        keys += np.unique(times, return_inverse=True)[1].astype(np.uint64) * salts[count + 1]
        for position in range(count):
            rows, rates = self._column(profiles, self._known, times, position)
            keys[rows] += salts[position] * (2 * (rates * 2**40).astype(np.uint64) + np.uint64(1))
            deadline.check()
        _, first, pool = np.unique(keys, return_index=True, return_inverse=True)
        table, known = profiles.take(first), {name: mask[first] for name, mask in self._known.items()}
        all_rows, all_rates, starts = [np.zeros(0, np.int64)], [np.zeros(0)], [0]
        for position in range(count):
            rows, rates = self._column(table, known, times[first], position)
            all_rows.append(rows)
            all_rates.append(rates)
            starts.append(starts[-1] + len(rows))
            if starts[-1] > MAX_PAIRS:
                raise InvalidInput(f"a plan holds at most {MAX_PAIRS:,} pairs of a booking and a pool")
        matrix = sparse.csc_array((np.concatenate(all_rates), np.concatenate(all_rows), starts), (len(first), count))
        supply = sums(pool, self._traffic.impressions, len(first))
        return supply, floors[first], times[first], matrix.tocsr()
