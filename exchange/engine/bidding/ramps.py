"""The L2 bids of many separate contracts at once: toss a coin, then bid uniformly (the paper's Theorem 1)."""

from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.bidding.landscape import Landscape

_TOP_QUANTILE = 0.999
_WIDTH_HALVINGS = 24
_PRICE_HALVINGS = 40


@dataclass(frozen=True)
class Ramps:
    lift: Floats
    """The chance of bidding, over the share that is won."""
    low_cpm: Floats
    high_cpm: Floats
    mean_cpm: Floats
    top_cpm: float


def fit_ramps(landscape: Landscape, share: Floats, target_cpm: Floats) -> Ramps:
    """Bids that win `share` at a mean price of `target_cpm`, or as cheaply as possible when that is out of reach."""
    # A log's few freak prices should not set the top bid.
    usual = landscape.cpm[np.searchsorted(landscape.weight.cumsum(), _TOP_QUANTILE)]
    landscape = Landscape.histogram(np.minimum(landscape.cpm, usual), landscape.weight)
    cpm, weight, top = landscape.cpm, landscape.weight, landscape.winning_cpm
    share = np.clip(share, 1e-6, 1)
    # The integrals of the cumulative count and spend are piecewise linear, and a ramp is a difference of two values.
    knots = np.r_[cpm, 1e12 * top]
    counted, spent = (np.r_[0, (amounts.cumsum() * np.diff(knots)).cumsum()] for amounts in (weight, cpm * weight))

    def won(integral: Floats, high: Floats, width: Floats) -> Floats:
        return (np.interp(high, knots, integral) - np.interp(high - width, knots, integral)) / width

    def high_for(width: Floats) -> Floats:
        below, step = np.zeros_like(share), top + share * width
        for _ in range(_PRICE_HALVINGS):
            step = step / 2
            below += step * (won(counted, below + step, width) < share)
        return below + step

    log_width, step = np.full_like(share, np.log(1e-5 * top)), np.log(1e9 / share)
    for _ in range(_WIDTH_HALVINGS):
        step = step / 2
        width = np.exp(log_width + step)
        log_width += step * (won(spent, high_for(width), width) <= target_cpm * share)
    width = np.exp(log_width)
    high = high_for(width)
    flat = (target_cpm >= landscape.mean_cpm) | (share == 1)
    return Ramps(
        np.where(flat, 1, np.maximum(np.minimum(high / width, 1) / share, 1)),
        np.where(flat, top, np.maximum(high - width, 0)),
        np.where(flat, top, high),
        np.where(flat, landscape.mean_cpm, won(spent, high, width) / share),
        top,
    )
