"""Sealed valuations. Only the advertiser that submitted one can read it."""

from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from exchange.engine.targeting.scope import may_use
from exchange.engine.targeting.statements import describe, statement_json
from exchange.errors import Conflict, InvalidInput, NotFound
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros, to_micros
from exchange.infra.tables import JsonObject, JsonRows
from exchange.limits import MAX_AMOUNT
from exchange.market.accounts.credit import check_credit, lock_credit
from exchange.market.blocks.buyers import allowed_for_campaign
from exchange.market.campaigns.service import find_campaign
from exchange.market.contingent.bids import Bids
from exchange.market.contingent.outlook import SaleOutlook
from exchange.market.contingent.sales import find_sale, require_state
from exchange.market.contingent.schemas import MAX_ITEMS, NewValuation, ValuationView
from exchange.market.contingent.supply import left_over
from exchange.market.contingent.tables import Sale, SealedValuation
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.periods.service import trading_period

MAX_VALUATIONS = 100


@dataclass(frozen=True)
class CheckedValuation:
    """A submission, checked against the sale's stock before its transaction begins."""

    sale_id: str
    campaign_id: str
    sets: JsonRows
    matched: JsonObject
    max_total_micros: int


def check_valuation(exchange: Exchange, caller: Caller, sale_id: str, new: NewValuation) -> CheckedValuation:
    with exchange.database.read() as db:
        sale = _open_sale(db, caller, sale_id)
        period, campaign = trading_period(db, sale.period_id), find_campaign(db, caller, new.campaign_id)
        catalogue, allowed = exchange.shared(Catalogues).current(db), allowed_for_campaign(db, campaign.id)
    if (items := sum(len(stated.items) for stated in new.sets)) > MAX_ITEMS:
        raise InvalidInput(f"have {items} items in all; the limit is {MAX_ITEMS}", field="sets")
    sets = [stated.model_dump(mode="json", exclude_none=True) for stated in new.sets]
    supply = left_over(exchange, period, sale.publisher_id)
    on_sale = supply.scenarios["high"] * may_use(allowed, sale.publisher_id)
    for position, stated in enumerate(new.sets):
        for place, item in enumerate(stated.items):
            field = f"sets[{position}].items[{place}].targeting"
            targeting = catalogue.checked(item.targeting, field)
            sets[position]["items"][place]["targeting"] = statement_json(targeting)
            if not on_sale[supply.profiles.satisfying(targeting)].any():
                raise InvalidInput(
                    f"no stock in this sale matches {describe(item.targeting)}", code="no_supply", field=field
                )
    outlook = SaleOutlook(bids := Bids([sets]), supply)
    max_total_micros = outlook.max_total_micros(0)
    if max_total_micros >= to_micros(MAX_AMOUNT):
        raise InvalidInput(f"value the sale's stock at the limit of {MAX_AMOUNT:,} or more", field="sets")
    matched = {name: bids.matched(0, outlook.categories, size) for name, size in outlook.scenarios.items()}
    return CheckedValuation(sale.id, campaign.id, sets, dict(matched.items()), max_total_micros)


def submit_valuation(db: Session, caller: Caller, checked: CheckedValuation) -> ValuationView:
    """Replaces the caller's earlier valuation for the sale."""
    sale, account = _open_sale(db, caller, checked.sale_id, lock=True), lock_credit(db, caller.id)
    if (valuation := _own(db, caller, sale)) is None:
        if (db.scalar(select(func.count()).where(SealedValuation.sale_id == sale.id)) or 0) >= MAX_VALUATIONS:
            raise Conflict(f"The sale has its limit of {MAX_VALUATIONS} valuations.", code="sale_full")
        valuation = SealedValuation(id=new_id("val"), sale_id=sale.id, advertiser_id=caller.id)
        db.add(valuation)
    valuation.campaign_id, valuation.sets, valuation.matched = checked.campaign_id, checked.sets, checked.matched
    valuation.max_total_micros, valuation.submitted_at = checked.max_total_micros, now()
    db.flush()
    check_credit(db, account)
    return _view(valuation)


def get_valuation(db: Session, caller: Caller, sale_id: str) -> ValuationView:
    if (valuation := _own(db, caller, find_sale(db, caller, sale_id))) is None:
        raise NotFound("valuation")
    return _view(valuation)


def withdraw_valuation(db: Session, caller: Caller, sale_id: str) -> None:
    if valuation := _own(db, caller, _open_sale(db, caller, sale_id, lock=True)):
        db.delete(valuation)


def _open_sale(db: Session, caller: Caller, sale_id: str, *, lock: bool = False) -> Sale:
    sale = find_sale(db, caller, sale_id, lock=lock)
    require_state(sale, "open")
    if sale.closes_at and sale.closes_at <= now():
        raise Conflict("The sale is closing.", code="sale_closing")
    return sale


def _own(db: Session, caller: Caller, sale: Sale) -> SealedValuation | None:
    return db.scalar(select(SealedValuation).filter_by(sale_id=sale.id, advertiser_id=caller.id))


def _view(valuation: SealedValuation) -> ValuationView:
    stored = {field: getattr(valuation, field) for field in ValuationView.model_fields.keys() - {"max_total"}}
    return ValuationView.model_validate(stored | {"max_total": from_micros(valuation.max_total_micros)})
