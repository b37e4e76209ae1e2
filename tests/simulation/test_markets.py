"""Markets small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from exchange.engine.clearing.market import Lot
from exchange.engine.targeting.statements import parse_statement
from exchange.simulation.advertisers import Advertiser, make_advertisers
from exchange.simulation.checks import Checks
from exchange.simulation.fixed_card import marked_up, sell_in_turn
from exchange.simulation.ideal import find_ideal
from exchange.simulation.measures import measure_trade
from exchange.simulation.misreport import misreport_gains
from exchange.simulation.periods import Conduct, Draw, run_periods
from exchange.simulation.preferences import Ces, Quantity
from exchange.simulation.traders import ACCEPTED_LOSS
from exchange.simulation.world import World

GOODS = [parse_statement({"section": name}) for name in ("news", "sport", "money")]
NO_SLIPS = [np.ones(2)] * 2


def world_of(lots, budgets, rho=0.5):
    """Lots are (good, impressions, floor). Every advertiser likes the first two goods equally."""
    advertisers = [Advertiser("exact_ces", budget, np.arange(2), Ces(rho, np.ones(2) / 2)) for budget in budgets]
    return World(GOODS[:2], [Lot("p", GOODS[good], size, floor) for good, size, floor in lots], advertisers)


def test_the_first_to_come_is_served_and_the_next_takes_what_is_left():
    world = world_of([(0, 10_000, 1), (1, 100_000, 1)], [40, 40])
    outcome = sell_in_turn(world, marked_up(world, 1.0, flat=False), np.array([1, 0]), NO_SLIPS)
    assert np.array(outcome.impressions) == pytest.approx(np.array([[0, 20_000], [10_000, 10_000]]))
    assert outcome.paid == pytest.approx([40, 40]) and outcome.sold == pytest.approx([10_000, 30_000])


def test_a_fixed_card_buyer_gets_the_best_bundle_on_a_rising_price_curve():
    # At the margin news costs twice as much as sport, so the buyer wants a quarter as much of it.
    world = world_of([(0, 1e6, 2), (0, 1_000, 1), (1, 1e6, 1)], [59])
    outcome = sell_in_turn(world, world.floors, np.array([0]), NO_SLIPS)
    assert outcome.impressions[0] == pytest.approx([10_000, 40_000])


def test_money_stays_unspent_when_everything_is_sold():
    world = world_of([(0, 1_000, 1), (1, 3_000, 3)], [50, 50])
    assert marked_up(world, 0.0, flat=True) == pytest.approx([2.5, 3])
    row = measure_trade(find_ideal(world), sell_in_turn(world, world.floors, np.arange(2), NO_SLIPS))
    expected = {"welfare": 1, "revenue": 0.1, "sell_through": 1, "served": 0, "advertiser_surplus": 0.9}
    assert row == pytest.approx(expected)


def test_a_what_if_answer_brings_the_right_prices_one_period_sooner():
    # With σ = 5, 32 times the stock sells at half the price.
    world = world_of([(0, 1e6, 0.5), (1, 32e6, 0.5)], [34_000, 34_000], rho=0.8)
    assert find_ideal(world).prices == pytest.approx([4, 2])
    draw = Draw(world, NO_SLIPS, np.arange(2))
    (asked,) = run_periods([draw], Conduct(what_if_slips=NO_SLIPS), Checks())
    first, second = run_periods([draw] * 2, Conduct(), Checks())
    assert asked.prices == pytest.approx([4, 2], abs=0.011) and second.prices == pytest.approx([4, 2], abs=0.011)
    assert first.prices[0] / first.prices[1] == pytest.approx(32**0.5, rel=0.01)
    assert asked.outcome.paid == pytest.approx([34_000] * 2, rel=0.01)
    assert min(first.losses) > ACCEPTED_LOSS > max(asked.losses)


def test_the_ideal_clears_the_true_demand_of_buyers_who_are_not_ces():
    stock = np.array([1e6, 3e6, 9e6])
    advertisers = make_advertisers(np.random.default_rng(1), 8, np.ones(3), money=26_000, usual_cpm=2)
    lots = [Lot("p", good, size, 0.1) for good, size in zip(GOODS, stock, strict=True)]
    prices, wanted = find_ideal(World(GOODS, lots, advertisers)).prices, np.zeros(3)
    for advertiser in advertisers:
        wanted[advertiser.goods] += advertiser.preference.demand(prices[advertiser.goods], advertiser.budget)
    assert wanted == pytest.approx(stock, rel=0.01)


def test_the_search_finds_the_known_gain_from_holding_money_back():
    # Spending b against others' 1/2 wins b / (b + 1/2) of a stock worth 1; the best b is √½ − ½.
    world = world_of([(0, 1e6, 0.01), (1, 1e6, 0.01)], [1_000, 1_000])
    buyers = [world.buyers(position, 0.5, np.ones(2)) for position in range(2)]
    mix_gain, gain = misreport_gains(world, buyers, 0.5)
    assert mix_gain == pytest.approx(0, abs=1e-6) and gain == pytest.approx(3 - 2 * 2**0.5, rel=0.01)


def test_the_ideal_gives_a_buyer_of_quantities_its_lines_at_the_price_that_the_rest_clears():
    world = world_of([(0, 2e6, 2), (1, 2e6, 2)], [14_000])
    order = Advertiser("quantity", 6_000, np.arange(2), Quantity(np.full(2, 500_000), 6))
    ideal = find_ideal(replace(world, advertisers=[*world.advertisers, order]))
    assert ideal.prices == pytest.approx([14 / 3] * 2) and ideal.outcome.paid == pytest.approx([14_000, 14_000 / 3])
