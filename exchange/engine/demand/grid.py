"""Engel and Tennenholtz's ELICITUTIL: a linear program for each ρ on a grid, and the ρ with the least error."""

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.demand.ces import MIN_RHO
from exchange.engine.noise import first_max
from exchange.errors import InvalidInput

# The paper's grid covers [0, 1]. Ours goes on below 0, more coarsely where ρ matters less.
RHO_GRID = np.concatenate([np.arange(MIN_RHO * 10, -10) / 10, np.arange(-100, 100) / 100])
MAX_GRID_WORK = 1_000_000


def best_on_grid(cpm: Floats, impressions: Floats) -> float:
    """Rows are requests and columns are lines; NaN cells are left out."""
    bought = np.isfinite(impressions).sum(axis=0) >= 2
    cpm, impressions = cpm[:, bought], impressions[:, bought]
    if len(cpm) * cpm.size > MAX_GRID_WORK:
        raise InvalidInput(f"the grid method takes at most {MAX_GRID_WORK:,} observations² × lines", "observations")
    if not (np.isfinite(np.diff(impressions)).sum(axis=0) >= 2).any():
        raise InvalidInput("the grid method needs two neighbouring lines bought together twice", "observations")
    errors = np.array([least_error(rho, cpm, impressions) for rho in RHO_GRID])
    # Errors are in price ratios, so the smallest of those says what counts as a tie.
    return float(RHO_GRID[first_max(-errors / np.nanmin(cpm[:, :-1] / cpm[:, 1:]))])


def least_error(rho: float, cpm: Floats, impressions: Floats) -> float:
    """The optimum of the paper's program: min ε with |r_k · (Q_k / Q_k+1)^(ρ−1) − p_k / p_k+1| ≤ ε in every request.

    Each weight ratio r_k meets only its own constraints, and intervals on a line share a point when every two
    do. So the optimum is the worst ε over pairs of requests, which has a closed form and needs no solver.
    """
    price_ratio = cpm[:, :-1] / cpm[:, 1:]
    log_slope = (1 - rho) * np.diff(np.log(impressions))
    first_share = (1 + np.tanh((log_slope[:, None] - log_slope[None, :]) / 2)) / 2
    errors = (1 - first_share) * price_ratio[:, None] - first_share * price_ratio[None, :]
    return float(np.fmax.reduce(errors, axis=None, initial=0.0))
