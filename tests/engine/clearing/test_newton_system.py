"""The Newton system is the derivative of the conditions: along its step, each one moves as it was asked to."""

from dataclasses import replace

import numpy as np
import pytest

from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.newton import linear_solver
from exchange.engine.clearing.newton.conditions import Conditions, Point
from exchange.engine.clearing.newton.linear_solver import Factorizer
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.newton.newton_system import NewtonSystem

ITEMS, CAPPED_BASKET, GROUND = 3, 4, 6
# For each trader, the ends of its edges: three lots, a linear buyer, two nearly linear ones and a smooth one.
ENDS = [(0, 1, GROUND), (1, 2, GROUND), (0, 2), (0, 1, GROUND), (1, 2), (0, 2, GROUND), (CAPPED_BASKET, GROUND)]


def network_and_point(seed, rationed, rho):
    """Every kind of edge, at a point that is far from equilibrium."""
    rng = np.random.default_rng(seed)
    trader = np.repeat(np.arange(len(ENDS)), [len(ends) for ends in ENDS])
    flow = rng.uniform(1, 3, len(trader)) * np.where(trader < 3, 10, 1)
    point = Point(rng.normal(0, 0.3, ITEMS), rng.normal(0, 0.3, len(ENDS)), flow, rng.uniform(0.1, 1, len(trader)))
    elasticity = np.array([0, 0, 1, 0, 0, 0, 0] if rationed else [1, 1, 1, 0, 0, 0, 0], float)
    smooth = Buyers(
        budget=rng.uniform(1, 3, 3),
        rho=np.array([rho, rho, 0]),
        log_cap=np.array([np.inf, 0, np.inf]),
        starts=np.array([0, 3, 5, 7]),
        item=np.array([0, 1, 2, 0, 2, 1, 2]),
        log_weight=rng.normal(0, 0.5, 7),
    )
    network = Network(
        fixed_demand=rng.uniform(0, 2, ITEMS),
        smooth=smooth,
        sellers=3,
        # Each trader places all its money, so that the secant of M(v) is its tangent.
        size=np.bincount(trader, flow) / np.exp(elasticity * point.log_worth),
        elasticity=elasticity,
        entropy=np.array([0, 0, 0, 0, 0.1, 0.05, 0]) * (not rationed),
        trader=trader,
        end=np.concatenate(ENDS),
        offset=rng.normal(0, 0.3, len(trader)),
        regularisation=0.0,
        rationed=rationed,
    )
    return network, point


def residuals(network, point):
    at = Conditions(network, point)
    return np.concatenate([at.excess_demand, at.excess_flow, at.gap - point.slack, point.product])


def slope_along(network, point, step, length=1e-5):
    ahead, behind = (residuals(network, point.moved(step, sign * length)) for sign in (1, -1))
    return (ahead - behind) / (2 * length)


@pytest.mark.parametrize("dense", [True, False], ids=["dense", "sparse"])
@pytest.mark.parametrize(("rationed", "rho"), [(False, 0.7), (False, 0), (False, -1), (True, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_cancels_each_residual_to_first_order(seed, rationed, rho, dense, monkeypatch):
    monkeypatch.setattr(linear_solver, "_MOST_DENSE_ITEMS", 0)
    monkeypatch.setattr(linear_solver, "_TOLERANCE", 1e-12)
    network, point = network_and_point(seed, rationed, rho)
    change = np.random.default_rng(seed).normal(0, 1, len(point.flow))
    step = NewtonSystem(Conditions(network, point), Factorizer(dense)).step(change)
    wanted = np.append(-residuals(network, point)[: -len(change)], change)
    np.testing.assert_allclose(slope_along(network, point, step), wanted, rtol=1e-6, atol=1e-6)


def test_stock_that_is_not_all_placed_is_cancelled_along_the_secant():
    network, point = network_and_point(0, rationed=False, rho=0.7)
    network = replace(network, size=network.size * np.array([2, 0.5, 1.1, 1, 1, 1, 1]))
    at = Conditions(network, point)
    step = NewtonSystem(at, Factorizer(dense=True)).step(-point.product)
    secant = (at.trader_money - at.placed)[:3] / np.log(at.trader_money / at.placed)[:3]
    moved = network.by_trader(step.flow)[:3] - secant * step.log_worth[:3]
    np.testing.assert_allclose(moved, -at.excess_flow[:3], rtol=1e-9)
