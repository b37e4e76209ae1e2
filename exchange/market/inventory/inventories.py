"""Current inventories: from memory, else from the database, else learned on the spot."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from weakref import WeakValueDictionary

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.supply.cells import Cells
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.infra.database import upsert
from exchange.infra.jobs.running import RunningJob
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.inventory.learning import (
    Goods,
    declared_inventory,
    forecast_inventory,
    relearn,
    sources_digest,
    with_present_floors,
)
from exchange.market.inventory.lookalikes import lookalikes
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.rate_cards import posted_goods
from exchange.market.inventory.tables import Declaration, Publisher, StoredInventory
from exchange.market.logs.counting import count_upload
from exchange.market.logs.stored import Counts, PublishersCounts, log_ids_of, shared_counts
from exchange.market.periods.service import find_period, keep_period, trading_periods
from exchange.market.periods.tables import PERIODS_IN_MEMORY, Period


class Inventories:
    """Reading never writes, so it is safe under any lock. Jobs store what they learn."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._by_period: Recent[str, dict[str, Inventory]] = Recent(PERIODS_IN_MEMORY)
        self._tables: WeakValueDictionary[object, StatementTable] = WeakValueDictionary()

    def current(self, period: Period, publisher: Publisher) -> Inventory:
        """The inventory at `publisher.supply_version` or later, in the lots of the period's rate card."""
        goods = posted_goods(self._exchange, period)
        known = self._by_period.get(period.id, dict)
        inventory = known.get(publisher.id)
        if not inventory or inventory.supply_version < publisher.supply_version:
            inventory = known[publisher.id] = self._load(period, publisher, goods)
        elif inventory.goods_digest != goods.digest:
            # Only a tree depends on the goods, and the clearing that chose them has stored it.
            inventory = known[publisher.id] = (
                self._load(period, publisher, goods) if inventory.source == "logs" else relearn(inventory, goods, None)
            )
        return inventory

    def with_coming_log(self, publisher_id: str, coming: tuple[str, Cells]) -> dict[str, Inventory]:
        """By period that trades on the publisher's logs, its inventory once this log is added."""
        exchange = self._exchange
        with exchange.database.read() as db:
            publisher = db.get_one(Publisher, publisher_id)
            declared = set(db.scalars(select(Declaration.period_id).where(Declaration.publisher_id == publisher_id)))
            periods = [period for period in trading_periods(db) if period.id not in declared]
            counts = shared_counts(exchange).of(db, publisher_id, coming) if periods else None
        return {
            period.id: relearn(
                self._sharing_profiles(_forecast_or_nothing(period, publisher, counts)),
                posted_goods(exchange, period),
                publisher.max_lots,
            )
            for period in periods
            if counts
        }

    def _load(self, period: Period, asked_for: Publisher, goods: Goods) -> Inventory:
        database = self._exchange.database

        def before_learning() -> None:
            key = period.id, asked_for.id, asked_for.supply_version, goods.digest
            database.outside_transaction(key, partial(self._learn, period.id, asked_for.id))

        with database.read() as db:
            publisher = db.get_one(Publisher, asked_for.id)
            if (inventory := _stored(db, period, publisher)) is None:
                if _needs_logs(db, period, publisher):
                    before_learning()
                inventory = inventory_from_source(shared_counts(self._exchange), db, period, publisher)
        inventory = self._sharing_profiles(inventory)
        if inventory.goods_digest == goods.digest:
            return inventory
        if inventory.source == "logs":
            before_learning()
        return relearn(inventory, goods, publisher.max_lots)

    def _learn(self, period_id: str, publisher_id: str) -> None:
        with self._exchange.database.read() as db:
            period, publisher = find_period(db, period_id), db.get_one(Publisher, publisher_id)
        self.current(period, publisher)

    def _sharing_profiles(self, inventory: Inventory) -> Inventory:
        """A publisher's periods have the same profiles, and one table then remembers the matches for all."""
        key = inventory.profiles.digest, inventory.source, inventory.profiles.lexicon
        return replace(inventory, profiles=self._tables.setdefault(key, inventory.profiles))


def _stored(db: Session, period: Period, publisher: Publisher) -> Inventory | None:
    """Also one of an earlier version, if its forecast still holds."""
    row, declared = db.get(StoredInventory, (period.id, publisher.id)), db.get(Declaration, (period.id, publisher.id))
    if row is None or declared or not (stored := Inventory.from_bytes(row.data, publisher.lexicon)):
        return None
    if stored.supply_version == publisher.supply_version:
        return stored
    same = stored.made_from == sources_digest(publisher, log_ids_of(db, publisher.id))
    return with_present_floors(stored, publisher) if same else None


def _needs_logs(db: Session, period: Period, publisher: Publisher) -> bool:
    """For a forecast, or for prices to stand in for floors."""
    declaration = db.get(Declaration, (period.id, publisher.id))
    if declaration and (publisher.floors_saved or all(lot["floor_micros"] is not None for lot in declaration.lots)):
        return False
    return bool(log_ids_of(db, publisher.id))


def inventory_from_source(logs: PublishersCounts, db: Session, period: Period, publisher: Publisher) -> Inventory:
    """The stock that the publisher's declared lots or logs give, before any tree is learned."""
    declaration = db.get(Declaration, (period.id, publisher.id))
    counts = logs.of(db, publisher.id) if _needs_logs(db, period, publisher) else None
    if counts and not declaration:
        return _forecast_or_nothing(period, publisher, counts)
    return declared_inventory(period, publisher, declaration.lots if declaration else None, counts)


def _forecast_or_nothing(period: Period, publisher: Publisher, counts: Counts) -> Inventory:
    try:
        return forecast_inventory(period, publisher, counts)
    except InvalidInput as fault:  # One publisher's log must not stop everyone's quotes and clearings.
        warning = f"The logs give no forecast, so nothing is on sale: {fault}."
        return replace(declared_inventory(period, publisher, None), source="logs", warnings=[warning])


def count_and_forecast(exchange: Exchange, job: RunningJob) -> None:
    """The job of an upload. Forecasts are stored with the log, so that no request has to make them.

    They have the version from before the log, and so are used only while their `made_from` holds.
    """

    def forecasts(publisher_id: str, coming: tuple[str, Cells]) -> Callable[[Session], None]:
        learned = exchange.shared(Inventories).with_coming_log(publisher_id, coming)
        return storing({(period_id, publisher_id): inventory for period_id, inventory in learned.items()})

    with exchange.database.read() as db:
        catalogue = exchange.shared(Catalogues).current(db)
    count_upload(exchange, job, forecasts, partial(lookalikes, catalogue))


def storing(inventories: Mapping[tuple[str, str], Inventory]) -> Callable[[Session], None]:
    """Packs inventories, by period and publisher, and returns the quick step that stores them."""
    rows = {
        key: {"supply_version": each.supply_version, "goods_digest": each.goods_digest, "data": each.to_bytes()}
        for key, each in inventories.items()
        if each.source == "logs"
    }

    def store(db: Session) -> None:
        for (period_id, publisher_id), values in rows.items():
            if not keep_period(db, period_id):
                continue  # It was deleted meanwhile.
            row = upsert(db, StoredInventory).values(period_id=period_id, publisher_id=publisher_id, **values)
            not_older = StoredInventory.supply_version <= values["supply_version"]
            db.execute(
                row.on_conflict_do_update(index_elements=["period_id", "publisher_id"], set_=values, where=not_older)
            )

    return store
