"""How fast plans are made, beside Clarabel, and how fast impressions are decided from one."""

import argparse
import itertools
import time

import numpy as np
import orjson

from benchmarks.timing import timed
from exchange.cli.output import print_line, print_table
from exchange.decide import DeliveryPlan
from exchange.engine.delivery.eligibility import Need, Traffic
from exchange.engine.delivery.plan import plan_json
from exchange.engine.delivery.planning import make_plan
from exchange.engine.delivery.solver import solve_delivery
from exchange.engine.representative.objectives import Objective
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable
from tests.support.delivery import convex_program, random_problem

CLARABEL_SECONDS = 180
SIZES = (100, 10_000), (300, 30_000), (1_000, 100_000)
VALUES = {"site": 12, "state": 50, "device": 3, "age": 6, "interest": 25, "daypart": 4}


def plan_rows() -> list[list[object]]:
    rows: list[list[object]] = []
    for objective, load in itertools.product(Objective, (0.8, 0.98, 1.2)):
        problem = random_problem(0, objective, 100_000, 1_000, 0.02, load)
        seconds, solution = timed(solve_delivery, problem)
        full = (solution.pool_cpm > problem.floor_cpm).mean()
        rows.append([objective, f"{load:.0%}", f"{full:.0%}", f"{solution.error:.0e}", f"{seconds:.2f}"])
    return rows


def clarabel_rows(objective: Objective) -> list[list[object]]:
    """Larger and larger problems, until Clarabel has no answer. CVXPY's own time is not counted."""
    rows: list[list[object]] = []
    for bookings, pools in SIZES:
        problem = random_problem(0, objective, pools, bookings, 0.02, 0.9)
        ours, solution = timed(solve_delivery, problem)
        program, shares, _ = convex_program(problem)
        data, chain, inverse = program.get_problem_data("CLARABEL", solver_opts={})
        theirs, result = timed(
            chain.solve_via_data, program, data, solver_opts={"max_threads": 1, "time_limit": CLARABEL_SECONDS}
        )
        print_line(f"{bookings:,} bookings: {ours:.2f} s, and Clarabel {result.status} in {theirs:.1f} s", error=True)
        if str(result.status) not in ("Solved", "AlmostSolved"):
            return [*rows, [objective, bookings, pools, f"{ours:.2f}", str(result.status), None, None]]
        program.unpack_results(result, chain, inverse)
        gap = np.abs(shares.value - solution.shares.data).mean()
        rows.append([objective, bookings, pools, f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}×", f"{gap:.0e}"])
    return rows


def random_impressions(random: np.random.Generator, count: int) -> list[dict[str, str]]:
    columns = [random.integers(size, size=count).tolist() for size in VALUES.values()]
    return [{name: f"v{value}" for name, value in zip(VALUES, row, strict=True)} for row in zip(*columns, strict=True)]


def random_targets(random: np.random.Generator, count: int) -> list[dict[str, str]]:
    """Two attributes each, which makes about 2% of them eligible for an impression."""
    return [
        {name: impression[name] for name in random.choice(list(VALUES), 2, replace=False).tolist()}
        for impression in random_impressions(random, count)
    ]


def decision_row(objective: Objective) -> list[object]:
    random = np.random.default_rng(0)
    profiles = StatementTable.of(map(parse_statement, random_impressions(random, 100_000)))
    targets = list(map(parse_statement, random_targets(random, 1_000)))
    incidence = profiles.incidence(targets).astype(float)
    goals = 0.95 * incidence @ (1_000 / np.maximum(incidence.sum(axis=0), 1))
    needs = [Need(f"bkg_{j:024x}", target, goals[j]) for j, target in enumerate(targets)]
    seconds, (plan, outlook) = timed(make_plan, Traffic(profiles, np.full(100_000, 1_000.0)), needs, objective)
    data = orjson.dumps(plan_json(plan))
    local, fresh, rates = DeliveryPlan(orjson.loads(data)), random_impressions(random, 50_000), []
    for impressions in fresh, fresh[:1_000] * 50:
        started = time.process_time()
        for impression in impressions:
            local.decide(impression)
        rates.append(round(len(impressions) / (time.process_time() - started)))
    return [objective, outlook.pools, f"{incidence.mean():.1%}", f"{seconds:.2f}", len(data) // 1000, *rates]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clarabel", type=Objective, choices=list(Objective), help="compare with Clarabel instead")
    if objective := parser.parse_args().clarabel:
        print_table(
            "CPU seconds beside Clarabel",
            ["objective", "bookings>", "pools>", "ours>", "Clarabel>", "ratio>", "mean gap in shares>"],
            clarabel_rows(objective),
        )
        return
    print_table(
        "1,000 bookings over 100,000 pools, 2% eligible",
        ["objective", "booked>", "full pools>", "error>", "CPU seconds>"],
        plan_rows(),
    )
    print_table(
        "Local decisions a CPU second with 1,000 bookings",
        ["objective", "pools>", "eligible>", "seconds to plan>", "file kB>", "new combinations>", "repeated>"],
        map(decision_row, Objective),
    )


if __name__ == "__main__":
    main()
