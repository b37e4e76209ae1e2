"""What each tuned constant of the Newton solver is worth: the work with a lower and a higher value.

Arguments choose constants by name; the default is all of them.
"""

import sys
import time
from functools import partial
from importlib import import_module
from unittest.mock import patch

from benchmarks.markets import benchmark_market
from exchange.cli.output import print_line, print_table
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.newton import interior_point
from exchange.engine.clearing.newton.conditions import Conditions
from exchange.engine.clearing.newton.newton_system import NewtonSystem
from exchange.engine.clearing.solve import clear_market
from exchange.engine.control import Deadline
from exchange.errors import DeadlineExceeded, NotCertified
from tests.support.markets import awkward_market

DEADLINE_SECONDS = 20
TRIALS = {
    "first_guess": {
        "_MARGIN_PER_DEGREE": (5, 22),
        "_FRICTION": (0.8, 3.4),
        "_CAP_SLOPE": (3, 300),
        "_LEVEL_STEP": (0, 1),
    },
    "prices": {"_MARGIN_IN_ERRORS": (2, 10)},
    "shortlist": {"_MOST_SMOOTH_RHO": (0.5, 0.999), "_REGULARISATION": (1e-10, 1e-6)},
    "interior_point": {
        "_LONGEST_PRICE_MOVE": (0.5, 5),
        "_LONGEST_RATION_MOVE": (1.5, 1_000),
        "_LEAST_STEP_SHARE": (0.7, 0.99995),
        "_LEAST_CENTERING": (1e-5, 0.1),
        "_PLAIN_CENTERING": (0.1, 0.6),
        "_CORRECTORS": (0, 4),
        "_LOOK_AHEAD": ((1, 0.1), (2, 0.4)),
        "_LATENT_DEMAND": (0, 1),
        "_MANY_LOTS": (0, 10**9),
    },
    "safeguards": {
        "_LEAST_PRODUCT_SHARE": (0.03, 0.6),
        "_DEEPEST_SINKING": (0.1, 1e9),
        "_SMALL_SHARE": (0.05, 0.8),
        "_LONGEST_OVERRUN": (5, 200),
    },
    "newton_system": {"_COMPLEMENT_CREDIT": (0.5, 1)},
    "linear_solver": {"_TOLERANCE": (1e-4, 0.3)},
    "working_set": {"_EDGES_PER_LOT": (1, 6), "_EDGES_PER_ITEM": (2, 20), "_LEAD_IN_BARRIERS": (0.1, 3)},
}


def work(markets: list[Market]) -> tuple[str, float]:
    """The Newton systems solved, for prices and for the fair rule, with any failures; and the CPU seconds."""
    systems = failures = 0

    def counted(at: Conditions, *, exact: bool) -> NewtonSystem:
        nonlocal systems
        systems += 1
        return NewtonSystem(at, exact=exact)

    started_at = time.process_time()
    with patch.object(interior_point, "NewtonSystem", counted):
        for market in markets:
            try:
                clear_market(market, deadline=Deadline(DEADLINE_SECONDS))
            except (NotCertified, DeadlineExceeded):
                failures += 1
    return f"{systems:,}" + (f" ({failures} failed)" if failures else ""), time.process_time() - started_at


def row(awkward: list[Market], large: Market, name: str, value: object) -> list[object]:
    systems, seconds = work([large])
    return [name, str(value), work(awkward)[0], systems, f"{seconds:.1f}"]


def main() -> None:
    modules = {name: module for module, trials in TRIALS.items() for name in trials}
    names = sys.argv[1:] or list(modules)
    if not set(names) <= set(modules):
        sys.exit(f"usage: python -m benchmarks.solver_constants [{'|'.join(modules)} ...]")
    awkward = [parse_market(awkward_market(seed, scale=2)) for seed in range(80)]
    measure = partial(row, awkward, parse_market(benchmark_market("large")[0]))
    rows = [measure("as they are", "")]
    for name in names:
        for value in TRIALS[modules[name]][name]:
            with patch.object(import_module(f"exchange.engine.clearing.newton.{modules[name]}"), name, value):
                rows.append(measure(name, value))
    print_table("Newton systems", ["Constant", "Value>", "Awkward>", "Large>", "Large, CPU s>"], rows)
    print_line(f"{len(awkward)} awkward markets, and `large` with seed 1.")


if __name__ == "__main__":
    main()
