"""Current inventories: from memory, else from the database, else learned on the spot."""

from dataclasses import replace

from sqlalchemy.orm import Session

from exchange.errors import InvalidInput
from exchange.infra.database import upsert
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.inventory.learning import Goods, declared_inventory, forecast_inventory, relearn
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.rate_cards import posted_goods
from exchange.market.inventory.tables import Declaration, Publisher, StoredInventory
from exchange.market.logs.stored import publisher_cells
from exchange.market.periods.tables import Period

_PERIODS_IN_MEMORY = 16


class Inventories:
    """Reading never writes, so it is safe under any lock. Jobs call `store_inventory` for what they learn."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._by_period: Recent[str, dict[str, Inventory]] = Recent(_PERIODS_IN_MEMORY)

    def current(self, period: Period, publisher: Publisher) -> Inventory:
        """The inventory at `publisher.supply_version` or later, in the lots of the period's rate card."""
        goods = posted_goods(self._exchange, period)
        known = self._by_period.get(period.id, dict)
        inventory = known.get(publisher.id)
        if not inventory or inventory.supply_version < publisher.supply_version:
            inventory = known[publisher.id] = self._load(period, publisher.id, goods)
        elif inventory.goods_digest != goods.digest:
            # Only a tree depends on the goods, and the clearing that chose them has stored it.
            inventory = known[publisher.id] = (
                self._load(period, publisher.id, goods)
                if inventory.source == "logs"
                else relearn(inventory, goods, None)
            )
        return inventory

    def _load(self, period: Period, publisher_id: str, goods: Goods) -> Inventory:
        with self._exchange.database.read() as db:
            publisher = db.get_one(Publisher, publisher_id)
            row = db.get(StoredInventory, (period.id, publisher_id))
            stored = None
            if row and row.supply_version == publisher.supply_version:
                stored = Inventory.from_bytes(row.data)
            inventory = stored or inventory_from_source(db, period, publisher)
        return inventory if inventory.goods_digest == goods.digest else relearn(inventory, goods, publisher.max_lots)


def inventory_from_source(db: Session, period: Period, publisher: Publisher) -> Inventory:
    """The stock that the publisher's declared lots or logs give, before any tree is learned."""
    declaration = db.get(Declaration, (period.id, publisher.id))
    if not declaration and (cells := publisher_cells(db, publisher.id)):
        try:
            return forecast_inventory(period, publisher, cells)
        except InvalidInput as fault:  # One publisher's log must not stop everyone's quotes and clearings.
            warning = f"The logs give no forecast, so nothing is on sale: {fault}."
            return replace(declared_inventory(period, publisher, None), source="logs", warnings=[warning])
    if declaration is None:
        return declared_inventory(period, publisher, None)
    priced_by_logs = not publisher.floors_saved and any(lot["floor_micros"] is None for lot in declaration.lots)
    return declared_inventory(
        period, publisher, declaration.lots, publisher_cells(db, publisher.id) if priced_by_logs else None
    )


def store_inventory(db: Session, period_id: str, publisher_id: str, inventory: Inventory) -> None:
    if inventory.source != "logs":
        return
    values = {
        "supply_version": inventory.supply_version,
        "goods_digest": inventory.goods_digest,
        "data": inventory.to_bytes(),
    }
    row = upsert(db, StoredInventory).values(period_id=period_id, publisher_id=publisher_id, **values)
    not_older = StoredInventory.supply_version <= inventory.supply_version
    db.execute(row.on_conflict_do_update(index_elements=["period_id", "publisher_id"], set_=values, where=not_older))
