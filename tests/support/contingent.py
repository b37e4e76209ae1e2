"""Seeded allocation problems, and checks of a solution that share no code with the solver."""

from dataclasses import dataclass

import numpy as np

from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.valuations import Exponential, Linear, Logarithmic, Power, Table

EXAMPLE_SCALES = [2, 1, 1.5, 1.2]
EXAMPLE_SUPPLY = [12, 8, 6, 6]
EXAMPLE_COEFFICIENTS = [[0.3, 0.16, 0.1, 0.2], [0.2, 0.5, 0.12, 0.05], [0.13, 0.1, 0.4, 0.08], [0.06, 0.1, 0.2, 0.3]]
FAMILIES = ("exponential", "logarithmic", "power", "linear", "table")


def example():
    """Example 1 of Rui, Liu and Whinston."""
    return Problem.of(EXAMPLE_SUPPLY, [Exponential(scale) for scale in EXAMPLE_SCALES], EXAMPLE_COEFFICIENTS)


@dataclass
class Case:
    supply: np.ndarray
    valuations: list
    coefficients: np.ndarray

    def problem(self, **options):
        return Problem.of(self.supply, self.valuations, self.coefficients, **options)


def random_valuation(generator, family, is_tied):
    scale = float(generator.integers(1, 4) if is_tied else generator.uniform(0.5, 5))
    if family == "table":
        rows = generator.integers(1, 5)
        widths = generator.integers(1, 3, rows) if is_tied else generator.uniform(0.1, 2, rows)
        slopes = -np.sort(-(generator.integers(1, 5, rows) if is_tied else generator.uniform(0.05, 4, rows)))
        return Table(tuple(widths.cumsum().astype(float)), tuple((widths * slopes).cumsum().astype(float)))
    if family == "power":
        return Power(scale, 0.5 if is_tied else generator.uniform(0.05, 0.95))
    return {"exponential": Exponential, "logarithmic": Logarithmic, "linear": Linear}[family](scale)


def random_case(seed, agents, categories, families=FAMILIES, units=1.0, is_tied=False, density=0.6, spread=0.0):
    """`units` is roughly what each agent gets. Sizes range over `spread` powers of ten either way."""
    generator = np.random.default_rng(seed)
    valuations = [random_valuation(generator, generator.choice(families), is_tied) for _ in range(agents)]
    shape = agents, categories
    if is_tied:
        coefficients, supply = generator.choice([1.0, 1.0, 2.0], shape), generator.integers(0, 4, categories) * units
    else:
        coefficients = generator.uniform(0.1, 1.1, shape) * 10 ** generator.uniform(-spread, spread, (agents, 1))
        supply = generator.uniform(0, 2, categories) * 10 ** generator.uniform(-spread, spread, categories)
        supply *= units * agents / supply.sum()
    return Case(supply.astype(float), valuations, coefficients * (generator.random(shape) < density))


def value(valuation, units):
    match valuation:
        case Exponential(scale):
            return -scale * np.expm1(-units)
        case Logarithmic(scale):
            return scale * np.log1p(units)
        case Power(scale, exponent):
            return scale * np.expm1(exponent * np.log1p(units))
        case Linear(scale):
            return scale * units
    return np.interp(units, [0, *valuation.quantities], [0, *valuation.values])


def smooth_log_marginal(valuation, units):
    match valuation:
        case Exponential(scale):
            return np.log(scale) - units
        case Logarithmic(scale):
            return np.log(scale) - np.log1p(units)
        case Power(scale, exponent):
            return np.log(scale * exponent) + (exponent - 1) * np.log1p(units)
    return np.log(valuation.scale)


def log_gap(case, allocation):
    """How far below the best a holder's marginal value is. For valuations other than tables."""
    units = (case.coefficients * allocation).sum(axis=1)
    marginal = np.array([smooth_log_marginal(*pair) for pair in zip(case.valuations, units, strict=True)])
    bids = np.log(case.coefficients, out=np.full(allocation.shape, -np.inf), where=case.coefficients > 0)
    bids += marginal[:, None]
    holders, categories = np.nonzero(allocation)
    return (bids.max(axis=0)[categories] - bids[holders, categories]).max(initial=0)


def dual_bound(case, prices):
    """No allocation has more surplus than supply at any prices plus what each agent could gain at them."""
    bound = case.supply @ prices
    for valuation, row in zip(case.valuations, case.coefficients, strict=True):
        if not row.any():
            continue
        cost = (prices[row > 0] / row[row > 0]).min()
        most = row @ case.supply
        match valuation:
            case Table(quantities):
                candidates = np.array([0, *quantities])
            case Linear():
                candidates = np.array([0, most])
            case Exponential(scale):
                candidates = np.array([np.log(scale) - np.log(cost) if cost else most])
            case Logarithmic(scale):
                candidates = np.array([scale / cost - 1])
            case Power(scale, exponent):
                candidates = np.array([np.expm1(min(np.log(scale * exponent / cost) / (1 - exponent), 500))])
        candidates = np.clip(candidates, 0, most)
        bound += (value(valuation, candidates) - cost * candidates).max()
    return bound


def assert_optimal(case, solution):
    allocation = solution.allocation.toarray()
    assert (allocation >= 0).all()
    assert (allocation.sum(axis=0) <= case.supply * (1 + 1e-12)).all()
    units = (case.coefficients * allocation).sum(axis=1)
    surplus = sum(value(*pair) for pair in zip(case.valuations, units, strict=True))
    assert abs(solution.surplus - surplus) <= 1e-12 * surplus
    assert dual_bound(case, solution.shadow_prices) - surplus <= 1e-8 * surplus + 1e-12
    if not any(isinstance(valuation, Table) for valuation in case.valuations):
        assert log_gap(case, allocation) <= 1e-8
        wanted = case.coefficients.any(axis=0)
        np.testing.assert_allclose(allocation.sum(axis=0)[wanted], case.supply[wanted], rtol=1e-12)
