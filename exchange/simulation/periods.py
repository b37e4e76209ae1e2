"""A market, period after period: who comes when, and what the publishers then deliver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isclose

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.targeting.statements import parse_statement
from exchange.market.campaigns.schemas import UtilityView
from exchange.market.periods.schemas import Mode
from exchange.simulation.checks import Checks
from exchange.simulation.outcome import Outcome
from exchange.simulation.placing import Sold, place
from exchange.simulation.traders import INFLATION, Tactic, Trader
from exchange.simulation.venue import Card, Venue, open_venue
from exchange.simulation.world import World

WAVES = 3
"""In a continuous period buyers come in so many groups, with a clearing before each."""
OVERSTATEMENT = 3


@dataclass(frozen=True)
class Draw:
    """One period's luck, which every way of selling shares."""

    world: World
    slips: Sequence[Floats]
    arrivals: Ints


def draw_luck(rng: np.random.Generator, worlds: Sequence[World]) -> tuple[list[Floats], list[Draw]]:
    """The slips in the advertisers' what-if answers, and a draw for the world of each period."""
    advertisers = worlds[0].advertisers
    what_if_slips, *slips = ([a.slips(rng) for a in advertisers] for _ in range(len(worlds) + 1))
    pairs = zip(worlds, slips, strict=True)
    return what_if_slips, [Draw(world, own, rng.permutation(len(advertisers))) for world, own in pairs]


@dataclass(frozen=True)
class Conduct:
    mode: Mode = "periodic"
    what_if_slips: Sequence[Floats] | None = None
    """With these, each advertiser answers one what-if question as soon as it has asked or bought."""
    tactic: Tactic | None = None
    """Of the last advertiser."""
    overstating: str | None = None
    """A publisher."""


@dataclass(frozen=True)
class Period:
    opening_prices: Floats
    prices: Floats
    """After the first clearing."""
    utilities: Sequence[UtilityView | None]
    offers: Sequence[Floats]
    losses: Floats
    outcome: Outcome
    earned: dict[str, float]
    """By publisher."""


def run_periods(draws: Sequence[Draw], conduct: Conduct, checks: Checks) -> Iterator[Period]:
    where = checks.place
    with open_venue() as venue:
        market = _Market(venue, draws[0].world, conduct, checks)
        for number, draw in enumerate(draws):
            checks.place = f"{where}, period {number + 1}"
            yield market.trade(number, draw)
        checks.place = where
        faults = venue.audit_faults()
        checks.require("books", not faults, "; ".join(faults))


class _Market:
    def __init__(self, venue: Venue, world: World, conduct: Conduct, checks: Checks) -> None:
        self._venue, self._conduct, self._checks = venue, conduct, checks
        names = dict.fromkeys(lot.publisher for lot in world.lots)
        self._publishers = {name: venue.join(name, "publisher") for name in names}
        self._accounts = [venue.join_to_buy(str(position)) for position in range(len(world.advertisers))]
        self._declared = [
            replace(lot, impressions=lot.impressions * OVERSTATEMENT) if lot.publisher == conduct.overstating else lot
            for lot in world.lots
        ]
        self._unanswered = dict(zip(self._accounts, conduct.what_if_slips or (), strict=False))
        self._traded: list[Sold] = []
        self._turned_away = [False] * len(self._accounts)

    def trade(self, number: int, draw: Draw) -> Period:
        venue, world = self._venue, draw.world
        period_id = venue.open_period(number, self._conduct.mode)
        for name, publisher in self._publishers.items():
            venue.declare(publisher, period_id, [lot for lot in self._declared if lot.publisher == name])
        tactics = [*[None] * (len(self._accounts) - 1), self._conduct.tactic]
        traders = [
            Trader(venue, self._checks, account, period_id, advertiser, world.goods, slips, tactic)
            for account, advertiser, slips, tactic in zip(
                self._accounts, world.advertisers, draw.slips, tactics, strict=True
            )
        ]
        self._checks.prices_rest_on_trade({}, venue.card(period_id), self._declared, self._traded)
        opening = self._quoted(period_id, world)
        sell = self._by_offers if self._conduct.mode == "periodic" else self._by_purchases
        cleared = sell(period_id, [traders[position] for position in draw.arrivals.tolist()])
        self._turned_away = [trader.turned_away for trader in traders]
        return Period(
            opening,
            np.array([cleared.get(good, before) for good, before in zip(world.goods, opening, strict=True)]),
            [venue.utility(account) for account in self._accounts],
            [trader.first_offer for trader in traders],
            np.array([trader.loss for trader in traders]),
            *self._deliver(period_id, world, traders),
        )

    def _quoted(self, period_id: str, world: World) -> Floats:
        return np.array([float(self._venue.quote(self._accounts[0], period_id, g).cpm or "nan") for g in world.goods])

    def _by_offers(self, period_id: str, traders: Sequence[Trader]) -> Card:
        """Two clearings. Those who bought nothing in the first ask again."""
        early = [
            t for t in traders if t.tactic != "wait" and t.ask(INFLATION if t.tactic == "inflate" else 1, firm=True)
        ]
        self._ask_what_if(early)
        first_card = self._offer(period_id, early, first=True)
        if late := [trader for trader in traders if not trader.contract_ids and trader.ask(firm=True)]:
            self._ask_what_if(late)
            self._offer(period_id, late, first=False)
        return first_card

    def _offer(self, period_id: str, traders: Sequence[Trader], *, first: bool) -> Card:
        before = self._venue.card(period_id)
        self._venue.clear(period_id)
        card = self._venue.card(period_id)
        offered = [sale for trader in traders for sale in trader.answer_offer(card, first=first)]
        self._checks.sales_pay_worth(offered, self._declared, card)
        self._checks.prices_rest_on_trade(before, card, self._declared, offered)
        return card

    def _by_purchases(self, period_id: str, traders: Sequence[Trader]) -> Card:
        """Those who found too little last time say what they want before the period's first clearing."""
        missed_out = {account for account, missed in zip(self._accounts, self._turned_away, strict=True) if missed}
        bluffs = []
        for trader in traders:
            if trader.tactic == "inflate":
                bluffs.append((trader, trader.ask(INFLATION)))
            elif trader.account in missed_out:
                trader.ask()
        prompt, late = [t for t in traders if not t.tactic], [t for t in traders if t.tactic]
        cuts = np.linspace(0, len(prompt), min(WAVES, len(prompt)) + 1).astype(int).tolist()
        cards = [self._sell_to(period_id, prompt[start:end]) for start, end in pairwise(cuts)]
        for trader, demand_id in bluffs:
            if demand_id:
                trader.withdraw(demand_id)
        if late:
            cards.append(self._sell_to(period_id, late))
        return cards[0]

    def _sell_to(self, period_id: str, traders: Sequence[Trader]) -> Card:
        self._venue.clear(period_id)
        card = self._venue.card(period_id)
        self._checks.sales_pay_worth([sale for trader in traders for sale in trader.shop()], self._declared, card)
        self._ask_what_if([trader for trader in traders if trader.contract_ids])
        return card

    def _ask_what_if(self, traders: Sequence[Trader]) -> None:
        for trader in traders:
            if (slips := self._unanswered.pop(trader.account, None)) is not None:
                trader.answer_what_if(slips)

    def _deliver(self, period_id: str, world: World, traders: Sequence[Trader]) -> tuple[Outcome, dict[str, float]]:
        """Each publisher delivers what its true lots can, and the period is settled."""
        buyer_of = {contract: position for position, trader in enumerate(traders) for contract in trader.contract_ids}
        received, paid = [np.zeros(len(trader.goods)) for trader in traders], np.zeros(len(traders))
        used, earned = np.zeros(len(world.lots)), {}
        for name, publisher in self._publishers.items():
            own = [k for k, lot in enumerate(world.lots) if lot.publisher == name]
            bookings = self._venue.bookings(publisher, period_id)
            sales = [Sold(parse_statement(b.targeting), float(b.cpm), b.impressions) for b in bookings]
            self._traded += sales
            counts, used[own] = place(sales, [world.lots[k] for k in own], world.floors[own])
            if name != self._conduct.overstating:
                short = sum(sale.impressions for sale in sales) - sum(counts)
                self._checks.require("floors", not short, f"{name} cannot deliver {short:,} impressions at its floors")
            self._venue.report(publisher, list(zip(bookings, counts, strict=True)))
            earned[name] = sum(count * sale.cpm for sale, count in zip(sales, counts, strict=True)) / 1000
            for booking, sale, count in zip(bookings, sales, counts, strict=True):
                buyer = buyer_of[booking.contract_id]
                received[buyer][traders[buyer].goods.index(sale.good)] += count
                paid[buyer] += count * sale.cpm / 1000
        billed = float(self._venue.settle(period_id))
        self._checks.require(
            "books", isclose(billed, paid.sum()), f"{billed:,} was billed for {paid.sum():,} delivered"
        )
        return Outcome(received, paid, used), earned
