"""A publisher's own inventory, as it reads it."""

from sqlalchemy import func, select

from exchange.engine.stock.period import PeriodStock
from exchange.engine.supply.trees.tree import TreeNode
from exchange.engine.targeting.statements import ANY, describe, statement_json
from exchange.infra.money import from_micros
from exchange.limits import MICROS
from exchange.market.core.context import Exchange
from exchange.market.guaranteed.tables import Booking
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.record import share_on_sale
from exchange.market.inventory.schemas import DayForecast, InventoryView, LotView, SupplyTreeView, TreeNodeView
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.service import find_period
from exchange.market.stock.publisher import PublisherStock, publisher_stock


def inventory_view(exchange: Exchange, publisher_id: str, period_id: str) -> InventoryView:
    with exchange.database.read() as db:
        period = find_period(db, period_id)
        by_state = select(Booking.state, func.sum(Booking.impressions)).group_by(Booking.state)
        own = by_state.where(Booking.period_id == period.id, Booking.publisher_id == publisher_id)
        sold = {state: int(impressions) for state, impressions in db.execute(own)}
    stock = publisher_stock(exchange, period, publisher_id)
    inventory = stock.inventory
    share = share_on_sale(stock.publisher, period, inventory) if period.trading else 1.0
    lots = zip(
        inventory.lots,
        inventory.by_lot(inventory.guaranteed).tolist(),
        inventory.by_lot(inventory.expected).tolist(),
        inventory.lot_floor_micros.tolist(),
        strict=True,
    )
    days = zip(period.days, inventory.daily_low, inventory.daily_expected, inventory.daily_high, strict=True)
    return InventoryView(
        data=[
            LotView(
                attributes=statement_json(lot),
                impressions=guaranteed,
                expected_impressions=expected,
                floor_cpm=from_micros(floor),
            )
            for lot, guaranteed, expected, floor in lots
        ],
        source=inventory.source,
        impressions=int(inventory.guaranteed.sum()),
        expected_impressions=int(inventory.expected.sum()),
        held=sold.get("held", 0),
        booked=sold.get("booked", 0) + sold.get("settled", 0),
        available=PeriodStock([stock.for_sale]).availability(ANY).available if period.trading else 0,
        days=[
            DayForecast(day=day, low=round(low), expected=round(mean), high=round(high))
            for day, low, mean, high in days
        ],
        share_on_sale=share,
        warnings=[*inventory.warnings, *_record_warnings(share), *_idle_floor_rules(stock), *_spill_warnings(stock)],
    )


def _record_warnings(share: float) -> list[str]:
    warning = (
        f"Earlier bookings were not delivered, so only {100 * share:.3g}% of this stock is on sale. "
        "Each period that is delivered in full raises the limit."
    )
    return [warning] if share < 1 else []


def _idle_floor_rules(stock: PublisherStock) -> list[str]:
    """Floors may be set before any log, so a mistyped rule cannot be refused. It would sell stock too cheaply."""
    profiles = stock.inventory.profiles
    own = stock.publisher.floors_saved and len(profiles)
    rules = [rule.targeting for rule in stock.inventory.floors.rules] if own else []
    return [
        f"None of this stock satisfies your floor rule for {describe(rule)}, so the rule raises no price."
        for rule in rules
        if not profiles.satisfying(rule).any()
    ]


def _spill_warnings(stock: PublisherStock) -> list[str]:
    spills = stock.spills() if stock.period.trading else {}
    if not spills:
        return []
    impressions = sum(
        round(row.impressions * spills[row.booking_id].share) for row in stock.rows if row.booking_id in spills
    )
    floor = from_micros(max(spill.max_floor_micros for spill in spills.values()))
    return [
        f"Too little stock is left at the floors at which you sold it. To keep those promises, {impressions:,} "
        f"impressions will run on stock with a floor of up to {floor}."
    ]


def supply_tree_view(exchange: Exchange, publisher_id: str, period_id: str) -> SupplyTreeView:
    with exchange.database.read() as db:
        period, publisher = find_period(db, period_id), db.get_one(Publisher, publisher_id)
    return SupplyTreeView(nodes=list(map(_node_view, exchange.shared(Inventories).current(period, publisher).nodes)))


def _node_view(node: TreeNode) -> TreeNodeView:
    cpm = node["floor_above_cpm"]
    return TreeNodeView.model_validate(
        {**node, "floor_above_cpm": None if cpm is None else from_micros(round(cpm * MICROS))}
    )
