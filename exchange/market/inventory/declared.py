"""Lots that a publisher states outright, in place of a forecast."""

from sqlalchemy import delete
from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import statement_json
from exchange.errors import InvalidInput
from exchange.infra.money import optional_amount, optional_micros
from exchange.limits import MAX_IMPRESSIONS
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import changing_supply
from exchange.market.inventory.schemas import DeclaredLot, DeclaredLots
from exchange.market.inventory.tables import Declaration
from exchange.market.periods.service import trading_period


def declared_lots(db: Session, publisher_id: str, period_id: str) -> DeclaredLots | None:
    """Unlike the inventory, this leaves out the floor of a lot that follows the publisher's floors."""
    if (declaration := db.get(Declaration, (period_id, publisher_id))) is None:
        return None
    return DeclaredLots(
        lots=[
            DeclaredLot(
                attributes=lot["attributes"],
                impressions=lot["impressions"],
                expected_impressions=lot["expected_impressions"],
                floor_cpm=optional_amount(lot["floor_micros"]),
            )
            for lot in declaration.lots
        ]
    )


def declare_lots(
    exchange: Exchange, db: Session, publisher_id: str, period_id: str, declared: DeclaredLots | None
) -> None:
    """Replace the period's forecast with these lots, or with None go back to the forecast."""
    changing_supply(exchange, db, publisher_id)
    period = trading_period(db, period_id)
    db.execute(delete(Declaration).where(Declaration.period_id == period.id, Declaration.publisher_id == publisher_id))
    if declared is None:
        return
    lots = []
    for position, lot in enumerate(declared.lots):
        expected = lot.impressions if lot.expected_impressions is None else lot.expected_impressions
        if expected < lot.impressions:
            raise InvalidInput(
                "must be at least the guaranteed `impressions`", field=f"lots[{position}].expected_impressions"
            )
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
