"""The market that a clearing solves, made from one moment's demand and stock, with no transaction left open."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from exchange.engine.arrays import Floats, Ints, joined
from exchange.engine.clearing.market import Buyer, Lot, Market
from exchange.engine.control import Deadline, Progress
from exchange.engine.groups import whole_sums
from exchange.engine.targeting.statements import Statement
from exchange.infra.money import gross_floor_micros
from exchange.limits import MICROS
from exchange.market.clearings.buyers import Participants, choose_goods, participants
from exchange.market.clearings.leftovers import ration_leftovers
from exchange.market.core.context import Exchange
from exchange.market.inventory.inventories import storing
from exchange.market.inventory.learning import Goods, relearn
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.rate_cards import posted_goods
from exchange.market.prices.quotes import open_avails
from exchange.market.stock.avails import Avails
from exchange.market.stock.publisher import PublisherStock
from exchange.market.stock.trades import Prices, accepted_prices, prices_not_taken, standing_prices

# Among stock that is equally wanted, existing bookings take the cheapest.
_FLOOR_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class Snapshot:
    avails: Avails
    taking_part: Participants
    goods: Goods
    store_trees: Callable[[Session], None]
    market: Market
    on_sale: Ints
    """By profile, publisher after publisher."""
    standing: Prices
    not_taken: dict[str, Prices]
    """By advertiser."""
    leftovers: Prices
    """The goods of which only leftovers are on sale, at the prices that stand."""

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
    goods = Goods(statements, _last_prices(posted_goods(exchange, avails.period), statements))
    relearned, lots = {}, []
    scarcity = _by_publisher(avails, _scarcity(avails, taking_part.buyers, statements))
    on_sale = joined(_on_sale(*each) for each in zip(avails.publishers.values(), scarcity, strict=True))
    leftovers = Prices()
    if periodic:
        on_sale, taking_part, leftovers = ration_leftovers(avails, on_sale, taking_part, statements)
    sizes = _by_publisher(avails, on_sale)
    reserves = _by_publisher(avails, avails.prices.by_goods(accepted))
    for done, (publisher_id, stock) in enumerate(avails.publishers.items()):
        deadline.check()
        progress(done / len(avails.publishers), "learning supply trees")
        inventory = stock.inventory
        if statements and inventory.goods_digest != goods.digest:
            inventory = relearned[period_id, publisher_id] = relearn(inventory, goods, stock.publisher.max_lots)
        lots += _lots(publisher_id, inventory, sizes[done], reserves[done], avails.period.fee_ppm)
    market = Market(statements, lots, taking_part.buyers)
    return Snapshot(avails, taking_part, goods, storing(relearned), market, on_sale, standing, not_taken, leftovers)


def _lots(publisher_id: str, inventory: Inventory, sizes: Ints, reserves: Ints, fee_ppm: int) -> list[Lot]:
    """No stock sells for less than it already has in this period, so a lot is cut where that differs."""
    floors = np.maximum(gross_floor_micros(inventory.lot_floor_micros, fee_ppm)[inventory.leaf], reserves)
    parts, part_of = np.unique(np.stack([inventory.leaf, floors], axis=1), axis=0, return_inverse=True)
    impressions = whole_sums(part_of.ravel(), sizes, len(parts))
    return [
        Lot(publisher_id, inventory.lots[leaf], float(size), floor / MICROS)
        for (leaf, floor), size in zip(parts.tolist(), impressions.tolist(), strict=True)
        if size
    ]


def _money_by_good(buyers: Sequence[Buyer], goods: Sequence[Statement]) -> dict[Statement, float]:
    money = dict.fromkeys(goods, 0.0)
    for buyer in buyers:
        for item in buyer.items:
            if item.targeting in money:
                money[item.targeting] += buyer.budget / len(buyer.items)
    return money


def _by_publisher(avails: Avails, by_profile: NDArray[Any]) -> list[NDArray[Any]]:
    ends = np.cumsum([len(stock.inventory.profiles) for stock in avails.publishers.values()], dtype=int)
    return np.split(by_profile, ends)[:-1]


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
    on_sale = replace(stock, rows=elsewhere, gone_until=None).for_sale.leftover(cost)
    if stock.now_slot is None:
        return on_sale
    gone_unsold = replace(stock, gone_until=None).for_sale.leftover(cost) - stock.for_sale.leftover(cost)
    on_sale -= np.clip(gone_unsold, 0, on_sale)
    return on_sale


def _scarcity(avails: Avails, buyers: Sequence[Buyer], goods: Sequence[Statement]) -> Floats:
    """By profile, the money that wants each impression. Bookings move to where it is least."""
    scarcity = np.zeros(sum(len(stock.inventory.profiles) for stock in avails.publishers.values()))
    if any(stock.rows for stock in avails.publishers.values()):
        for good, amount in _money_by_good(buyers, goods).items():
            matching = avails.unsold.placed.profiles.rows_satisfying(good)
            scarcity[matching] += amount / max(1, avails.unsold.placed.impressions[matching].sum())
    return scarcity
