import numpy as np
import pytest
from pytest import approx

from benchmarks.markets import overlapping_market
from exchange.engine.clearing import ascending
from exchange.errors import NotCertified
from tests.support.markets import amounts, awkward_market, buyer, clear, cleared, lot

A, B = {"site": "a"}, {"site": "b"}


def assert_agrees(document, step):
    exact = np.array(cleared(document)["prices"], float)
    result = cleared(document, method="ascending", step=step)
    np.testing.assert_allclose(np.array(result["prices"], float), exact, rtol=2 * step / np.nanmin(exact))
    sales = amounts(result["sold"], "lot", range(len(document["lots"])))
    assert all(sale <= lot["impressions"] * (1 + 1e-6) for sale, lot in zip(sales, document["lots"], strict=True))


def test_it_agrees_with_newton_on_a_small_market():
    assert_agrees(overlapping_market("small"), 0.05)


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_newton_for_linear_and_capped_buyers(seed):
    assert_agrees(awkward_market(seed, {"ties", "linear", "caps", "off_card"}), 0.05)


def test_it_stops_at_the_first_step_with_no_shortage():
    result = clear([A], [lot(100_000, 0, **A)], [buyer("b", 495, A)], method="ascending", step=0.1)
    assert result["prices"] == approx([5])
    assert result["certificate"]["iterations"] == 50
    assert result["certificate"]["largest_imbalance"] == approx(0.01)


def test_it_does_not_pass_a_price_that_clears_exactly():
    assert clear([A], [lot(100_000, 2, **A)], [buyer("b", 500, A)], method="ascending", step=0.1)["prices"] == [5]


def test_a_step_too_coarse_for_the_market_is_not_certified():
    with pytest.raises(NotCertified, match="duality gap"):
        clear([A], [lot(100_000, 0, **A)], [buyer("b", 1, A)], method="ascending", step=1)


def test_a_step_too_fine_ends_with_advice(monkeypatch):
    monkeypatch.setattr(ascending, "MAX_ROUNDS", 5)
    with pytest.raises(NotCertified, match="larger step"):
        clear([A], [lot(100_000, 0, **A)], [buyer("b", 500, A)], method="ascending")


def test_a_very_dear_good_rises_by_more_than_a_step_and_stays_as_accurate():
    lots = [lot(100_000, 0, **A), lot(1_000, 0, **B)]
    result = clear([A, B], lots, [buyer("a", 500, A), buyer("b", 1_500, B)], method="ascending", step=0.5)
    assert result["prices"] == [5, 1_500]
    assert result["certificate"]["iterations"] == 2_500, "2,000 single steps, and 500 double ones"
