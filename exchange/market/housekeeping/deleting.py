"""Deleting a period that was opened by mistake."""

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.market.campaigns.tables import Demand
from exchange.market.clearings.tables import Clearing
from exchange.market.contingent.tables import ContingentOffer, RealisedSupply, Sale, SealedValuation, SetAside
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock, stock_changed, supply_changed
from exchange.market.events.feed import NewEvent, notify
from exchange.market.events.trail import record_action
from exchange.market.guaranteed.tables import Booking, Offer
from exchange.market.inventory.tables import Declaration, StoredInventory
from exchange.market.periods.tables import Period
from exchange.market.prices.tables import RateCard


def delete_period(exchange: Exchange, db: Session, caller: Caller, period_id: str) -> None:
    lock_stock(db)
    # This lock waits for, and then holds up, whatever adds a row that refers to the period.
    if (period := db.get(Period, period_id, with_for_update=True)) is None:
        raise NotFound("period")
    _require_no_trade(db, period)
    sales = select(Sale.id).where(Sale.period_id == period.id)
    waiting = {
        *db.scalars(select(Demand.advertiser_id).where(Demand.period_id == period.id, Demand.state == "open")),
        *db.scalars(select(SealedValuation.advertiser_id).where(SealedValuation.sale_id.in_(sales))),
        *db.scalars(select(Sale.publisher_id).where(Sale.period_id == period.id)),
    }
    declaring = db.scalars(select(Declaration.publisher_id).where(Declaration.period_id == period.id)).all()
    db.execute(delete(ContingentOffer).where(ContingentOffer.period_id == period.id))
    for of_sale in SealedValuation, RealisedSupply, SetAside:
        db.execute(delete(of_sale).where(of_sale.sale_id.in_(sales)))
    for table in Sale, Booking, Offer, Demand, RateCard, Clearing, Declaration, StoredInventory:
        db.execute(delete(table).where(table.period_id == period.id))
    db.delete(period)
    stock_changed(db)
    for publisher_id in declaring:
        supply_changed(exchange, db, publisher_id)
    message = f"{period.name} was deleted, with the demand, lots and sales in it."
    readers = sorted({*waiting, *declaring})
    notify(
        db,
        [
            NewEvent(reader, "period_deleted", message, {"period_id": period.id, "period": period.name})
            for reader in readers
        ],
    )
    record_action(db, caller, "period_deleted", period.id, name=period.name)


def _require_no_trade(db: Session, period: Period) -> None:
    for table in Offer, ContingentOffer:
        states = set(db.scalars(select(table.state).where(table.period_id == period.id).distinct()))
        if states & {"open", "accepted"}:
            what = "contracts" if "accepted" in states else "open offers"
            raise Conflict(f"The period has {what}, so it cannot be deleted.", code="period_has_trade")
