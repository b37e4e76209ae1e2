"""Short seeded runs through the exchange's own services, and proof that their checks can fail."""

from dataclasses import replace

import numpy as np
import pytest

from exchange.engine.clearing.market import Lot
from exchange.engine.targeting.statements import ANY, parse_statement
from exchange.simulation.checks import Checks
from exchange.simulation.ideal import find_ideal
from exchange.simulation.measures import measure_trade
from exchange.simulation.periods import Conduct, Draw, run_periods
from exchange.simulation.placing import Sold, place
from exchange.simulation.publishers import generated_publishers
from exchange.simulation.tactics import tactic_gains
from exchange.simulation.venue import open_venue
from exchange.simulation.world import make_world

NEWS, SPORT = (parse_statement({"section": name}) for name in ("news", "sport"))
LOTS = [Lot("p", NEWS, 10_000, 1), Lot("p", SPORT, 10_000, 3)]


def seeded_world(seed, advertisers, quantities=0.0):
    rng = np.random.default_rng(seed)
    return rng, make_world(rng, generated_publishers(rng)[:3], advertisers, "narrow", quantities)


@pytest.mark.parametrize(
    ("mode", "advertisers", "quantities"),
    [("periodic", 1, 0), ("periodic", 12, 0.3), ("continuous", 1, 0), ("continuous", 5, 0)],
)
def test_a_market_keeps_every_rule_and_is_near_the_ideal_by_its_third_period(mode, advertisers, quantities):
    rng, world = seeded_world(7, advertisers, quantities)
    what_if, *slips = ([a.slips(rng) for a in world.advertisers] for _ in range(4))
    checks, draws = Checks(), [Draw(world, own, rng.permutation(advertisers)) for own in slips]
    *_, third = run_periods(draws, Conduct(mode, what_if), checks)
    assert (checks.faults, set(checks.made)) == ([], {"quotes", "worth", "floors", "crumbs", "books"})
    assert 0.95 <= measure_trade(find_ideal(world), third.outcome)["welfare"] <= 1


def test_purchases_of_quantities_keep_every_rule():
    """No welfare is claimed: where a price is such a buyer's very cap, whoever comes first takes the stock."""
    rng, world = seeded_world(7, 5, quantities=0.4)
    draw = Draw(world, [a.slips(rng) for a in world.advertisers], rng.permutation(5))
    *_, last = run_periods([draw] * 2, Conduct("continuous"), checks := Checks())
    assert checks.faults == []
    for advertiser, received in zip(world.advertisers[3:], last.outcome.impressions[3:], strict=True):
        assert received.any() and (received <= advertiser.preference.impressions).all()


def test_no_tactic_pays_a_small_trader():
    rng, world = seeded_world(7, 4)
    gains = tactic_gains(rng, world, 3, Conduct(), checks := Checks())
    assert (checks.faults, set(gains)) == ([], {"wait", "decline", "inflate", "overstate", "overstate_revenue"})
    assert max(gains[tactic] for tactic in ("wait", "decline", "inflate", "overstate")) < 0.01


def test_the_venue_never_touches_the_database_that_the_environment_names(tmp_path, monkeypatch):
    monkeypatch.setenv("EXCHANGE_DATABASE_URL", f"sqlite:///{tmp_path}/real.db")
    monkeypatch.setenv("EXCHANGE_DATA_DIR", str(tmp_path))
    with open_venue() as venue:
        venue.join("Publisher", "publisher")
    assert list(tmp_path.iterdir()) == []


def test_a_dear_sale_makes_room_for_a_cheap_one():
    by_sale, by_lot = place([Sold(ANY, 3, 10_000), Sold(ANY, 1, 12_000)], LOTS, np.array([1, 3]))
    assert (by_sale, by_lot.tolist()) == ([10_000, 10_000], [10_000, 10_000])


@pytest.mark.parametrize(("card", "faults"), [({}, 0), ({NEWS: 2.0}, 0), ({NEWS: 2.01}, 1)])
def test_a_sale_under_the_worth_of_its_stock_is_a_fault(card, faults):
    (checks := Checks()).sales_pay_worth([Sold(ANY, 2, 5_000)], LOTS, card)
    assert len(checks.faults) == faults


@pytest.mark.parametrize(
    ("sale", "faults"),
    [(Sold(ANY, 9, 1_000), 0), (Sold(NEWS, 9, 999), 1), (Sold(NEWS, 8, 5_000), 1), (Sold(SPORT, 9, 5_000), 1)],
)
def test_a_price_without_trade_behind_it_is_a_fault(sale, faults):
    (checks := Checks()).prices_rest_on_trade({}, {NEWS: 9}, LOTS, [sale])
    assert len(checks.faults) == faults


def test_a_quote_that_promises_too_much_or_hides_stock_is_a_fault():
    with open_venue() as venue:
        period, buyer, checks = venue.open_period(0, "continuous"), venue.join_to_buy("Buyer"), Checks()
        venue.declare(venue.join("p", "publisher"), period, [replace(lot, floor_cpm=2) for lot in LOTS])
        quote = venue.quote(buyer, period, NEWS)
        for available in 10_000, 10_000, 10_001:
            checks.quote_can_be_bought(venue, buyer, period, [quote.model_copy(update={"available": available})])
        checks.quote_has_stock(venue, buyer, period, quote.model_copy(update={"available": 0}))
    assert len(checks.faults) == 2 and "10,000 are available" in checks.faults[0]
