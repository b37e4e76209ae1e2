"""From a publisher's profiles and bookings to a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.bidding.ramps import fit_ramps
from exchange.engine.control import NO_DEADLINE, Deadline
from exchange.engine.delivery.eligibility import Eligibility, Need, Traffic
from exchange.engine.delivery.measures import planned_impressions, representativeness
from exchange.engine.delivery.plan import Plan, PlannedBooking, Ramp
from exchange.engine.delivery.problem import MAX_CONTRACTS, DeliveryProblem, DeliverySolution
from exchange.engine.delivery.solver import solve_delivery
from exchange.engine.floors import ANY_FLOOR, NO_FLOORS
from exchange.engine.groups import minima, sums
from exchange.engine.noise import best_of_each
from exchange.engine.representative.objectives import Objective
from exchange.errors import InvalidInput

_PENALTY_MULTIPLE = 1_000
_GIVING_WAY = 0.01
"""A value is the penalty times the chance of a shortfall, so others then yield only where their chance is this low."""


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
    parts = [need.parts() for need in needs]
    bookings, outlook, limited = _solve(traffic, [part for own in parts for part in own], objective, deadline)
    unlimited = None
    if limited:
        shared = bookings[0].floors if bookings else NO_FLOORS
        free = [replace(need, floors=shared, max_floor_micros=ANY_FLOOR, spill=None) for need in needs]
        unlimited = _solve(traffic, free, objective, deadline)[0]
    owner = np.repeat(np.arange(len(needs)), np.array([len(own) for own in parts], np.int64))
    largest = best_of_each(owner, outlook.impressions)
    return Plan(objective, bookings, unlimited), Outlook(
        sums(owner, outlook.impressions, len(needs)),
        sums(owner, outlook.at_opening_pace, len(needs)),
        outlook.representativeness[largest],
        outlook.spot_cpm[largest],
        outlook.pools,
    )


def _solve(
    traffic: Traffic, needs: Sequence[Need], objective: Objective, deadline: Deadline
) -> tuple[tuple[PlannedBooking, ...], Outlook, bool]:
    """Also whether floors kept any need off traffic that it matches."""
    eligibility = Eligibility(traffic, needs)
    supply, floors, starts, rates = eligibility.pools(deadline)
    goal = np.array([need.impressions for need in needs], np.float64)
    priority = np.array([need.priority for need in needs], np.float64)
    penalty = np.full(len(needs), _PENALTY_MULTIPLE * (priority.max(initial=0) + floors.max(initial=0)))
    penalty[[need.gives_way for need in needs]] *= _GIVING_WAY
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
            need.id,
            need.targeting,
            values[j],
            even_shares[j],
            need.priority,
            ramps[j],
            top_bids[j],
            known,
            need.window,
            need.floors,
            need.max_floor_micros,
            need.least_floor_micros,
        )
        for j, (need, known) in enumerate(zip(needs, eligibility.unknown_rates, strict=True))
        if need.impressions > 0
    )
    opening = _at_opening_pace(problem, solution, starts) if len(set(starts.tolist())) > 1 else solution.delivered
    likeness = representativeness(supply, rates, impressions)
    return (
        bookings,
        Outlook(solution.delivered, opening, likeness, spot_cpm, len(supply)),
        eligibility.limited_by_floors,
    )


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
