"""Inputs that sit on ties and thresholds, and the engine's discrete answers to them.

    python -m tests.support.kernel_cases tree:{0..299} utility:67

It prints JSON, which must be the same on every processor but for the name of the BLAS kernel.
"""

import argparse
import json
from datetime import date, datetime, timedelta
from itertools import product

import numpy as np

from exchange.engine.bidding.landscape import Landscape
from exchange.engine.bidding.ramps import fit_ramps
from exchange.engine.bidding.solver import BiddingProblem, solve_bidding
from exchange.engine.contingent.dispatch import Dispatcher
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.single import SingleCategory
from exchange.engine.contingent.valuations import Exponential, Linear, Logarithmic, Table
from exchange.engine.delivery.files import delivery_json, read_delivery
from exchange.engine.delivery.solver import solve_delivery
from exchange.engine.demand.elicit import Observation, elicit
from exchange.engine.demand.what_if import revealing_prices
from exchange.engine.demand.words import describe_rho
from exchange.engine.representative.objectives import Objective
from exchange.engine.supply.forecast.traffic import forecast
from exchange.engine.supply.trees.tree import learn_tree
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable
from tests.support.cells import cells_of
from tests.support.kernels import kernels_in_use

START = date(2026, 3, 2)


def forecast_of(cells, first_day, days):
    result = forecast(cells, first_day, first_day + timedelta(days - 1), "UTC")
    band = np.rint([result.daily_low, result.daily_expected, result.daily_high])
    return [result.guaranteed.tolist(), result.expected.tolist(), band.tolist(), result.warnings]


def daily_log(random):
    """Steady sites of round sizes, with a few days at exact multiples, perhaps from a sample."""
    days = int(random.choice([2, 7, 8, 14, 15, 21, 28, 35, 63]))
    sites = int(random.choice([1, 2, 4, 6, 20]))
    sizes = random.choice([0.5, 2.5, 15, 30, 100, 1_000, 2_500], 1 if random.random() < 0.5 else sites)
    counts = np.outer(np.resize(sizes, sites), np.resize(random.choice([[1] * 7, [2, 2, 2, 2, 2, 1, 1]]), days))
    for _ in range(random.integers(4)):
        which = random.choice([slice(None), slice(sites // 2), slice(1)])
        counts[which, random.choice([0, -1, random.integers(days)])] *= random.choice([0.1, 0.4, 0.5, 0.8, 2, 2.5])
    rows = [({"site": f"s{site}"}, START + timedelta(day), count) for (site, day), count in np.ndenumerate(counts)]
    return forecast_of(cells_of(rows), START + timedelta(days), int(random.choice([1, 3, 7, 30])))


def hourly_log(random):
    """Flat traffic that starts and ends at quarters of a day."""
    days, size = int(random.choice([2, 3, 7, 8, 15])), random.choice([10, 20, 100, 1_000]) / random.choice([1, 3, 0.7])
    hours = range(random.choice([0, 6, 12, 18]), 24 * days - random.choice([0, 6, 12]))
    rows = [({}, datetime(2026, 3, 2) + timedelta(hours=hour), size) for hour in hours]
    return forecast_of(cells_of(rows), START + timedelta(days), 7)


def tree(random):
    """Profiles of few sizes, goods at few prices, and too few lots for them."""
    shape = {"site": random.integers(3, 9), "device": random.integers(2, 5), "age": random.integers(2, 7)}
    rows = [dict(zip(shape, map(str, values), strict=True)) for values in product(*map(range, shape.values()))]
    profiles = StatementTable.of(map(parse_statement, rows))
    drawn = [profiles[row].only(*random.choice(list(shape), 2)) for row in random.choice(len(rows), 30).tolist()]
    goods = list(dict.fromkeys(drawn))
    impressions = random.choice(random.choice([100, 300, 1_000, 7_000], 2), len(rows))
    prices = random.choice([1.1, 2.2, 3.3], len(goods))
    # A solver's prices carry its noise, as these carry that of the kernel at hand.
    mixing = np.eye(len(goods)) + 1e4 * np.outer(*random.random((2, len(goods))))
    prices = [None, prices, np.linalg.solve(mixing, mixing @ prices)][random.integers(3)]
    floors = random.choice([0, 0.7][: random.integers(1, 3)], len(rows))
    learned = learn_tree(profiles, impressions, floors, goods, prices, int(random.choice([8, 16, 40, 1_024])))
    return [learned.leaf.tolist(), learned.nodes]


def utility(random):
    """Buyers with a round elasticity, and round changes of price."""
    lines, sigma = random.integers(2, 5), random.choice([-1, 0, 0.25, 0.8, 1, 4 / 3, 2, 5])
    cpm = random.choice([1.0, 2, 3], lines) * random.choice([1, 1, 2, 4], (random.integers(2, 4), lines))
    impressions = random.choice([1, 3, 1_024, 10_240], lines) * cpm**-sigma
    if random.random() < 0.5:
        impressions = np.ceil(impressions.round(6)) * random.choice([1, 1, 2], cpm.shape)
    observations = list(map(Observation, cpm, impressions))
    fit, grid = elicit(observations), elicit(observations, "grid")
    what_if = revealing_prices(cpm[0] * random.choice([0.05, 0.15, 0.35, 1.1]), impressions[0], 0.01)
    return [fit.identified, fit.notes, describe_rho(fit.rho), grid.rho, what_if.tolist()]


def dispatch(random):
    """Buyers that are alike, and more impressions than were planned for."""
    agents, categories = random.choice([2, 3, 6, 30]), random.choice([1, 2, 4, 24])
    kinds = [Exponential(1), Exponential(2), Logarithmic(1), Linear(0.2), Table((1, 2), (1, 1.5))]
    valuations = [kinds[kind] for kind in random.choice(random.choice(len(kinds), 2), agents)]
    coefficients = random.choice([0, 0.1, 0.1, 0.3], (agents, categories))
    supply = random.choice([6, 12, 30], categories)
    dispatcher = Dispatcher(Problem.of(supply, valuations, coefficients))
    arrivals = random.permutation(np.repeat(np.arange(categories), supply + 4)).tolist()
    preference = [None, lambda agent: agent % 2][random.integers(2)]
    winners = [dispatcher.dispatch(category, preference) for category in arrivals]
    return [(dispatcher.plan.allocation.toarray() > 1e-6).tolist(), winners]


def one_category(random):
    """Buyers whose first impressions are worth the same, as different products of scale and coefficient."""
    coefficients = random.choice([0.1, 0.2, 0.3, 0.5], (5, 1))
    valuations = [Exponential(scale) for scale in random.choice([0.6, 3], 5) / coefficients[:, 0]]
    return [SingleCategory(Problem.of([10], valuations, coefficients)).agents.tolist()]


def delivery(random):
    """Round goals, which often use up a pool exactly."""
    pools = [{"id": name, "impressions": 3_000, "floor_cpm": int(random.integers(3))} for name in "abc"]
    contracts = [
        {
            "id": name,
            "impressions": int(random.choice([1_000, 1_500, 3_000])),
            "eligible": dict.fromkeys(random.choice(list("abc"), 3).tolist(), 1),
        }
        for name in "xyz"
    ]
    problem, *ids = read_delivery({"pools": pools, "contracts": contracts})
    result = delivery_json(problem, solve_delivery(problem), *ids)
    rows = [(row["contract"], row["pool"]) for row in result["allocation"]]
    return [rows, [short > 0 for short in result["shortfall"].values()]]


def bidding(random):
    """Targets at exactly the mean price, or the least that can be reached."""
    landscape = Landscape.histogram(np.arange(1, 21) / 10, np.ones(20))
    share, target = random.choice([0.1, 0.25, 0.5], 2), random.choice([0.55, 0.8, 1.05], 2)
    solution = solve_bidding(BiddingProblem(list(Objective)[random.integers(2)], 1, landscape, share, target))
    return [
        solution.target_scale > 1,
        solution.optimum is None,
        (fit_ramps(landscape, share, target).lift > 1).tolist(),
    ]


PARTS = {
    part.__name__: part for part in (daily_log, hourly_log, tree, utility, dispatch, one_category, delivery, bidding)
}


def jittered(function):
    """Wrong in the last bit of half of its inexact results, as another processor's version may be."""

    def wrapper(*arguments, out=None):
        exact = np.asarray(function(*arguments), np.float64)
        coin = (exact.view(np.uint64) % 1_009 % 4) + 4 * (~np.isfinite(exact) | (exact == 0) | (exact == 1))
        moved = np.where(coin < 2, np.nextafter(exact, np.where(coin == 0, np.inf, -np.inf)), exact)
        return np.positive(moved, out=out)

    return wrapper


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", metavar="PART:SEED", help=f"parts are {', '.join(PARTS)}")
    parser.add_argument("--jitter", action="store_true", help="disturb NumPy's logarithms and exponentials")
    arguments = parser.parse_args()
    for name in ("log", "log1p", "exp", "expm1", "tanh") if arguments.jitter else ():
        setattr(np, name, jittered(getattr(np, name)))
    answers = {}
    for case in arguments.cases:
        part, seed = case.split(":")
        answers[case] = PARTS[part](np.random.default_rng(int(seed)))
    print(json.dumps({"kernels": kernels_in_use(), "answers": answers}))


if __name__ == "__main__":
    main()
