"""What a publisher decides about its stock: floors, caution, and lots that it states outright."""

from sqlalchemy import delete
from sqlalchemy.orm import Session

from exchange.engine.statements import statement_json
from exchange.errors import InvalidInput
from exchange.infra.money import from_micros, optional_micros, to_micros
from exchange.limits import MAX_IMPRESSIONS
from exchange.market.context import Exchange
from exchange.market.inventory.schemas import DeclaredLots, Floors, FloorsView, ForecastSettings
from exchange.market.inventory.tables import Declaration, Publisher
from exchange.market.periods.service import trading_period
from exchange.market.stock.versions import lock_stock, supply_changed


def get_floors(db: Session, publisher_id: str) -> FloorsView:
    publisher = db.get_one(Publisher, publisher_id)
    rules = [{"targeting": rule["targeting"], "cpm": from_micros(rule["cpm_micros"])} for rule in publisher.floor_rules]
    return FloorsView.model_validate({"default_cpm": from_micros(publisher.default_floor_micros), "rules": rules})


def set_floors(exchange: Exchange, db: Session, publisher_id: str, floors: Floors) -> FloorsView:
    publisher = _changing_supply(exchange, db, publisher_id)
    publisher.default_floor_micros = to_micros(floors.default_cpm)
    publisher.floor_rules = [
        {"targeting": statement_json(rule.targeting), "cpm_micros": to_micros(rule.cpm)} for rule in floors.rules
    ]
    return get_floors(db, publisher_id)


def get_forecast_settings(db: Session, publisher_id: str) -> ForecastSettings:
    return ForecastSettings.model_validate(db.get_one(Publisher, publisher_id), from_attributes=True)


def set_forecast_settings(
    exchange: Exchange, db: Session, publisher_id: str, settings: ForecastSettings
) -> ForecastSettings:
    publisher = _changing_supply(exchange, db, publisher_id)
    publisher.confidence, publisher.max_lots = settings.confidence, settings.max_lots
    return settings


def declare_lots(
    exchange: Exchange, db: Session, publisher_id: str, period_id: str, declared: DeclaredLots | None
) -> None:
    """Replace the period's forecast with these lots, or with None go back to the forecast."""
    _changing_supply(exchange, db, publisher_id)
    period = trading_period(db, period_id)
    db.execute(delete(Declaration).where(Declaration.period_id == period.id, Declaration.publisher_id == publisher_id))
    if declared is None:
        return
    lots = []
    for position, lot in enumerate(declared.lots):
        expected = lot.impressions if lot.expected_impressions is None else lot.expected_impressions
        if expected < lot.impressions:
            raise InvalidInput("must be at least `impressions`", field=f"lots[{position}].expected_impressions")
        lots.append(
            {
                "attributes": statement_json(lot.attributes),
                "impressions": lot.impressions,
                "expected_impressions": expected,
                "floor_micros": optional_micros(lot.floor_cpm),
            }
        )
    if sum(lot.expected_impressions or lot.impressions for lot in declared.lots) > MAX_IMPRESSIONS:
        raise InvalidInput(f"must add up to at most {MAX_IMPRESSIONS:,} impressions", field="lots")
    db.add(Declaration(period_id=period.id, publisher_id=publisher_id, lots=lots))


def _changing_supply(exchange: Exchange, db: Session, publisher_id: str) -> Publisher:
    lock_stock(db)
    supply_changed(exchange, db, publisher_id)
    return db.get_one(Publisher, publisher_id)
