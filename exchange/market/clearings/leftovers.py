"""Leftovers set no price. A budget would pay anything for them, so they go only to lines that they can fill."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.clearing.market import Buyer, Market
from exchange.engine.clearing.result import Equilibrium
from exchange.engine.clearing.rounding import Rounded
from exchange.engine.demand import ces
from exchange.engine.stock.period import DUST_IMPRESSIONS
from exchange.engine.targeting.statements import Statement
from exchange.market.campaigns.lines import cpm_array
from exchange.market.clearings.buyers import Participants
from exchange.market.stock.avails import Avails
from exchange.market.stock.publisher import cuts_of
from exchange.market.stock.trades import Prices
from exchange.market.stock.unsold import UnsoldStock, are_leftovers


def ration_leftovers(
    avails: Avails, stock: UnsoldStock, unsold: Ints, taking_part: Participants, goods: Sequence[Statement]
) -> tuple[Ints, Participants, Prices]:
    """What stays on sale by row, the buyers without the lines that it cannot fill, and the leftovers' prices."""
    on_sale, buyers, prices = unsold.copy(), list(taking_part.buyers), Prices()
    if not any(own.rows for own in avails.publishers.values()):
        return on_sale, taking_part, prices
    asking = defaultdict(list)
    for position, buyer in enumerate(buyers):
        for item in buyer.items:
            asking[item.targeting].append(position)
    goods = [good for good in goods if good in asking]
    rows, cuts = stock.prices.rows, cuts_of(avails.period, stock.prices.rows)
    suits = rows.incidence(goods)
    sizes = suits @ rows.joined(own.for_sale.remaining(cuts) for own in avails.publishers.values())
    rationed = np.zeros(len(goods), bool)
    # Taking one good's leftovers off sale may leave only leftovers of another.
    while len(scarce := np.flatnonzero(are_leftovers(left := suits @ on_sale, sizes) & (left > 0) & ~rationed)):
        rationed[scarce] = True
        for k in scarce.tolist():
            if served := _in_turn(stock, [buyers[b] for b in asking[goods[k]]], goods[k], int(left[k])):
                prices[goods[k]] = stock.price(goods[k]) or 0
                for position, buyer in zip(asking[goods[k]], served, strict=True):
                    buyers[position] = buyer
            else:
                on_sale[suits[[k]].indices] = 0
    return on_sale, taking_part.narrowed(buyers), prices


def without_late_bidders(market: Market, equilibrium: Equilibrium, rounded: Rounded, prices: Prices) -> list[Buyer]:
    """A budget turns to leftovers when its other lines get dearer. If that bids them up, the later half go without."""
    buyers = list(market.buyers)
    for good, report, cpm_micros in zip(market.goods, equilibrium.goods, rounded.price_micros.tolist(), strict=True):
        if report.set_by == "scarcity" and cpm_micros > prices.get(good, cpm_micros):
            asking = [k for k, buyer in enumerate(buyers) if any(item.targeting == good for item in buyer.items)]
            for position in asking[len(asking) // 2 :]:
                buyers[position] = _without(buyers[position], good)
    return buyers


def _without(buyer: Buyer, good: Statement) -> Buyer:
    return replace(buyer, items=tuple(item for item in buyer.items if item.targeting != good))


def _in_turn(unsold: UnsoldStock, buyers: Sequence[Buyer], good: Statement, left: int) -> list[Buyer] | None:
    """Each buyer as it may take part, the earliest being served first. None if nobody is."""
    served, stock = [], left
    for buyer in buyers:
        wish = _wish(unsold, buyer, good)
        if wish <= left:
            served.append(buyer)
            left -= wish
        elif buyer.max_impressions and left >= DUST_IMPRESSIONS:
            served.append(replace(buyer, max_impressions=left))
            left = 0
        else:
            served.append(_without(buyer, good))
    return served if left < stock else None


def _wish(unsold: UnsoldStock, buyer: Buyer, good: Statement) -> int:
    """At the prices that stand."""
    targetings = [item.targeting for item in buyer.items]
    cpm = cpm_array([unsold.price(targeting) for targeting in targetings])
    wanted = ces.demand(buyer.rho, np.array([item.weight for item in buyer.items]), cpm, buyer.budget, buyer.max_cpm)
    return round(min(wanted[targetings.index(good)], buyer.max_impressions or np.inf))
