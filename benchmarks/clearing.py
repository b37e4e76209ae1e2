"""Time from a parsed market to its certified allocation. Arguments choose sizes; the default is all four."""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.make_market import SIZES
from benchmarks.markets import benchmark_market
from benchmarks.timing import peak_gb
from exchange.cli.output import print_line, print_table
from exchange.engine.arrays import Floats
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.graph import build_graph
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.result import Equilibrium
from exchange.engine.clearing.solve import clear_market
from exchange.engine.control import NO_DEADLINE

CHANGED_SHARE = 0.05
STEP = 0.01
Row = list[object]


def clarabel_prices(market: Market) -> Floats:
    """The Eisenberg-Gale program with power cones, for 0 < ρ < 1. The peer borrows our matching of lots to items."""
    import cvxpy

    cp: Any = cvxpy
    graph = build_graph(market, NO_DEADLINE)
    buyers, arcs = graph.buyers, graph.kind_items[graph.lot_kind].tocoo()
    unit = graph.lot_stock.mean()

    def summing(owner: Any, count: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), shape=(count, len(owner)))

    flow, bought = cp.Variable(arcs.nnz, nonneg=True), cp.Variable(len(buyers.item))
    part, utility = cp.Variable(len(buyers.item)), cp.Variable(len(buyers))
    balance = summing(buyers.item, graph.items) @ bought <= summing(arcs.col, graph.items) @ flow
    weights = np.exp(buyers.log_weight) / buyers.total(np.exp(buyers.log_weight))[buyers.owner]
    constraints = [
        balance,
        summing(arcs.row, len(graph.lot_stock)) @ flow <= graph.lot_stock / unit,
        cp.PowCone3D(bought, utility[buyers.owner], part, buyers.rho[buyers.owner]),
        utility <= summing(buyers.owner, len(buyers)) @ cp.multiply(weights, part),
    ]
    welfare = buyers.budget / unit @ cp.log(utility) - graph.lot_floor[arcs.row] @ flow
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Maximize(welfare), constraints).solve(
            solver="CLARABEL", max_step_fraction=0.8, min_switch_step_length=1e-4, accept_unknown=True
        )
    return graph.cheapest(graph.good_kinds, graph.best_offers(balance.dual_value))


def row(name: str, found: Equilibrium) -> Row:
    proof = found.certificate
    accuracy = f"imbalance {proof.largest_imbalance:.0e}, gap {proof.duality_gap:.0e}"
    return [name, f"{proof.seconds:.3f}", f"{peak_gb():.2f}", proof.iterations, accuracy]


def price_error(prices: Floats, exact: Equilibrium) -> float:
    return float(np.nanmax(np.abs(prices / exact.prices - 1)))


def measure(size: str) -> tuple[list[Row], str]:
    document, generator = benchmark_market(size)
    market = parse_market(document)
    del document
    cold = clear_market(market)
    rows = [row(size, cold)]
    if size == "small":
        ascending = clear_market(market, method="ascending", step=STEP)
        rows.append(row("small, ascending", ascending))
        rows[-1][4] = f"prices within {price_error(ascending.prices, cold):.2%}"
    elif size == "medium":
        clarabel_prices(parse_market(benchmark_market("small")[0]))  # Loading the peer is not part of its time.
        started_at = time.perf_counter()
        prices = clarabel_prices(market)
        seconds = time.perf_counter() - started_at
        accuracy = f"prices within {price_error(prices, cold):.0e}, {seconds / cold.certificate.seconds:.0f}× our time"
        rows.append(["medium, CVXPY with Clarabel", f"{seconds:.3f}", None, None, accuracy])
    elif size == "large":
        rng = np.random.default_rng(0)
        buyers = [
            replace(buyer, budget=buyer.budget * rng.uniform(0.5, 2)) if rng.random() < CHANGED_SHARE else buyer
            for buyer in market.buyers
        ]
        warm = clear_market(replace(market, buyers=buyers), start_prices=np.ceil(cold.prices * 100) / 100)
        rows.append(row("large, from the last prices", warm))
    return rows, generator


def main() -> None:
    sizes = sys.argv[1:] or list(SIZES)
    if not set(sizes) <= set(SIZES):
        sys.exit(f"usage: python -m benchmarks.clearing [{'|'.join(SIZES)} ...]")
    # A fresh process for each size, so that the peak of memory is its own. The peak includes the market file.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = list(pool.map(measure, sizes))
    columns = ["Market", "Seconds>", "Peak GB>", "Iterations>", "Accuracy"]
    print_table("Clearing", columns, [line for rows, _ in results for line in rows])
    print_line(f"Markets from {results[0][1]}.")


if __name__ == "__main__":
    main()
