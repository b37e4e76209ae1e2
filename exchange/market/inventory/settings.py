"""What a publisher decides about its stock: its floors, and how cautious its forecast is."""

from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import statement_json
from exchange.infra.money import from_micros, to_micros
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import lock_stock, supply_changed
from exchange.market.inventory.schemas import Floors, FloorsView, ForecastSettings
from exchange.market.inventory.tables import Publisher


def get_floors(db: Session, publisher_id: str) -> FloorsView:
    publisher = db.get_one(Publisher, publisher_id)
    rules = [{"targeting": rule["targeting"], "cpm": from_micros(rule["cpm_micros"])} for rule in publisher.floor_rules]
    return FloorsView.model_validate({"default_cpm": from_micros(publisher.default_floor_micros), "rules": rules})


def set_floors(exchange: Exchange, db: Session, publisher_id: str, floors: Floors) -> FloorsView:
    publisher = changing_supply(exchange, db, publisher_id)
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
    publisher = changing_supply(exchange, db, publisher_id)
    publisher.confidence, publisher.max_lots = settings.confidence, settings.max_lots
    return settings


def changing_supply(exchange: Exchange, db: Session, publisher_id: str) -> Publisher:
    lock_stock(db)
    supply_changed(exchange, db, publisher_id)
    return db.get_one(Publisher, publisher_id)
