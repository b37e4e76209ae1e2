"""How cautious a publisher's forecast is, and into how many lots it is split."""

from sqlalchemy.orm import Session

from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import changing_supply
from exchange.market.inventory.schemas import ForecastSettings
from exchange.market.inventory.tables import Publisher


def get_forecast_settings(db: Session, publisher_id: str) -> ForecastSettings:
    return ForecastSettings.model_validate(db.get_one(Publisher, publisher_id), from_attributes=True)


def set_forecast_settings(
    exchange: Exchange, db: Session, publisher_id: str, settings: ForecastSettings
) -> ForecastSettings:
    publisher = changing_supply(exchange, db, publisher_id)
    publisher.confidence, publisher.max_lots = settings.confidence, settings.max_lots
    return settings
