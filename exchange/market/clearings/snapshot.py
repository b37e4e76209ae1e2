"""The market that a clearing solves, made from one moment's demand and stock, with no transaction left open."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sqlalchemy.orm import Session

from exchange.engine.arrays import Floats, Ints, joined
from exchange.engine.clearing.market import Buyer, Market
from exchange.engine.control import Deadline, Progress
from exchange.engine.stock.rows import StockRows
from exchange.engine.targeting.statements import Statement
from exchange.limits import MICROS
from exchange.market.clearings.buyers import Participants, choose_goods, participants, respelled
from exchange.market.clearings.leftovers import ration_leftovers
from exchange.market.clearings.lots import market_lots
from exchange.market.core.context import Exchange
from exchange.market.inventory.inventories import storing
from exchange.market.inventory.learning import Goods, relearn
from exchange.market.inventory.rate_cards import posted_card
from exchange.market.prices.quotes import open_avails
from exchange.market.stock.avails import Avails
from exchange.market.stock.publisher import PublisherStock, cuts_of
from exchange.market.stock.trades import Prices, accepted_prices, prices_not_taken, standing_prices
from exchange.market.stock.unsold import UnsoldStock

# Among stock that is equally wanted, existing bookings take the cheapest.
_FLOOR_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class Snapshot:
    avails: Avails
    unsold: UnsoldStock
    """In rows that are cut for every flight here."""
    taking_part: Participants
    start_prices: Floats | None
    store_trees: Callable[[Session], None]
    market: Market
    """Its goods and items are as buyers wrote them, and its lots are those of `plain`."""
    spell: Callable[[Statement], Statement]
    lot_spans: Ints
    on_sale: Ints
    """By row."""
    standing: Prices
    not_taken: dict[str, Prices]
    """By advertiser."""
    leftovers: Prices
    """The goods of which only leftovers are on sale, at the prices that stand."""

    @cached_property
    def plain(self) -> Market:
        """The market to solve, in which days and publishers are attributes and everything matches word for word."""
        goods, buyers = self.market.goods, self.market.buyers
        return Market(
            list(map(self.spell, goods)), self.market.lots, [respelled(buyer, self.spell) for buyer in buyers]
        )

    def among(self, taking_part: Participants) -> "Snapshot":
        return replace(self, taking_part=taking_part, market=replace(self.market, buyers=taking_part.buyers))


def take_snapshot(exchange: Exchange, period_id: str, deadline: Deadline, progress: Progress) -> Snapshot:
    progress(0, "reading demand and stock")
    avails = open_avails(exchange, period_id)
    with exchange.database.read() as db:
        taking_part, standing = participants(db, avails.period), standing_prices(db, avails.period)
        periodic = avails.period.mode == "periodic"
        accepted = accepted_prices(db, avails.period) if periodic else {}
        not_taken = prices_not_taken(db, period_id) if periodic else {}
    statements = choose_goods(avails.period, taking_part)
    targets = list(dict.fromkeys([*statements, *(item.targeting for b in taking_part.buyers for item in b.items)]))
    unsold = avails.unsold_for([*targets, *standing, *accepted, *(good for own in not_taken.values() for good in own)])
    rows, cuts = unsold.prices.rows, cuts_of(avails.period, unsold.prices.rows)
    scarcity = rows.by_publisher(_scarcity(avails, rows, taking_part.buyers, statements))
    on_sale = rows.joined(_on_sale(*each, cuts) for each in zip(avails.publishers.values(), scarcity, strict=True))
    leftovers = Prices()
    if periodic:
        on_sale, taking_part, leftovers = ration_leftovers(avails, unsold, on_sale, taking_part, statements)
    last_cpm = card.equilibrium_cpm if (card := posted_card(exchange, avails.period)) else {}
    goods, relearned, inventories = Goods.of_audiences(statements, last_cpm), {}, []
    for done, (publisher_id, stock) in enumerate(avails.publishers.items()):
        deadline.check()
        progress(done / len(avails.publishers), "learning supply trees")
        inventory = stock.inventory
        if statements and inventory.goods_digest != goods.digest:
            inventory = relearned[period_id, publisher_id] = relearn(inventory, goods, stock.publisher.max_lots)
        inventories.append(inventory)
    reserves = unsold.prices.by_goods(accepted)
    lots, lot_spans, spell = market_lots(rows, inventories, on_sale, reserves, avails.period.fee_ppm, targets)
    return Snapshot(
        avails=avails,
        unsold=unsold,
        taking_part=taking_part,
        start_prices=np.array([last_cpm.get(good, np.nan) for good in statements]) if last_cpm else None,
        store_trees=storing(relearned),
        market=Market(statements, lots, taking_part.buyers),
        spell=spell,
        lot_spans=lot_spans,
        on_sale=on_sale,
        standing=standing,
        not_taken=not_taken,
        leftovers=leftovers,
    )


def _money_by_good(buyers: Sequence[Buyer], goods: Sequence[Statement]) -> dict[Statement, float]:
    money = dict.fromkeys(goods, 0.0)
    for buyer in buyers:
        for item in buyer.items:
            if item.targeting in money:
                money[item.targeting] += buyer.budget / len(buyer.items)
    return money


def _on_sale(stock: PublisherStock, scarcity: Floats, cuts: Sequence[int]) -> Ints:
    cost = scarcity + _FLOOR_TIE_BREAK * stock.inventory.floor_micros / MICROS
    if stock.period.mode == "periodic":
        return stock.for_sale.leftover(cost, cuts)
    # Its purchases are in the market as demand, so the stock that they took must be there as supply.
    elsewhere = [row for row in stock.rows if row.period_id != stock.period.id]
    on_sale = replace(stock, rows=elsewhere, gone_until=None).for_sale.leftover(cost, cuts)
    if stock.now_slot is None:
        return on_sale
    gone_unsold = replace(stock, gone_until=None).for_sale.leftover(cost, cuts) - stock.for_sale.leftover(cost, cuts)
    on_sale -= np.clip(gone_unsold, 0, on_sale)
    return on_sale


def _scarcity(avails: Avails, rows: StockRows, buyers: Sequence[Buyer], goods: Sequence[Statement]) -> Floats:
    """By row, the money that wants each impression. Bookings move to where it is least."""
    scarcity = np.zeros(len(rows))
    if any(stock.rows for stock in avails.publishers.values()):
        guaranteed = joined(stock.for_sale.supply.impressions for stock in avails.publishers.values())
        sizes = np.outer([span.length / avails.period.flight.length for span in rows.spans], guaranteed).ravel()
        for good, amount in _money_by_good(buyers, goods).items():
            matching = rows.rows_satisfying(good)
            scarcity[matching] += amount / max(1, sizes[matching].sum())
    return scarcity
