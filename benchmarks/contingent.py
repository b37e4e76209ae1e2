"""SIMS against CVXPY with Clarabel, on the journal's large cases, on restarts, and in online dispatch."""

import argparse
import multiprocessing
import statistics
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.contingent_problems import (
    allocate_separately,
    arrivals,
    buyers_for,
    dense_problem,
    display_problem,
    replay,
    report_traffic,
    traffic_problem,
)
from benchmarks.real_data import REPORT
from benchmarks.timing import peak_gb, timed
from exchange.cli.output import print_table
from exchange.engine.contingent.payments import vcg_payments
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.solution import Solution
from exchange.engine.contingent.solve import solve

Rows = Iterator[tuple[str, str]]


def accuracy(problem: Problem, allocation: sparse.sparray) -> str:
    """Judged from the allocation alone. A holder has a millionth of a category, since interior points have no zeros."""
    units = allocation.multiply(problem.arcs.matrix.T).sum(axis=1)
    log_marginal = problem.curves.log_dropout - units
    held = allocation.tocoo()
    holds = (held.data > 1e-6 * problem.supply[held.col]) & (problem.supply[held.col] > 0)
    agents, categories = held.row[holds], held.col[holds]
    bids = log_marginal[agents] + np.log(problem.arcs.matrix[categories, agents])
    gap = (problem.arcs.best_log_bids(log_marginal)[categories] - bids).max()
    oversold = max(0, (allocation.sum(axis=0)[problem.live] / problem.supply[problem.live]).max() - 1)
    return f"log gap {gap:.1e}, oversold {oversold:.0e}, surplus {problem.curves.value(units).sum():,.6f}"


def restart_rows(name: str, solution: Solution, cold_seconds: float) -> Rows:
    problem, seconds = solution.problem, []
    for seed in range(5):
        change = np.random.default_rng(seed).choice([0.99, 1.01], len(problem.supply))
        seconds.append(timed(solve, problem.with_supply(problem.supply * change), solution)[0])
    warm = statistics.median(seconds)
    yield f"{name}: restart, each category ±1%", f"{warm:.3f} s, {warm / cold_seconds:.1%} of cold"
    warm = statistics.median(timed(solve, problem.with_supply(problem.supply * 1.01), solution)[0] for _ in range(3))
    yield f"{name}: restart, all +1%", f"{warm:.3f} s, {warm / cold_seconds:.1%} of cold"


def scarce() -> Rows:
    problem = dense_problem(100, 5_000, units_per_agent=1)
    runs = [timed(solve, problem) for _ in range(5)]
    seconds, solution = statistics.median(seconds for seconds, _ in runs), runs[0][1]
    yield "100 × 5,000 scarce: SIMS", f"{seconds:.3f} s, {accuracy(problem, solution.allocation)}"
    yield from restart_rows("100 × 5,000", solution, seconds)
    yield "100 × 5,000: all 100 VCG payments", f"{timed(vcg_payments, solution)[0]:.1f} s"


def clarabel() -> Rows:
    import cvxpy

    problem = dense_problem(100, 5_000, units_per_agent=1)
    seconds, solution = timed(solve, problem)
    yield "100 × 5,000 scarce: SIMS, one run", f"{seconds:.3f} s, {accuracy(problem, solution.allocation)}"
    # Clarabel fails when the objective and the variables are scaled to 1, and solves the problem as it is stated.
    scales, live = np.exp(problem.curves.log_dropout), np.flatnonzero(problem.live)
    impressions = cvxpy.Variable((100, len(live)), nonneg=True)
    units = cvxpy.sum(cvxpy.multiply(problem.arcs.matrix.T.toarray()[:, live], impressions), axis=1)
    within_supply = cvxpy.sum(impressions, axis=0) <= problem.supply[live]
    program = cvxpy.Problem(cvxpy.Minimize(scales @ cvxpy.exp(-units)), [within_supply])
    with warnings.catch_warnings(action="ignore"):
        other_seconds, _ = timed(lambda: program.solve(solver=cvxpy.CLARABEL))
    allocation = np.zeros((100, 5_000))
    allocation[:, live] = np.maximum(impressions.value, 0)
    outcome = f"{other_seconds:.1f} s ({program.status}), {accuracy(problem, sparse.csr_array(allocation))}"
    yield "100 × 5,000 scarce: CVXPY with Clarabel", outcome
    yield "Speed-up", f"{other_seconds / seconds:.0f}×"


def display() -> Rows:
    for impressions in (3_000_000, 100_000):
        problem, name = display_problem(impressions=impressions), f"1,000 × 16,384, {impressions:,} impressions"
        seconds, solution = timed(solve, problem)
        yield name, f"{seconds:.2f} s, {accuracy(problem, solution.allocation)}"
        yield from restart_rows(name, solution, seconds)


def _largest() -> str:
    with threadpool_limits(1):
        seconds, solution = timed(solve, dense_problem(1_000, 50_000, units_per_agent=22))
    return f"{peak_gb():.2f} GB at peak, {seconds:.1f} s, log gap {solution.certificate.log_gap:.1e}"


def memory() -> Rows:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        yield "1,000 × 50,000, saturated", process.submit(_largest).result()


def dispatch_row(name: str, problem: Problem, order: np.ndarray) -> tuple[str, str]:
    best = solve(problem.with_supply(np.bincount(order, minlength=len(problem.supply)))).surplus
    revised, fixed = replay(problem, order) / best, replay(problem, order, plans=1) / best
    label = f"Dispatch, {name}, supply at {len(order) / problem.supply.sum():.0%}"
    return label, f"{revised:.3%} of offline; {fixed:.2%} with no new plan"


def gain_row(name: str, problem: Problem) -> tuple[str, str]:
    separate = problem.curves.value(allocate_separately(problem)).sum()
    return f"Gain over each category alone, {name}", f"{solve(problem).surplus / separate - 1:.1%}"


def dispatch() -> Rows:
    problem = traffic_problem(40, 200, 300_000)
    for level in (0.8, 1.0, 1.2):
        yield dispatch_row("generated", problem, arrivals(problem, level))
    yield gain_row("generated", problem)
    if REPORT.exists():
        forecast, order = report_traffic(REPORT)
        problem = buyers_for(forecast, 40, np.random.default_rng(0))
        for level in (0.8, 1.0, 1.2):
            scaled = problem.with_supply(forecast * len(order) / forecast.sum() / level)
            yield dispatch_row(f"real report, {len(forecast)} categories", scaled, order)
        yield gain_row("real report", problem)


def main() -> None:
    parts = {part.__name__: part for part in (memory, scarce, display, dispatch, clarabel)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    with threadpool_limits(1):
        rows = [row for name in parser.parse_args().parts or parts for row in parts[name]()]
    print_table("Contingent contracts, in processor time on one core", ["Case", "Measured"], rows)


if __name__ == "__main__":
    main()
