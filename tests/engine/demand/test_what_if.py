import numpy as np
import pytest

from exchange.engine.demand.ces import demand, weights_for
from exchange.engine.demand.elicit import Observation, elicit
from exchange.engine.demand.what_if import revealing_prices
from exchange.engine.demand.words import describe_rho
from exchange.errors import InvalidInput


def test_one_whole_number_answer_reveals_rho_at_any_prices():
    rng = np.random.default_rng(1)
    for _ in range(200):
        lines, rho = rng.integers(2, 9), rng.uniform(-1, 0.9)
        cpm = np.ceil(rng.lognormal(rng.uniform(-2, 7), 1, lines)) / 100
        asked = np.rint(rng.uniform(1e6, 1e7, lines))
        what_if = revealing_prices(cpm, asked, 0.01)
        assert (what_if >= 0.01).all() and what_if * 100 == pytest.approx(np.rint(what_if * 100))
        answer = np.rint(demand(rho, weights_for(rho, cpm, asked), what_if, cpm @ asked / 1000))
        utility = elicit([Observation(what_if, answer), Observation(cpm, asked)])
        assert utility.identified and utility.rho == pytest.approx(rho, abs=1e-3)


def test_the_request_costs_about_the_same_and_idle_lines_keep_their_price():
    cpm, asked = np.array([2, 4, np.nan, 7]), np.array([8000, 4000, 500, 0])
    assert revealing_prices(cpm, asked, 0.01) == pytest.approx([2.4, 3.2, np.nan, 7], nan_ok=True)


@pytest.mark.parametrize("cpm, asked", [([2], [10]), ([2, 3], [10, 0]), ([2, np.nan], [10, 10])])
def test_a_question_needs_two_lines(cpm, asked):
    with pytest.raises(InvalidInput, match="two lines"):
        revealing_prices(np.array(cpm), np.array(asked), 0.01)


@pytest.mark.parametrize("rho", [-10, -1, 0, 0.5, 0.9])
def test_the_sentence_quotes_what_the_buyer_would_do(rho):
    dearer, other = demand(rho, np.ones(2), np.array([1.1, 1]), 1)
    assert f"about {1 - dearer / other:.0%} less" in describe_rho(rho)


def test_the_sentence_covers_linear_buyers():
    assert "almost none" in describe_rho(0.9999) and "interchangeable" in describe_rho(1)
