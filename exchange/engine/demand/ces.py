"""One buyer with the utility (Σ weight · impressions^ρ)^(1/ρ). A price of NaN means no supply."""

import math

import numpy as np

from exchange.engine.arrays import Floats, Mask
from exchange.errors import InvalidInput

MIN_RHO = -10.0

# Floating point must not decide a tie between lines, or between an index and a cap.
_TIE = 1e-12


def demand(rho: float, weights: Floats, cpm: Floats, budget: float, max_cpm: float | None = None) -> Floats:
    """The impressions that the budget best buys: all of it up to a price index of `max_cpm`, and nothing above."""
    impressions = np.zeros(len(cpm))
    live = _live_items(weights, cpm)
    if not live.any() or (max_cpm is not None and price_index(rho, weights, cpm) > max_cpm * (1 + _TIE)):
        return impressions
    log_value = np.log(weights[live]) - np.log(cpm[live])
    log_value -= log_value.max()
    mix = (log_value >= -_TIE).astype(float) if rho == 1 else np.exp(log_value / (1 - rho))
    impressions[live] = mix * (1000 * budget / (mix @ cpm[live]))
    return impressions


def price_index(rho: float, weights: Floats, cpm: Floats) -> float:
    """The CPM that `max_cpm` caps, which the mean CPM paid never exceeds. NaN when nothing wanted has supply."""
    live = _live_items(weights, cpm)
    if not live.any():
        return math.nan
    log_weight, log_cpm = np.log(weights[live]), np.log(cpm[live])
    log_weight -= log_weight.max()
    if rho == 1:
        return math.exp((log_cpm - log_weight).min())
    log_mix = log_weight / (1 - rho)
    log_mix -= np.logaddexp.reduce(log_mix)
    power = -rho / (1 - rho)
    if rho == 0:
        return math.exp(np.exp(log_mix) @ log_cpm)
    if abs(power) < 1e-3:  # The general form divides one rounding error by another as ρ nears 0.
        return math.exp(math.log1p(np.exp(log_mix) @ np.expm1(power * log_cpm)) / power)
    return math.exp(np.logaddexp.reduce(log_mix + power * log_cpm) / power)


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
