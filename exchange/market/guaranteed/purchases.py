"""Buying at once at posted prices, in a continuous period."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.arrays import Ints
from exchange.engine.targeting.scope import at, describe_line
from exchange.engine.targeting.statements import Statement
from exchange.errors import Code, Conflict, InvalidInput
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros, to_micros
from exchange.limits import MAX_AMOUNT
from exchange.market.accounts.credit import check_credit, lock_credit
from exchange.market.blocks.buyers import allowed_for_campaign
from exchange.market.campaigns.lines import (
    Line,
    cost_at_cap,
    read_lines,
    require_impressions,
    stored_lines,
    stored_target,
    total_micros,
    wanted_statements,
)
from exchange.market.campaigns.service import find_campaign
from exchange.market.campaigns.tables import Demand
from exchange.market.campaigns.utility import observe
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock
from exchange.market.guaranteed.contracts import contract_views
from exchange.market.guaranteed.drafts import Allotment, Draft, hold_offers
from exchange.market.guaranteed.offers import sign
from exchange.market.guaranteed.schemas import ContractView, NewPurchase
from exchange.market.guaranteed.tables import Offer
from exchange.market.periods.flights import flight_in
from exchange.market.periods.service import require_trading
from exchange.market.prices.quotes import open_avails
from exchange.market.stock.avails import Avails, AvailsCache
from exchange.market.stock.unsold import Order, are_filled, at_prices

_MOST_REPRICINGS = 3
"""After so many, a purchase that others keep overtaking makes them wait."""


class PricedPurchase:
    """Many lines that share stock take seconds to price, so that is done before the stock is locked."""

    def __init__(self, exchange: Exchange, avails: Avails, new: NewPurchase, allowed: Statement) -> None:
        self.new, self._exchange = new, exchange
        self.names_version = True
        """An order across periods names none, and goes by its highest price alone."""
        self._statements = wanted_statements(avails, flight_in(avails.period, new), new.lines)
        self._avails, self._steps_outside = avails, 0
        self.orders = self._orders_at(allowed)
        self._prices, self._shares = avails.unsold_for(self._statements).price_together(self.orders)

    def terms_in(self, avails: Avails, allowed: Statement) -> tuple[list[int | None], list[Ints]]:
        """Each line's price, and its impressions by publisher."""
        unsold = avails.unsold_for(self._statements)
        if (orders := self._orders_at(allowed)) != self.orders:  # A block came, or the campaign chose again.
            self.orders, self._avails = orders, avails
            self._prices, self._shares = unsold.price_together(orders)
        if avails is self._avails:
            return self._prices, self._shares
        if standing := self._standing_in(avails):
            shares = unsold.allot(at_prices(self.orders, standing))
            if are_filled(self.orders, shares):
                return standing, shares
        if self._steps_outside < _MOST_REPRICINGS:
            self._steps_outside += 1
            self._exchange.database.outside_transaction((self, self._steps_outside), self._price_again)
        return unsold.price_together(self.orders, standing)

    def _orders_at(self, allowed: Statement) -> list[Order]:
        lines = zip(self._statements, self.new.lines, strict=True)
        return [(at(statement, allowed), line.impressions, to_micros(line.cpm)) for statement, line in lines]

    def _standing_in(self, avails: Avails) -> list[int | None]:
        """Others' trades only raise the prices that were found, which is quicker than finding them afresh."""
        return self._prices if avails.prices is self._avails.prices and are_filled(self.orders, self._shares) else []

    def _price_again(self) -> None:
        avails = self._exchange.shared(AvailsCache).current(self.new.period_id)
        unsold = avails.unsold_for(self._statements)
        self._prices, self._shares = unsold.price_together(self.orders, self._standing_in(avails))
        self._avails = avails


def check_purchase(exchange: Exchange, caller: Caller, campaign_id: str, new: NewPurchase) -> PricedPurchase:
    """Refuse what needs no lock to refuse."""
    with exchange.database.read() as db:
        allowed = allowed_for_campaign(db, find_campaign(db, caller, campaign_id).id)
    avails = open_avails(exchange, new.period_id)
    if avails.period.mode != "continuous":
        raise Conflict("This period sells by clearings. Submit demand, and accept the offer.", code="not_continuous")
    priced = PricedPurchase(exchange, avails, new, allowed)
    require_impressions(new.lines)
    return priced


def preview_purchase(exchange: Exchange, campaign_id: str, priced: PricedPurchase) -> tuple[Avails, list[Allotment]]:
    """What each line would get now. One with no supply has the price 0."""
    with exchange.database.read() as db:
        allowed = allowed_for_campaign(db, campaign_id)
    avails = open_avails(exchange, priced.new.period_id)
    prices, shares = priced.terms_in(avails, allowed)
    return avails, _allotments(avails, at_prices(priced.orders, prices), shares)


def _allotments(avails: Avails, orders: Sequence[Order], shares: Sequence[Ints]) -> list[Allotment]:
    places = avails.unsold_for(order[0] for order in orders).by_place(orders, shares)
    return [Allotment(target, cpm_micros, own) for (target, _, cpm_micros), own in zip(orders, places, strict=True)]


def purchase(
    exchange: Exchange,
    db: Session,
    caller: Caller,
    campaign_id: str,
    priced: PricedPurchase,
    order_id: str | None = None,
) -> ContractView:
    """Book every line in full, or nothing."""
    lock_stock(db)
    new = priced.new
    avails = exchange.shared(AvailsCache).current(new.period_id)
    period = require_trading(avails.period)
    account = lock_credit(db, caller.id)
    campaign = find_campaign(db, caller, campaign_id, lock=True)
    prices, shares = priced.terms_in(avails, allowed_for_campaign(db, campaign.id))
    lines = [Line(target, count, cpm) for (target, count, _), cpm in zip(priced.orders, prices, strict=True)]
    _require_terms_met(avails, priced, lines, shares)
    demand = Demand(
        id=new_id("dem"),
        campaign_id=campaign.id,
        advertiser_id=caller.id,
        period_id=period.id,
        state="purchased",
        lines=stored_lines(lines),
        budget_micros=total_micros(lines),
        rate_card_version=period.rate_card_version,
        starts_on=new.starts_on,
        ends_on=new.ends_on,
        order_id=order_id,
    )
    _draw_down_open_demand(db, demand)
    db.add(demand)
    allotments = [line for line in _allotments(avails, at_prices(priced.orders, prices), shares) if line.impressions]
    offer = db.get_one(Offer, hold_offers(db, period, avails.on_sale_from, [Draft(demand, allotments)], None)[0])
    contract = sign(db, offer)
    check_credit(db, account)
    observe(db, campaign, "purchase", lines)
    return contract_views(db, caller, [contract])[0]


def _require_terms_met(avails: Avails, priced: PricedPurchase, lines: Sequence[Line], shares: Sequence[Ints]) -> None:
    new, version = priced.new, avails.period.rate_card_version
    available = [int(share.sum()) for share in shares]

    def refusal(code: Code, detail: str) -> Conflict:
        now_on_offer = [
            {
                **stored_target(line.targeting),
                "cpm": line.cpm_micros and str(from_micros(line.cpm_micros)),
                "available": impressions,
            }
            for line, impressions in zip(lines, available, strict=True)
        ]
        return Conflict(f"{detail} Nothing was bought.", code=code, rate_card_version=version, lines=now_on_offer)

    if priced.names_version and new.rate_card_version != version:
        raise refusal("stale_rate_card", f"The rate card is at version {version}, not {new.rate_card_version}.")
    for line, asked, impressions in zip(lines, new.lines, available, strict=True):
        what = describe_line(line.targeting)
        if line.impressions and line.cpm_micros and line.cpm_micros > to_micros(asked.cpm):
            raise refusal("price_changed", f"The price of {what} is {from_micros(line.cpm_micros)}, not {asked.cpm}.")
        if impressions < line.impressions:
            raise refusal(
                "not_enough_stock", f"Of {line.impressions:,} impressions of {what}, {impressions:,} are available."
            )
    if total_micros(lines) > to_micros(MAX_AMOUNT):
        raise InvalidInput(f"cost more than the limit of {MAX_AMOUNT:,}", field="lines")


def _draw_down_open_demand(db: Session, bought: Demand) -> None:
    """A purchase spends the budget that the campaign announced, so that money counts once for prices and credit."""
    same = Demand.campaign_id == bought.campaign_id, Demand.period_id == bought.period_id, Demand.state == "open"
    if announced := db.scalar(select(Demand).where(*same).with_for_update()):
        if announced.goal == "impressions":
            _draw_down_quantities(announced, read_lines(bought.lines))
        elif announced.budget_micros > bought.budget_micros:
            announced.budget_micros -= bought.budget_micros
        else:
            announced.state = "replaced"


def _draw_down_quantities(announced: Demand, bought: Sequence[Line]) -> None:
    taken = {line.targeting: line.impressions for line in bought}
    lines = [
        line._replace(impressions=max(0, line.impressions - taken.get(line.targeting, 0)))
        for line in read_lines(announced.lines)
    ]
    if total_micros(lines):
        announced.lines = stored_lines(lines)
        announced.budget_micros = min(announced.budget_micros, cost_at_cap(lines, announced.max_cpm_micros or 0))
    else:
        announced.state = "replaced"
