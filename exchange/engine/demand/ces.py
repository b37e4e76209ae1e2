"""One buyer with the utility (Σ weight · impressions^ρ)^(1/ρ). A price of NaN means no supply."""

import numpy as np

from exchange.engine.arrays import Floats, Mask
from exchange.errors import InvalidInput

MIN_RHO = -10.0

# Floating point must not decide a tie between lines, or between a mean and a cap.
_TIE = 1e-12


def demand(rho: float, weights: Floats, cpm: Floats, budget: float, max_cpm: float | None = None) -> Floats:
    """The impressions that the budget best buys: all of it up to a mean price of `max_cpm`, and nothing above."""
    impressions = np.zeros(len(cpm))
    live = _live_items(weights, cpm)
    if not live.any():
        return impressions
    log_value = np.log(weights[live]) - np.log(cpm[live])
    log_value -= log_value.max()
    mix = (log_value >= -_TIE).astype(float) if rho == 1 else np.exp(log_value / (1 - rho))
    if max_cpm is None or mix @ cpm[live] <= max_cpm * mix.sum() * (1 + _TIE):
        impressions[live] = mix * (1000 * budget / (mix @ cpm[live]))
    return impressions


def weights_for(rho: float, cpm: Floats, impressions: Floats) -> Floats:
    """The weights, adding up to 1, under which these impressions are the best buy at these prices."""
    bought = _live_items(impressions, cpm)
    if not bought.any():
        raise InvalidInput("at least one line with supply needs impressions above 0", "lines")
    log_weight = np.log(cpm[bought]) + (1 - rho) * np.log(impressions[bought])
    relative = np.exp(log_weight - log_weight.max())
    weights = np.zeros(len(cpm))
    # At ρ = -10 a weight goes as the eleventh power of its quantity; a line that was asked for must not vanish.
    weights[bought] = np.maximum(relative / relative.sum(), np.finfo(float).tiny)
    return weights


def _live_items(amounts: Floats, cpm: Floats) -> Mask:
    live: Mask = (amounts > 0) & np.isfinite(cpm)
    if (cpm[live] <= 0).any():
        raise InvalidInput("a wanted line needs a price above 0, or a budget would buy without end", "prices")
    return live
