"""What guaranteed bookings are expected to leave."""

from dataclasses import dataclass, replace
from typing import get_args

from exchange.engine.arrays import Floats, Ints
from exchange.engine.floors import Floors
from exchange.engine.targeting.table import StatementTable
from exchange.infra.money import gross_floor_micros
from exchange.market.core.context import Exchange
from exchange.market.inventory.schemas import Scenario
from exchange.market.periods.tables import Period
from exchange.market.stock.publisher import publisher_stock


@dataclass(frozen=True)
class LeftOver:
    """By profile, for the rest of the period."""

    profiles: StatementTable
    floor_micros: Ints
    """Raised to cover the exchange's fee."""
    scenarios: dict[Scenario, Floats]
    floors: Floors


def left_over(exchange: Exchange, period: Period, publisher_id: str) -> LeftOver:
    """Holds and bookings take their stock as evenly as they can, which is what delivery aims at."""
    stock = publisher_stock(exchange, period, publisher_id)
    return LeftOver(
        profiles=stock.inventory.profiles,
        floor_micros=gross_floor_micros(stock.inventory.floor_micros, period.fee_ppm),
        scenarios={name: replace(stock, scenario=name).for_sale.even_leftover() for name in get_args(Scenario)},
        floors=stock.inventory.floors,
    )
