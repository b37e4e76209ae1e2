"""The hypothetical price list whose answer says most about ρ."""

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.noise import dot
from exchange.errors import InvalidInput

# A wider gap measures better, but buyers stop believing it and flexible ones answer with zeros, which say nothing.
PRICE_GAP = 1.5


def revealing_prices(cpm: Floats, impressions: Floats, tick: float) -> Floats:
    """Prices at which half the requested lines are dearer, half are cheaper, and the request costs about the same.

    The error of the fit falls with the variance of the changes in log price, and within a given gap that variance
    is greatest with half the lines at each end. Lines that were not asked for, or have no supply, keep their price.
    """
    asked = np.flatnonzero((impressions > 0) & (cpm > 0))
    if len(asked) < 2:
        raise InvalidInput("a what-if question needs at least two lines that have impressions and a price", "lines")
    # Alternating by size gives both halves large lines, whose quantities suffer least from rounding.
    asked = asked[np.argsort(-impressions[asked], kind="stable")]
    dearer = np.arange(len(asked)) % 2 == 0
    spend = cpm[asked] * impressions[asked]
    factor = np.where(dearer, PRICE_GAP, 1.0)
    ticks = np.maximum(1, np.rint(cpm[asked] * factor * (spend.sum() / dot(spend, factor)) / tick))
    # Prices of a few ticks cannot fall as far as planned, so the dearer half makes up the gap.
    cheaper_by = (ticks * tick / cpm[asked])[~dearer].mean()
    ticks[dearer] = np.ceil(np.round(cpm[asked][dearer] * cheaper_by * PRICE_GAP / tick, 6))
    prices = cpm.astype(float)
    prices[asked] = np.round(ticks * tick, 9)
    return prices
