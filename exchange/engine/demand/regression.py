"""The elasticity of substitution σ from one fit: log Q = (line's effect) + (request's effect) − σ · log price."""

import math
from dataclasses import dataclass

import numpy as np

from exchange.engine.arrays import Floats, Mask
from exchange.engine.noise import exceeds

# A line counts for less once rounding to whole impressions disturbs it by more than this share.
_TOLERATED_ROUNDING = 0.02
_ROUNDING_VARIANCE = 1 / 12
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class ElasticityFit:
    sigma: float
    standard_error: float
    price_movement: float
    """The evidence, as the change in the log of one price ratio between two requests that would give as much."""
    exact: bool
    """The quantities are unrounded and fit without error, so even a minute price movement can be trusted."""


def priced_out(cpm: Floats, impressions: Floats, least_rise: float) -> Mask:
    """The cells of at most one impression in which a line is relatively dearer than wherever more was asked of it."""
    listed = np.isfinite(cpm) & np.isfinite(impressions)
    wanted = listed & (impressions > 1)
    (relative,), _ = _without_effects(np.log(np.where(listed, cpm, 1.0))[None], listed.astype(float))
    dearest_wanted = np.where(wanted, relative, -np.inf).max(axis=0)
    comparable = listed & wanted.any(axis=0) & wanted.any(axis=1, keepdims=True)
    dropped: Mask = comparable & ~wanted & exceeds(relative - dearest_wanted, least_rise)
    return dropped


def fit_elasticity(cpm: Floats, impressions: Floats, dropped: Mask | bool = False) -> ElasticityFit | None:
    """Rows are requests and columns are lines; NaN cells are left out. None if relative prices never moved.

    A `dropped` cell counts in full, as one impression.
    """
    impressions = np.where(dropped, 1.0, impressions)
    seen = np.isfinite(impressions)
    quantity = np.where(seen, impressions, 1.0)
    whole = bool((quantity == np.rint(quantity)).all())
    rounding = _ROUNDING_VARIANCE * (1 / quantity) ** 2 if whole else np.zeros(seen.shape)
    precision = np.where(dropped, 1.0, seen / (1 + rounding / _TOLERATED_ROUNDING**2))

    logs = np.log(np.stack([np.where(seen, cpm, 1.0), quantity]))
    (log_cpm, log_quantity), effects = _without_effects(logs, precision)
    information = float((precision * log_cpm**2).sum())
    if information < _NEGLIGIBLE**2:
        return None
    influence = -precision * log_cpm / information
    sigma = float((influence * log_quantity).sum())
    squared_error = float((precision * (log_quantity + sigma * log_cpm) ** 2).sum())
    noise_variance = squared_error / max(1, int(seen.sum()) - effects - 1)
    # With no cells to spare the fit is perfect whatever the data, but the error of rounding is still known.
    variance = max(noise_variance / information, float((influence**2 * rounding).sum()))
    exact = not whole and noise_variance < _NEGLIGIBLE**2
    return ElasticityFit(sigma, math.sqrt(variance), 2 * float(np.linalg.norm(log_cpm[seen])), exact)


def _without_effects(tables: Floats, precision: Floats) -> tuple[Floats, int]:
    """Each table less its weighted fit by row and column effects, and how many effects could be told apart."""
    column_precision = precision.sum(axis=0)
    share = precision / np.where(column_precision > 0, column_precision, 1.0)

    def centred(values: Floats) -> Floats:
        result: Floats = values - (share * values).sum(axis=1, keepdims=True)
        return result

    # Eliminating the columns leaves a graph Laplacian over the rows, singular once per group that shares no line.
    eigenvalues, eigenvectors = np.linalg.eigh(np.diag(precision.sum(axis=1)) - share @ precision.T)
    kept = eigenvalues > 1e-8
    inverse = (eigenvectors[:, kept] / eigenvalues[kept]) @ eigenvectors[:, kept].T
    row_effects = (precision * centred(tables)).sum(axis=2) @ inverse
    return centred(tables - row_effects[:, :, None]), int(kept.sum() + (column_precision > 0).sum())
