"""The market file and the result file."""

import math
from dataclasses import asdict
from typing import Any

from exchange.engine.clearing.market import Buyer, Item, Lot, Market
from exchange.engine.clearing.result import Equilibrium
from exchange.engine.demand.ces import MIN_RHO
from exchange.engine.documents import read_id, read_list, read_number, read_object, require_distinct
from exchange.engine.targeting.statements import Statement, parse_statement, statement_json
from exchange.errors import InvalidInput
from exchange.limits import MAX_FILE_NUMBER

MAX_FILE_GOODS = 20_000
MAX_FILE_LOTS = 2_000_000
MAX_BUYERS = 1_000_000
MAX_ITEMS_PER_BUYER = 10_000
LEAST_AMOUNT = 1e-30
_BUYER_LIMITS = "max_cpm", "max_impressions"


def parse_market(document: object) -> Market:
    fields = read_object(document, "", ("goods", "lots", "buyers"), ())
    goods = read_list(fields["goods"], "goods", MAX_FILE_GOODS)
    lots = read_list(fields["lots"], "lots", MAX_FILE_LOTS)
    buyers = read_list(fields["buyers"], "buyers", MAX_BUYERS)
    reader = _Reader()
    market = Market(
        [reader.statement(good, f"goods[{position}]") for position, good in enumerate(goods)],
        [reader.lot(lot, f"lots[{position}]") for position, lot in enumerate(lots)],
        [reader.buyer(buyer, f"buyers[{position}]") for position, buyer in enumerate(buyers)],
    )
    require_distinct((buyer.id for buyer in market.buyers), "buyers")
    return market


class _Reader:
    """Markets repeat their statements, so each spelling is checked once and its result is shared."""

    def __init__(self) -> None:
        self._known: dict[str, Statement] = {}

    def statement(self, document: object, where: str) -> Statement:
        spelling = repr(document)
        if (statement := self._known.get(spelling)) is None:
            statement = self._known[spelling] = parse_statement(document, where)
        return statement

    def lot(self, document: object, where: str) -> Lot:
        fields = read_object(document, where, ("publisher", "attributes", "impressions", "floor_cpm"), ())
        return Lot(
            read_id(fields["publisher"], f"{where}.publisher"),
            self.statement(fields["attributes"], f"{where}.attributes"),
            _read_amount(fields["impressions"], f"{where}.impressions"),
            _read_amount(fields["floor_cpm"], f"{where}.floor_cpm"),
        )

    def buyer(self, document: object, where: str) -> Buyer:
        fields = read_object(document, where, ("id", "budget", "rho", "items"), _BUYER_LIMITS)
        items = read_list(fields["items"], f"{where}.items", MAX_ITEMS_PER_BUYER)
        limits = {
            name: read_number(fields[name], f"{where}.{name}", LEAST_AMOUNT, MAX_FILE_NUMBER, positive=True)
            for name in _BUYER_LIMITS
            if fields.get(name) is not None
        }
        if "max_impressions" in limits and len(items) != 1:
            raise InvalidInput(f"is for a buyer of one item, and this has {len(items):,}", f"{where}.max_impressions")
        return Buyer(
            read_id(fields["id"], f"{where}.id"),
            _read_amount(fields["budget"], f"{where}.budget"),
            read_number(fields["rho"], f"{where}.rho", MIN_RHO, 1.0),
            tuple(self.item(item, f"{where}.items[{position}]") for position, item in enumerate(items)),
            **limits,
        )

    def item(self, document: object, where: str) -> Item:
        fields = read_object(document, where, ("targeting", "weight"), ())
        return Item(
            self.statement(fields["targeting"], f"{where}.targeting"), read_number(fields["weight"], f"{where}.weight")
        )


def _read_amount(value: object, where: str) -> float:
    amount = read_number(value, where, most=MAX_FILE_NUMBER)
    if 0 < amount < LEAST_AMOUNT:
        raise InvalidInput(f"must be 0 or at least {LEAST_AMOUNT:g}, not {amount:g}", where)
    return amount


def market_json(market: Market) -> dict[str, Any]:
    lots = [
        {
            "publisher": lot.publisher,
            "attributes": statement_json(lot.attributes),
            "impressions": lot.impressions,
            "floor_cpm": lot.floor_cpm,
        }
        for lot in market.lots
    ]
    return {
        "goods": [statement_json(good) for good in market.goods],
        "lots": lots,
        "buyers": [_buyer_json(buyer) for buyer in market.buyers],
    }


def _buyer_json(buyer: Buyer) -> dict[str, Any]:
    limits = {name: limit for name in _BUYER_LIMITS if (limit := getattr(buyer, name)) is not None}
    items = [{"targeting": statement_json(item.targeting), "weight": item.weight} for item in buyer.items]
    return {"id": buyer.id, "budget": buyer.budget, "rho": buyer.rho, **limits, "items": items}


def result_json(market: Market, equilibrium: Equilibrium) -> dict[str, Any]:
    sold, bought, certificate = equilibrium.sold, equilibrium.bought, equilibrium.certificate
    sales = zip(sold.lot.tolist(), sold.good.tolist(), sold.impressions.tolist(), strict=True)
    purchases = zip(
        bought.buyer.tolist(), bought.item.tolist(), bought.good.tolist(), bought.impressions.tolist(), strict=True
    )
    return {
        "prices": [None if math.isnan(price) else price for price in equilibrium.prices.tolist()],
        "sold": [{"lot": lot, "good": good, "impressions": impressions} for lot, good, impressions in sales],
        "bought": [
            {"buyer": market.buyers[buyer].id, "item": item, "good": good, "impressions": impressions}
            for buyer, item, good, impressions in purchases
        ],
        "goods": [asdict(report) for report in equilibrium.goods],
        "certificate": {**asdict(certificate), "trace": [asdict(point) for point in certificate.trace]},
    }
