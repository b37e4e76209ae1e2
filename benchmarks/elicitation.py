"""How well ρ is recovered, by the default fit and by the paper's grid of linear programs."""

import numpy as np

from exchange.cli.output import print_line, print_table
from exchange.engine.arrays import Floats
from exchange.engine.demand.ces import MIN_RHO, demand
from exchange.engine.demand.elicit import MAX_ELICITED_RHO, Observation, Utility, elicit
from exchange.engine.demand.what_if import revealing_prices

BUYERS = 500
LINES = 4
BUDGET = 10_000
QUANTITY_NOISE = 0.1
PRICE_SPREAD = 0.2


def noisy_request(rng: np.random.Generator, rho: float, weights: Floats, cpm: Floats) -> Observation:
    return Observation(cpm, np.rint(demand(rho, weights, cpm, BUDGET) * rng.lognormal(0, QUANTITY_NOISE, LINES)))


def moved(rng: np.random.Generator, cpm: Floats) -> Floats:
    return np.round(cpm * rng.lognormal(0, PRICE_SPREAD, LINES), 2)


def misplaced_share(found: Utility, rho: float, weights: Floats, cpm: Floats) -> float:
    """The share of the budget that the elicited utility spends on other lines than the true one does."""
    return float(np.abs(demand(found.rho, found.weights, cpm, 1) - demand(rho, weights, cpm, 1)) @ cpm / 2000)


def noisy_row(rhos: tuple[float, float], observations: int, *, what_if: bool = False) -> list[str]:
    results = []
    for buyer in range(BUYERS):
        rng = np.random.default_rng(buyer)
        rho, usual_cpm = rng.uniform(*rhos), rng.lognormal(1, 0.5, LINES)
        weights = usual_cpm * rng.lognormal(0, 0.5 * (1 - rho), LINES)
        next_cpm = moved(rng, usual_cpm)
        seen = [noisy_request(rng, rho, weights, moved(rng, usual_cpm)) for _ in range(observations)]
        if what_if:
            seen[0] = noisy_request(rng, rho, weights, revealing_prices(seen[-1].cpm, seen[-1].impressions, 0.01))
        fit, grid = elicit(seen), elicit(seen, "grid")
        misplaced = [misplaced_share(found, rho, weights, next_cpm) for found in (fit, grid)]
        results.append([abs(fit.rho - rho), abs(grid.rho - rho), *misplaced, fit.identified])
    median, high = np.quantile(results, [0.5, 0.9], axis=0)
    mean = np.mean(results, axis=0)
    return [
        f"{observations}{', one a what-if' if what_if else ''}",
        *(f"{median[method]:.3f} ({high[method]:.3f})" for method in (0, 1)),
        *(f"{share:.1%}" for share in mean[2:]),
    ]


def worst_exact_error() -> float:
    rng, worst = np.random.default_rng(0), 0.0
    for rho in [MIN_RHO, 0, MAX_ELICITED_RHO, *rng.uniform(MIN_RHO, MAX_ELICITED_RHO, 2_000)]:
        weights = rng.dirichlet(np.full(LINES, 5))
        price_lists = weights * rng.lognormal(2, min(PRICE_SPREAD, 10 * (1 - rho)), (2, LINES))
        found = elicit([Observation(cpm, demand(rho, weights, cpm, BUDGET)) for cpm in price_lists])
        worst = max(worst, abs(found.rho - rho), np.abs(found.weights - weights).max())
    return worst


def main() -> None:
    print_line(f"Two exact observations: largest error in rho or a weight {worst_exact_error():.1e}\n")
    columns = ["Observations", "Fit: rho error>", "Grid: rho error>", "Fit: misplaced>", "Grid: misplaced>"]
    for rhos in (0.0, 0.9), (-2.0, 0.0):
        rows = [noisy_row(rhos, count) for count in (2, 3, 4, 8, 16)] + [noisy_row(rhos, 2, what_if=True)]
        title = f"rho from {rhos[0]:g} to {rhos[1]:g}, {QUANTITY_NOISE:.0%} noise: median error (90th percentile)"
        print_table(title, [*columns, "Identified>"], rows)


if __name__ == "__main__":
    main()
