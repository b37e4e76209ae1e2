"""One market, sold by the exchange, by fixed rate cards and ideally."""

from collections.abc import Sequence

import numpy as np

from exchange.engine.clearing.market import Buyer
from exchange.engine.demand.elicit import PRIOR_RHO
from exchange.engine.targeting.statements import parse_statement
from exchange.market.periods.schemas import Mode
from exchange.simulation.checks import Checks
from exchange.simulation.fixed_card import marked_up, sell_in_turn
from exchange.simulation.ideal import find_ideal
from exchange.simulation.measures import Row, measure_offers, measure_trade
from exchange.simulation.misreport import misreport_gains
from exchange.simulation.periods import Conduct, Period, draw_luck, run_periods
from exchange.simulation.preferences import Ces
from exchange.simulation.world import World, with_new_budgets

MARKUPS = (0.0, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 9.0)
MONEY_SHARES = (0.01, 0.05, 0.2, 0.5)


def run_trial(rng: np.random.Generator, world: World, periods: int, mode: Mode, checks: Checks) -> dict[str, list[Row]]:
    """Tables of measures. Budgets change once, halfway, so that prices settle twice: from cold and with history."""
    before, after = find_ideal(world), find_ideal(with_new_budgets(rng, world))
    ideals = [before if period < periods // 2 else after for period in range(periods)]
    what_if_slips, draws = draw_luck(rng, [ideal.world for ideal in ideals])

    def exchange_rows(run: Sequence[Period]) -> list[Row]:
        pairs = zip(ideals, run, strict=True)
        return [{**measure_offers(ideal, period), **measure_trade(ideal, period.outcome)} for ideal, period in pairs]

    def card_row(markup: float, flat: bool) -> Row:
        lot_cpm, turns = marked_up(world, markup, flat=flat), zip(ideals, draws, strict=True)
        return _mean([measure_trade(i, sell_in_turn(i.world, lot_cpm, d.arrivals, d.slips)) for i, d in turns])

    run = list(run_periods(draws, Conduct(mode, what_if_slips), checks))
    asked, unasked = exchange_rows(run), exchange_rows(list(run_periods(draws, Conduct(mode), checks)))
    ideal_row = _mean([measure_trade(ideal, ideal.outcome) for ideal in ideals])
    cards, flat_cards = ([card_row(markup, flat) for markup in MARKUPS] for flat in (False, True))
    can_misreport = len(world.advertisers) > 1 and isinstance(world.advertisers[0].preference, Ces)
    reports = _reported(after.world, run[-1])
    gains = [misreport_gains(after.world, reports, share) for share in MONEY_SHARES if can_misreport]
    return {
        "periods": asked,
        "periods_without_what_if": unasked,
        "ideal": [ideal_row],
        "exchange": [_mean(asked, list(ideal_row))],
        "exchange_without_what_if": [_mean(unasked, list(ideal_row))],
        # The baseline gets hindsight: each market's own best card.
        "best_fixed_card": [max(cards + flat_cards, key=lambda card: card["welfare"])],
        "own_floor_cards": cards,
        "mean_floor_cards": flat_cards,
        "misreport_gains": [{"false_mix": mix, "false_mix_and_budget": both} for mix, both in gains],
    }


def _reported(world: World, period: Period) -> list[list[Buyer]]:
    """The advertisers as the exchange has learnt them."""
    reports = []
    for position, (advertiser, utility) in enumerate(zip(world.advertisers, period.utilities, strict=True)):
        known = {parse_statement(item.targeting): item.weight for item in utility.items} if utility else {}
        weights = np.array([known.get(world.goods[good], 0.0 if known else 1.0) for good in advertiser.goods])
        reports.append(world.buyers(position, utility.rho if utility else PRIOR_RHO, weights))
    return reports


def _mean(rows: Sequence[Row], measures: Sequence[str] = ()) -> Row:
    return {name: sum(row[name] for row in rows) / len(rows) for name in measures or rows[0]}
