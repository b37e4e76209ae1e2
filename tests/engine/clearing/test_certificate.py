from dataclasses import replace

import numpy as np
import pytest

from exchange.engine.clearing import solve
from exchange.engine.clearing.certificate import certify
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.graph import build_graph
from exchange.engine.clearing.result import Bought, Sold
from exchange.engine.control import NO_DEADLINE
from exchange.errors import NotCertified
from tests.support.markets import buyer, lot

A, B = {"site": "a"}, {"site": "b"}
MARKET = parse_market(
    {
        "goods": [A, B, {}],
        "lots": [lot(100_000, 1, **A), lot(500_000, 2, **B), lot(0, 1, **A)],
        "buyers": [buyer("x", 400, A), buyer("y", 200, {}, rho=1), buyer("z", 50, B, max_cpm=1.5)],
    }
)
PRICES = [4, 2, 2]
SOLD = [(0, 0, 100_000), (1, 2, 100_000)]
BOUGHT = [(0, 0, 0, 100_000), (1, 0, 2, 100_000)]


def check(prices=PRICES, sold=SOLD, bought=BOUGHT, grid_error=0):
    sold, bought = Sold(*map(np.array, zip(*sold, strict=True))), Bought(*map(np.array, zip(*bought, strict=True)))
    return certify(build_graph(MARKET, NO_DEADLINE), np.array(prices, float), sold, bought, grid_error)


def test_an_equilibrium_worked_out_on_paper_is_certified():
    proof = check()
    assert proof.largest_imbalance < 1e-12 and proof.duality_gap < 1e-12


DEARER = {"prices": [5, 2, 2], "sold": [(0, 0, 80_000), SOLD[1]], "bought": [(0, 0, 0, 80_000), BOUGHT[1]]}
CHEAPER = {"prices": [2, 2, 2], "sold": [(0, 0, 200_000), SOLD[1]], "bought": [(0, 0, 0, 200_000), BOUGHT[1]]}
FAULTS = {
    "buyer 0 does not get its demand": {"prices": [4.0001, 2, 2]},
    "good 2 is not priced": {"prices": [4, 2, 1.9]},
    "good 1 is not priced": {"prices": [4, np.nan, 2]},
    "lot 0 is priced above its floor and not sold out": DEARER,
    "lot 0 is oversold": CHEAPER,
    "differ for good 2": {"sold": [SOLD[0], (1, 2, 100_001)]},
    "no valid quantity": {"sold": [*SOLD, (1, 1, np.nan)]},
    "lot 1 is sold as what it is not": {"sold": [(1, 0, 100_000), SOLD[1]]},
    "lot 2 is empty": {"sold": [(2, 0, 100_000), SOLD[1]]},
    "lot 0 sells for less": {"sold": [SOLD[0], (0, 2, 100_000)]},
    "buyer 0 gets what it did not ask for": {"bought": [(0, 0, 2, 100_000), (1, 0, 0, 100_000)]},
    "buyer 2 does not get its demand": {"sold": [*SOLD, (1, 1, 10)], "bought": [*BOUGHT, (2, 0, 1, 10)]},
    "duality gap is 0.12": DEARER | {"grid_error": 0.1},
}


@pytest.mark.parametrize("reason", FAULTS)
def test_each_kind_of_fault_is_refused_with_its_reason(reason):
    with pytest.raises(NotCertified, match=reason):
        check(**FAULTS[reason])


@pytest.mark.parametrize("impressions", [29_999, 30_001])
def test_an_order_must_get_exactly_its_quantity(impressions):
    market = parse_market(
        {"goods": [A], "lots": [lot(100_000, 1, **A)], "buyers": [buyer("x", 400, A, max_impressions=30_000)]}
    )
    zero, amount = np.array([0]), np.array([impressions], float)
    with pytest.raises(NotCertified, match="buyer 0 does not get its demand"):
        certify(build_graph(market, NO_DEADLINE), np.ones(1), Sold(zero, zero, amount), Bought(*[zero] * 3, amount), 0)


def test_the_duality_gap_is_the_value_of_what_is_left_unsold():
    assert check(**DEARER, grid_error=0.25).duality_gap == pytest.approx(20 * (5 - 1) / 650)


@pytest.mark.parametrize("error", [0.999, 1.00001, 2])
def test_wrong_prices_from_the_solver_are_never_returned(monkeypatch, error):
    newton_prices = solve.newton_prices
    monkeypatch.setattr(solve, "newton_prices", lambda *given: (p * error for p in newton_prices(*given)))
    with pytest.raises(NotCertified, match="no certified equilibrium"):
        solve.clear_market(replace(MARKET, buyers=MARKET.buyers[:1]))
