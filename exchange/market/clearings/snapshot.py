"""The market that a clearing solves, made from one moment's demand and stock, with no transaction left open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.clearing.market import Buyer, Lot, Market
from exchange.engine.control import Deadline, Progress
from exchange.engine.targeting.statements import Statement
from exchange.infra.money import gross_floor_micros
from exchange.limits import MICROS
from exchange.market.clearings.buyers import Participants, choose_goods, participants
from exchange.market.core.context import Exchange
from exchange.market.inventory.learning import Goods, relearn
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.rate_cards import posted_goods
from exchange.market.prices.quotes import open_avails
from exchange.market.stock.avails import Avails
from exchange.market.stock.publisher import PublisherStock

# Among stock that is equally wanted, existing bookings take the cheapest.
_FLOOR_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class Snapshot:
    avails: Avails
    taking_part: Participants
    goods: Goods
    relearned: dict[str, Inventory]
    market: Market


def take_snapshot(exchange: Exchange, period_id: str, deadline: Deadline, progress: Progress) -> Snapshot:
    progress(0, "reading demand and stock")
    avails = open_avails(exchange, period_id)
    with exchange.database.read() as db:
        taking_part = participants(db, avails.period)
    statements = choose_goods(avails.period, taking_part)
    goods = Goods(statements, _last_prices(posted_goods(exchange, avails.period), statements))
    relearned, lots = {}, []
    scarcity = _scarcity(avails, taking_part.buyers, statements)
    for done, (publisher_id, stock) in enumerate(avails.publishers.items()):
        deadline.check()
        progress(done / len(avails.publishers), "learning supply trees")
        inventory = stock.inventory
        if statements and inventory.goods_digest != goods.digest:
            inventory = relearned[publisher_id] = relearn(inventory, goods, stock.publisher.max_lots)
        impressions = inventory.by_lot(_on_sale(stock, scarcity[done]))
        floors = gross_floor_micros(inventory.lot_floor_micros, avails.period.fee_ppm) / MICROS
        lots += [
            Lot(publisher_id, attributes, float(size), floor)
            for attributes, size, floor in zip(inventory.lots, impressions.tolist(), floors.tolist(), strict=True)
            if size
        ]
    return Snapshot(avails, taking_part, goods, relearned, Market(statements, lots, taking_part.buyers))


def _last_prices(posted: Goods, statements: Sequence[Statement]) -> Floats | None:
    if posted.cpm is None:
        return None
    known = dict(zip(posted.statements, posted.cpm.tolist(), strict=True))
    return np.array([known.get(statement, np.nan) for statement in statements])


def _on_sale(stock: PublisherStock, scarcity: Floats) -> Ints:
    cost = scarcity + _FLOOR_TIE_BREAK * stock.inventory.floor_micros / MICROS
    if stock.period.mode == "periodic":
        return stock.for_sale.leftover(cost)
    # Its purchases are in the market as demand, so the stock that they took must be there as supply.
    elsewhere = [row for row in stock.rows if row.period_id != stock.period.id]
    on_sale = replace(stock, rows=elsewhere, today=None).for_sale.leftover(cost)
    if stock.now_slot is None:
        return on_sale
    gone_unsold = replace(stock, today=None).for_sale.leftover(cost) - stock.for_sale.leftover(cost)
    on_sale -= np.clip(gone_unsold, 0, on_sale)
    return on_sale


def _scarcity(avails: Avails, buyers: Sequence[Buyer], goods: Sequence[Statement]) -> list[Floats]:
    """By publisher and profile, the money that wants each impression. Bookings move to where it is least."""
    inventories = [stock.inventory for stock in avails.publishers.values()]
    ends = np.cumsum([len(inventory.profiles) for inventory in inventories], dtype=int)
    scarcity = np.zeros(ends[-1] if inventories else 0)
    if any(stock.rows for stock in avails.publishers.values()):
        money = dict.fromkeys(goods, 0.0)
        for buyer in buyers:
            for item in buyer.items:
                if item.targeting in money:
                    money[item.targeting] += buyer.budget / len(buyer.items)
        for good, amount in money.items():
            matching = avails.stock.profiles.satisfying(good)
            scarcity[matching] += amount / max(1, avails.stock.impressions[matching].sum())
    return np.split(scarcity, ends[:-1])
