"""A log reduced to counts: all that the exchange keeps of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Floats, Ints
from exchange.engine.targeting.table import StatementTable

SLOT_SECONDS = 900
"""Every time zone's offset is a whole number of quarter hours."""


@dataclass(frozen=True)
class Cells:
    """Impressions per profile and day. A profile is a distinct combination of attribute values."""

    profiles: StatementTable
    time_zone: str | None
    """The zone in which days were cut, or None for local dates of no stated zone, which are taken as they are."""

    # One entry per cell.
    profile: Ints
    day: NDArray[np.datetime64]
    """Days, or NaT throughout when the log has no dates."""
    impressions: Floats
    """Whole numbers, unless a sampling rate scaled them."""
    priced_impressions: Floats
    revenue: Floats
    """What the `priced_impressions` earned, in currency."""

    # The log's total traffic by quarter hour, empty when it has only dates. It shows which days are
    # partial, and lets days be cut again in another zone without keeping every profile by the hour.
    slot_start: Ints
    """Epoch seconds, ascending. Without a `time_zone` they are local time read as UTC."""
    slot_impressions: Floats

    # The histogram of spot prices, empty when the log has none.
    spot_cpm: Floats
    spot_impressions: Floats
