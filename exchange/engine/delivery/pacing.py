"""Replanning: what to ask of the next plan, given the time that is left and how earlier plans turned out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from exchange.engine.control import NO_DEADLINE, Deadline
from exchange.engine.delivery.eligibility import Need, Traffic
from exchange.engine.delivery.plan import Plan
from exchange.engine.delivery.planning import Outlook, make_plan
from exchange.engine.representative.objectives import Objective

_RESERVE_SHARE = 0.1
_MAX_UNCERTAINTY = 0.5
_PRIOR_IMPRESSIONS = 20
_PRIOR_SHARE = 0.005
_LEAST_YIELD, _MOST_YIELD = 0.1, 3.0


@dataclass(frozen=True)
class BookingProgress:
    """Where a booking stands. Its need holds the whole goal."""

    need: Need
    delivered: float
    share_left: float
    """The part of its forecast traffic that is still to come. Above 0."""
    days: float
    """How long it runs in all."""


@dataclass(frozen=True)
class Pace:
    """What one plan leaves to the next about a booking."""

    delivered: float
    share_left: float
    impressions_per_share: float
    recent_delivered: float
    recent_expected: float
    """What plans expected meanwhile. Traffic off its forecast, lost bids and unrendered ads all show in the gap."""
    projected_shortfall: float


def replan(
    traffic: Traffic,
    bookings: Sequence[BookingProgress],
    earlier: Mapping[str, Pace],
    objective: Objective,
    deadline: Deadline = NO_DEADLINE,
) -> tuple[Plan, Outlook, dict[str, Pace]]:
    records = [_recent(progress, earlier.get(progress.need.id)) for progress in bookings]
    remaining = [max(progress.need.impressions - progress.delivered, 0) for progress in bookings]
    yields = [_yield(*record, left) for record, left in zip(records, remaining, strict=True)]
    needs = [
        replace(progress.need, impressions=remaining[j] / yields[j], uncertainty=_uncertainty(progress))
        for j, progress in enumerate(bookings)
    ]
    plan, outlook = make_plan(traffic, needs, objective, deadline)
    paces = {
        progress.need.id: Pace(
            progress.delivered,
            progress.share_left,
            float(outlook.at_opening_pace[j]) / progress.share_left,
            *records[j],
            max(remaining[j] - float(outlook.impressions[j]) * yields[j], 0),
        )
        for j, progress in enumerate(bookings)
    }
    return plan, outlook, paces


def _uncertainty(progress: BookingProgress) -> float:
    """The part of the traffic still forecast that a plan should not count on.

    A booking aims to finish a reserve early: a tenth of its run, and at most a day. Near the end the reserve is half
    of whatever is left, so that delivery tapers off instead of stopping.
    """
    return min(min(_RESERVE_SHARE, 1 / progress.days) / progress.share_left, _MAX_UNCERTAINTY)


def _recent(progress: BookingProgress, before: Pace | None) -> tuple[float, float]:
    """Impressions delivered and expected, with a memory that shortens towards the end."""
    if before is None:
        return 0.0, 0.0
    passed = max(before.share_left - progress.share_left, 0)
    kept = 0.5 ** (passed / min(_RESERVE_SHARE, progress.share_left / 4))
    return (
        before.recent_delivered * kept + progress.delivered - before.delivered,
        before.recent_expected * kept + before.impressions_per_share * passed,
    )


def _yield(delivered: float, expected: float, remaining: float) -> float:
    """Impressions to expect for each one planned. It stays near 1 until there is evidence."""
    prior = _PRIOR_IMPRESSIONS + _PRIOR_SHARE * remaining
    return min(max((delivered + prior) / (expected + prior), _LEAST_YIELD), _MOST_YIELD)
