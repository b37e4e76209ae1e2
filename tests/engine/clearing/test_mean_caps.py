"""Caps on the mean CPM, judged from the result's rows and each buyer's own demand."""

import numpy as np
import pytest

from benchmarks import check_market
from benchmarks.make_market import SIZES, make_market
from exchange.engine.clearing.files import market_json, parse_market, result_json
from exchange.engine.clearing.mean_caps import clear_with_mean_caps
from exchange.engine.demand.ces import demand
from tests.support.statements import satisfies


@pytest.mark.parametrize("seed", range(12))
def test_a_buyer_spends_all_below_its_cap_and_nothing_above(seed):
    document, rng = make_market(*SIZES["small"], seed=seed), np.random.default_rng(seed)
    for buyer in document["buyers"]:
        buyer |= {"max_cpm": rng.uniform(1, 9), "rho": min(buyer["rho"], 0.9)}
    market = parse_market(document)
    solved, equilibrium = clear_with_mean_caps(market)
    assert list(check_market.faults(market_json(solved), result_json(solved, equilibrium))) == []
    bought, prices, sides = equilibrium.bought, equilibrium.prices, set()
    spent = np.bincount(bought.buyer, bought.impressions * prices[bought.good] / 1000, len(market.buyers))
    for buyer, paid in zip(market.buyers, spent, strict=True):
        fillers = [[satisfies(good, item.targeting) for good in market.goods] for item in buyer.items]
        cpm = np.array([np.fmin.reduce(prices[suits], initial=np.nan) for suits in fillers])
        wanted = demand(buyer.rho, np.array([item.weight for item in buyer.items]), cpm, buyer.budget).sum()
        if wanted and not 0.999 <= (ratio := 1000 * buyer.budget / wanted / buyer.max_cpm) <= 1 + 1e-8:
            sides.add(ratio < 1)
            assert paid == pytest.approx(buyer.budget * (ratio < 1), rel=1e-6, abs=1e-9)
    assert sides == {True, False}
