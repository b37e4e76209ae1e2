"""From what an advertiser asked for at known prices to a CES utility."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from exchange.engine.arrays import Floats, Mask
from exchange.engine.demand.ces import MIN_RHO, weights_for
from exchange.engine.demand.grid import best_on_grid
from exchange.engine.demand.regression import ElasticityFit, fit_elasticity, priced_out
from exchange.engine.noise import exceeds
from exchange.errors import InvalidInput

Method = Literal["regression", "grid"]

PRIOR_RHO = 0.5
# At 1 a buyer is indifferent between all mixes of the lines, so no weights would give its request back.
MAX_ELICITED_RHO = 0.9999
MIN_PRICE_MOVEMENT = 0.05

_MIN_SIGMA, _MAX_SIGMA = 1 / (1 - MIN_RHO), 1 / (1 - MAX_ELICITED_RHO)
_CLEARLY_INELASTIC = 0.95
_ASSUMED = "For now we assume moderate flexibility."
_UNCONFIRMED = (
    "You spent more on lines that became dearer. For now each line keeps its share of the budget. "
    "If you must keep your mix whatever it costs, answer the what-if question or state that."
)


@dataclass(frozen=True)
class Observation:
    """One request, over a list of items that all observations share. NaN marks a line that was absent."""

    cpm: Floats
    impressions: Floats


@dataclass(frozen=True)
class Utility:
    rho: float
    weights: Floats
    identified: bool
    """Whether ρ was measured. If not, it is the prior."""
    notes: tuple[str, ...]
    """What was assumed or left out, in words for the buyer."""


def elicit(observations: Sequence[Observation], method: Method = "regression", *, confirmed: bool = True) -> Utility:
    """ρ from all the observations, oldest first, and weights that give back the last one at its prices.

    A buyer who ignores prices looks like one who must keep its mix. So ρ is below 0 only if that is `confirmed`.
    """
    cpm, impressions = _tables(observations)
    listed = np.isfinite(cpm) & np.isfinite(impressions)
    bought = listed & (impressions > 0)
    if not bought.any():
        raise InvalidInput("at least one line with a price needs impressions above 0", "observations")
    latest = int(np.flatnonzero(bought.any(axis=1))[-1])
    dropped = priced_out(cpm, impressions, MIN_PRICE_MOVEMENT) & (method == "regression")
    impressions = np.where(bought, impressions, np.nan)
    fit = fit_elasticity(cpm, impressions)
    if dropped.any() and (bound := _steeper(fit_elasticity(cpm, impressions, dropped), fit)):
        fit, compared = bound, bought | dropped
    else:
        compared = bought
    notes = list(_notes_on_lines(listed, bought, compared, latest))

    doubt = _why_not_measured(bought) if fit is None else _why_not_trusted(fit)
    if fit is None or doubt:
        rho = PRIOR_RHO
        notes.insert(0, f"{doubt} {_ASSUMED}")
    elif not confirmed and exceeds(_CLEARLY_INELASTIC, fit.sigma):
        rho, doubt = 0.0, _UNCONFIRMED
        notes.insert(0, doubt)
    elif method == "grid":
        rho = best_on_grid(cpm, impressions)
    else:
        rho = min(max(1 - 1 / max(fit.sigma, _MIN_SIGMA), MIN_RHO if confirmed else 0.0), MAX_ELICITED_RHO)
        notes[:0] = _notes_on_fit(fit)
    return Utility(rho, weights_for(rho, cpm[latest], impressions[latest]), not doubt, tuple(notes))


def _tables(observations: Sequence[Observation]) -> tuple[Floats, Floats]:
    if not observations:
        raise InvalidInput("needs at least one observation", "observations")
    lines = len(observations[0].cpm)
    for position, observation in enumerate(observations):
        where = f"observations[{position}]"
        for name, values in ("prices", observation.cpm), ("impressions", observation.impressions):
            if len(values) != lines:
                raise InvalidInput(f"has {len(values)} entries, not one for each of {lines} lines", f"{where}.{name}")
            if (values < 0).any() or np.isinf(values).any():
                raise InvalidInput("must be finite and not negative", f"{where}.{name}")
        if len(free := np.flatnonzero((observation.cpm == 0) & (observation.impressions > 0))):
            raise InvalidInput("must be above 0 for a line that was bought", f"{where}.prices[{free[0]}]")
    cpm = np.array([observation.cpm for observation in observations], float)
    return np.where(cpm > 0, cpm, np.nan), np.array([observation.impressions for observation in observations], float)


def _steeper(bound: ElasticityFit | None, fit: ElasticityFit | None) -> ElasticityFit | None:
    """Dropping a line shows only that the response is at least so sharp, so it never lowers a fit that is trusted."""
    if bound is None or _why_not_trusted(bound):
        return None
    return bound if fit is None or _why_not_trusted(fit) or exceeds(bound.sigma, fit.sigma) else None


def _why_not_measured(bought: Mask) -> str:
    if (bought.sum(axis=1) < 2).all():
        return "No request has two lines, so we cannot tell how you would trade one line for another."
    if bought.any(axis=1).sum() < 2:
        return "One request cannot show how you respond to prices; a second one at other prices can."
    comparable = bought[bought.sum(axis=1) >= 2].astype(float)
    if np.triu(comparable @ comparable.T, 1).max() < 2:
        return "No two requests ask for the same two lines, so we cannot compare them."
    return "Your lines' prices have not changed relative to each other, so we cannot tell how you respond to prices."


def _why_not_trusted(fit: ElasticityFit) -> str:
    if fit.price_movement < MIN_PRICE_MOVEMENT and not fit.exact:
        return "Your lines' prices have barely moved relative to each other: too little to tell how you respond."
    if exceeds(-fit.sigma, max(_MIN_SIGMA, 2 * fit.standard_error)):
        return "You asked for more of what had become dearer, which we read as a change of plan."
    # An error of 1 spans everything from a fixed mix to the prior, so the fit would add nothing to it.
    if exceeds(fit.standard_error, max(1.0, fit.sigma / 2)):
        return "Your quantities are too small, or vary too much for reasons other than price, to tell how you respond."
    return ""


def _notes_on_fit(fit: ElasticityFit) -> Iterator[str]:
    if fit.sigma < _MIN_SIGMA * (1 - 1e-6):
        yield "You did not move away from lines that became dearer, so offers will keep your mix almost fixed."
    elif fit.sigma > _MAX_SIGMA * (1 + 1e-6):
        yield "You moved between lines more sharply than we can measure, so offers will follow the best value."
    elif exceeds(fit.standard_error, fit.sigma / 4):
        yield "Your response to prices is only roughly known; more requests at other prices will sharpen it."


def _notes_on_lines(listed: Mask, bought: Mask, compared: Mask, latest: int) -> Iterator[str]:
    if latest < len(bought) - 1:
        yield "Your latest request asks for nothing, so your mix comes from the last one that did."
    if (listed[latest] & ~bought[latest]).any():
        yield (
            "Lines for which you asked for no impressions will not be offered, whatever their price. "
            "Ask for 1 of a line that you have dropped only because of its price."
        )
    used = bought.sum(axis=1) > 0
    if (listed & ~compared)[:latest][used[:latest]].any():
        yield "Lines with no impressions in an earlier request were left out when comparing that request."
    if (bought.any(axis=0) & ~listed[latest]).any():
        yield "Lines that are missing from your latest request, or had no supply, will not be offered."
    if (bought[latest] & ~listed[used].all(axis=0)).any():
        yield "Lines that are missing from some requests were compared only across the requests that have them."
