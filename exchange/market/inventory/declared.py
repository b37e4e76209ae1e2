"""Declared lots as their publisher wrote them, to be changed and declared again."""

from sqlalchemy.orm import Session

from exchange.infra.money import optional_amount
from exchange.market.inventory.schemas import DeclaredLot, DeclaredLots
from exchange.market.inventory.tables import Declaration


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
