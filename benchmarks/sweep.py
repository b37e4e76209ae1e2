"""Clear many seeds of each kind of market, and report the failures, the median and the worst."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from typing import Any

import numpy as np

from benchmarks.markets import MEAN_CPM, benchmark_market
from benchmarks.real_data import REPORT
from benchmarks.real_market import real_market
from benchmarks.timing import peak_gb, timed
from exchange.cli.output import print_line, print_table
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.solve import clear_market
from exchange.engine.control import Deadline
from exchange.errors import DeadlineExceeded, NotCertified

Document = dict[str, Any]
DEADLINE_SECONDS = 300


def with_quantities(document: Document, seed: int) -> Document:
    """Half of the buyers order a round number of impressions, of each of their lines, at up to a round price."""
    rng, buyers = np.random.default_rng(seed), document["buyers"]
    orders = []
    for buyer in buyers[::2]:
        cap = float(rng.integers(2, 25) / 2)
        for line, item in enumerate(buyer["items"]):
            size = max(float(f"{1000 * buyer['budget'] / len(buyer['items']) / MEAN_CPM:.2g}"), 1)
            terms = {"budget": size * cap / 1000, "max_cpm": cap, "max_impressions": size}
            orders.append({"id": f"{buyer['id']}/{line}", "rho": 0, "items": [item], **terms})
    return document | {"buyers": orders + buyers[1::2]}


def with_any_rho(document: Document, seed: int) -> Document:
    """Buyers from complements to linear, a third of them with a cap."""
    rng = np.random.default_rng(seed)
    for buyer in document["buyers"]:
        buyer["rho"] = float(rng.choice([-3, 0, 0.5, 0.8, 0.95, 1]))
        buyer["max_cpm"] = round(rng.uniform(1, 8), 2) if rng.random() < 1 / 3 else None
    return document


KINDS: dict[str, Callable[[int], Document]] = {
    "medium": lambda seed: benchmark_market("medium", seed)[0],
    "large": lambda seed: benchmark_market("large", seed)[0],
    "large-overlapping": lambda seed: benchmark_market("large", seed, overlapping=True)[0],
    "large-quantities": lambda seed: with_quantities(KINDS["large"](seed), seed),
    "large-any-rho": lambda seed: with_any_rho(KINDS["large"](seed), seed),
    "real": lambda seed: real_market(1_000, seed),
    "real-quantities": lambda seed: with_quantities(KINDS["real"](seed), seed),
    "huge": lambda seed: benchmark_market("huge", seed)[0],
}


def sweep(kind: str, seeds: range) -> list[object]:
    seconds, iterations, failed, unfair = {}, [], [], []
    for seed in seeds:
        market = parse_market(KINDS[kind](seed))
        try:
            seconds[seed], found = timed(clear_market, market, deadline=Deadline(DEADLINE_SECONDS))
        except (NotCertified, DeadlineExceeded):
            failed.append(seed)
            continue
        iterations.append(found.certificate.iterations)
        unfair += [] if found.certificate.fair else [seed]
    row: list[object] = [kind, " ".join(map(str, failed)) or "none", " ".join(map(str, unfair)) or "none"]
    if not seconds:
        return [*row, None, None, None, None]
    worst = max(seconds, key=seconds.__getitem__)
    times = f"{median(seconds.values()):.2f}", f"{seconds[worst]:.2f} (seed {worst})"
    return [*row, *times, f"{median(iterations):.0f}, {max(iterations)}", f"{peak_gb():.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"Of {', '.join(KINDS)}. By default all but huge.")
    parser.add_argument("--first", type=int, default=1, help="The first seed.")
    parser.add_argument("--seeds", type=int, default=40)
    options = parser.parse_args()
    if not set(options.kinds) <= set(KINDS) or options.seeds < 1:
        parser.error("unknown kind, or no seeds")
    kinds = options.kinds or [kind for kind in KINDS if kind != "huge" and ("real" not in kind or REPORT.exists())]
    seeds = range(options.first, options.first + options.seeds)
    # A fresh process for each kind, so that the peak of memory is its own. The peak includes the market file.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(sweep, kinds, [seeds] * len(kinds)))
    columns = ["Kind", "Failed", "Not fair", "Median s>", "Worst s>", "Iterations: median, most>", "Peak GB>"]
    print_table("Clearing", columns, rows)
    print_line(f"Seeds {seeds[0]} to {seeds[-1]}, in processor time.")


if __name__ == "__main__":
    main()
