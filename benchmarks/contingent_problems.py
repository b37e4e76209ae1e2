"""Seeded allocation problems: the journal's two recipes and scarce supply, and the runs that judge an optimum."""

from pathlib import Path

import duckdb
import numpy as np
from scipy import sparse

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.dispatch import Dispatcher, supply_to_come
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.single import SingleCategory
from exchange.engine.contingent.valuations import Exponential


def dense_problem(agents: int, categories: int, units_per_agent: float, seed: int = 0) -> Problem:
    """Section 5.2.1 of Rui, Liu and Whinston (2017), with supply scaled to give each agent about so many units.

    The journal's 1,000 agents get about 22, which brings each within 1e-9 of its highest value. At 1 supply is scarce.
    """
    generator = np.random.default_rng(seed)
    valuations = [Exponential(scale) for scale in generator.uniform(1_000, 10_000, agents)]
    supply = generator.binomial(10, 0.4, categories) * units_per_agent * agents / (4.4 * categories)
    rows = np.tile(np.arange(agents, dtype=np.int32), categories)
    starts = np.arange(0, len(rows) + 1, agents, dtype=np.int32)
    return Problem.of(supply, valuations, sparse.csc_array((generator.uniform(0.1, 1.1, len(rows)), rows, starts)))


def display_problem(agents: int = 1_000, features: int = 14, impressions: int = 3_000_000, seed: int = 0) -> Problem:
    """Section 5.2.3. It does not state the total supply; 3 million saturates typical campaigns as its result shows."""
    generator = np.random.default_rng(seed)
    draws = generator.pareto(5, (2, features))
    chance_of_one = draws[1] / draws.sum(axis=0)
    bits = np.arange(2**features)[:, None] >> np.arange(features) & 1
    supply = generator.multinomial(impressions, np.where(bits, chance_of_one, 1 - chance_of_one).prod(axis=1))
    matches = []
    for count in np.minimum(generator.poisson(2, agents), features):
        targeted = generator.choice(features, count, replace=False)
        wanted = generator.random(count) < chance_of_one[targeted]
        matches.append(np.flatnonzero((bits[:, targeted] == wanted).all(axis=1)).astype(np.int32))
    columns, starts = np.concatenate(matches), np.cumsum([0, *map(len, matches)], dtype=np.int32)
    coefficients = sparse.csr_array(
        (0.01 * _truncated_normal(generator, len(columns)), columns, starts), (agents, 2**features)
    )
    return Problem.of(
        supply, [Exponential(10_000 * scale) for scale in _truncated_normal(generator, agents)], coefficients
    )


def traffic_problem(agents: int, categories: int, impressions: int, seed: int = 0) -> Problem:
    """Whole impressions to dispatch: categories of very unequal size, each with a floor and a third of the agents."""
    generator = np.random.default_rng(seed)
    sizes = generator.lognormal(0, 1, categories)
    return buyers_for(sizes / sizes.sum() * impressions, agents, generator)


def buyers_for(forecast: np.ndarray, agents: int, generator: np.random.Generator) -> Problem:
    categories, impressions = len(forecast), forecast.sum()
    halving = generator.lognormal(0, 0.7, (agents, 1)) * impressions / agents
    rates = generator.uniform(0.5, 1.5, (agents, categories)) * (generator.random((agents, categories)) < 1 / 3)
    first_prices = generator.uniform(2, 10, (agents, 1)) / 1_000
    valuations = [Exponential(scale) for scale in (first_prices * halving / np.log(2)).ravel()]
    floors = generator.uniform(0.5, 3, categories) / 1_000
    return Problem.of(forecast, valuations, rates * np.log(2) / halving, floors=floors)


def arrivals(problem: Problem, level: float, seed: int = 0) -> np.ndarray:
    """Categories in random order. The total is `level` times the forecast, and each is off by a further 20% or so."""
    generator = np.random.default_rng(seed)
    mix = problem.supply * generator.lognormal(0, 0.2, len(problem.supply))
    return generator.choice(len(mix), round(level * problem.supply.sum()), p=mix / mix.sum())


def report_traffic(report: Path, one_in: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """A forecast by ad unit and device from a publisher report's first two weeks, and a sample of its third week."""
    query = """
        SELECT datediff('day', min(date) OVER (), date),
            dense_rank() OVER (ORDER BY ad_unit_id, device_category_id) - 1, total_impressions
        FROM read_csv(?) ORDER BY ALL
    """
    day, category, count = (column.astype(int) for column in duckdb.execute(query, [str(report)]).fetchnumpy().values())
    generator = np.random.default_rng(0)
    forecast = np.bincount(category, count * (day < 14)) / (2 * one_in)
    drawn = generator.binomial(count, 1 / one_in)
    days = [generator.permutation(category[day == d].repeat(drawn[day == d])) for d in range(14, 21)]
    return forecast, np.concatenate(days)


def replay(problem: Problem, arrivals: Ints, plans: int = 24, seed: int = 0) -> float:
    """The surplus from dispatching these categories in order, spread evenly over a period that has so many plans."""
    dispatcher, seen = Dispatcher(problem, seed=seed), np.zeros(len(problem.supply))
    for done, batch in enumerate(np.array_split(arrivals, plans)):
        if done:
            dispatcher.replan(supply_to_come(problem.supply, seen, done / plans))
        for category in batch.tolist():
            dispatcher.dispatch(category)
        seen += np.bincount(batch, minlength=len(seen))
    return float(problem.curves.value(dispatcher.units).sum())


def allocate_separately(problem: Problem) -> Floats:
    """Each agent's units when every category is allocated as if it were the only one."""
    units = np.zeros(len(problem.curves))
    for category in np.flatnonzero(problem.live):
        rule = SingleCategory(problem, int(category))
        units[rule.agents] += rule.coefficients * rule.impressions(problem.supply[category])
    return units


def _truncated_normal(generator: np.random.Generator, count: int) -> np.ndarray:
    values = generator.normal(0.5, 0.2, count)
    while (outside := np.flatnonzero((values < 0.1) | (values > 1))).size:
        values[outside] = generator.normal(0.5, 0.2, len(outside))
    return values
