"""How much to ask of the next plan, given the time that is left and how earlier plans turned out."""

from dataclasses import dataclass

_RESERVE_SHARE = 0.1
_MAX_UNCERTAINTY = 0.5
_PRIOR_IMPRESSIONS = 20
_PRIOR_SHARE = 0.05
_LEAST_YIELD, _MOST_YIELD = 0.1, 3.0


def supply_uncertainty(share_left: float, days: float) -> float:
    """How much of the traffic still forecast a plan should not count on. `share_left` is of the period's traffic.

    Bookings aim to finish a reserve early: a tenth of the period, and at most a day. Near the end the reserve is half
    of whatever is left, so that delivery tapers off instead of stopping.
    """
    reserve = min(_RESERVE_SHARE, 1 / days)
    return reserve / max(share_left, reserve / _MAX_UNCERTAINTY)


@dataclass(frozen=True)
class TrackRecord:
    """Recent deliveries beside what plans expected. Traffic off its forecast, lost bids and unrendered ads all show."""

    delivered: float = 0.0
    expected: float = 0.0

    def after(self, delivered: float, expected: float, share_passed: float, share_left: float) -> "TrackRecord":
        """Add a stretch in which `share_passed` of the period's traffic was due. Memory shortens towards the end."""
        half_life = max(min(_RESERVE_SHARE, share_left / 4), 1e-9)
        kept = 0.5 ** (share_passed / half_life)
        return TrackRecord(self.delivered * kept + delivered, self.expected * kept + expected)

    def yield_for(self, remaining: float) -> float:
        """Impressions to expect for each one planned. It stays near 1 until there is evidence."""
        prior = _PRIOR_IMPRESSIONS + _PRIOR_SHARE * _RESERVE_SHARE * remaining
        return min(max((self.delivered + prior) / (self.expected + prior), _LEAST_YIELD), _MOST_YIELD)
