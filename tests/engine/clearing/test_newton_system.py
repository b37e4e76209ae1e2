"""The Newton system is the derivative of the conditions: along its step, each one moves as it was asked to."""

from dataclasses import replace

import numpy as np
import pytest

from exchange.engine.clearing.buyers import Buyers
from exchange.engine.clearing.newton import linear_solver
from exchange.engine.clearing.newton.conditions import Conditions, Point
from exchange.engine.clearing.newton.network import Network
from exchange.engine.clearing.newton.newton_system import NewtonSystem
from exchange.engine.clearing.newton.tranches import Tranches

ITEMS, CAPPED_BASKET, GROUND = 3, 4, 6
# For each trader, the ends of its edges: three lots, a linear buyer, two nearly linear ones and a smooth one.
ENDS = [(0, 1, GROUND), (1, 2, GROUND), (0, 2), (0, 1, GROUND), (1, 2), (0, 2, GROUND), (CAPPED_BASKET, GROUND)]
TRANCHE_ITEMS = np.array([0, 2])


def network_and_point(seed, rationed, rho):
    """Every kind of edge, at a point that is far from equilibrium."""
    rng = np.random.default_rng(seed)
    traders, tranches = len(ENDS) + len(TRANCHE_ITEMS) * (not rationed), TRANCHE_ITEMS[: 0 if rationed else None]
    tranche_traders = np.arange(len(ENDS), traders)
    trader = np.append(np.repeat(np.arange(len(ENDS)), [len(ends) for ends in ENDS]), np.tile(tranche_traders, 2))
    flow = rng.uniform(1, 3, len(trader)) * np.where(trader < 3, 10, 1)
    point = Point(rng.normal(0, 0.3, ITEMS), rng.normal(0, 0.3, traders), flow, rng.uniform(0.1, 1, len(trader)))
    smooth = Buyers(
        budget=rng.uniform(1, 3, 3),
        rho=np.array([rho, rho, 0]),
        log_cap=np.array([np.inf, 0, np.inf]),
        quantity=np.full(3, np.inf),
        starts=np.array([0, 3, 5, 7]),
        item=np.array([0, 1, 2, 0, 2, 1, 2]),
        log_weight=rng.normal(0, 0.5, 7),
    )
    network = Network(
        fixed_demand=rng.uniform(0, 2, ITEMS),
        smooth=smooth,
        sellers=3,
        size=np.ones(traders),
        elasticity=(np.arange(traders) < 3) * (not rationed) * 1.0,
        entropy=np.array([0, 0, 0, 0, 0.1, 0.05, 0, 0, 0])[:traders] * (not rationed),
        trader=trader,
        end=np.concatenate([*ENDS, np.full(len(tranches), GROUND), tranches]),
        offset=rng.normal(0, 0.3, len(trader)),
        regularisation=0.0,
        rationed=rationed,
        tranches=Tranches(tranches, *np.array([[1, 1], [0, 1], [0, 2], [1, 3], [0, 0]])[:, : len(tranches)]),
    )
    return network, point


def residuals(network, point, step, length):
    """In impressions: a tranche's money follows its price, and demand is valued at the price before the step."""
    moved, rise = point.moved(step, length), np.exp(length * step.log_price * (not network.rationed))
    flow = moved.flow.copy()
    flow[network.tranche_edges] *= rise[network.tranches.item]
    at = Conditions(network, replace(moved, flow=flow))
    excess_demand = at.demand / rise - (at.demand - at.excess_demand)
    placed = network.by_trader(moved.flow - point.flow)
    return np.concatenate([excess_demand, placed, at.gap - moved.slack, moved.product])


@pytest.mark.parametrize("dense", [True, False], ids=["dense", "clustered"])
@pytest.mark.parametrize(("rationed", "rho"), [(False, 0.7), (False, 0), (False, -1), (True, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_cancels_each_residual_to_first_order(seed, rationed, rho, dense, monkeypatch):
    monkeypatch.setattr(linear_solver, "_MOST_DENSE_ITEMS", 0)
    monkeypatch.setattr(linear_solver, "_TOLERANCE", 1e-12)
    network, point = network_and_point(seed, rationed, rho)
    change = np.random.default_rng(seed).normal(0, 1, len(point.flow))
    step = NewtonSystem(Conditions(network, point), exact=dense).step(change)
    behind, here, ahead = (residuals(network, point, step, length) for length in (-1e-5, 0, 1e-5))
    wanted = np.append(-here[: -len(change)], change)
    np.testing.assert_allclose((ahead - behind) / 2e-5, wanted, rtol=1e-6, atol=1e-6)
