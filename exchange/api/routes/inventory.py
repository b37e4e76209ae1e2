from typing import Annotated

from fastapi import APIRouter, Query

from exchange.api.call import AnyCall, Call, PublisherCall
from exchange.market.core.schemas import Id, Page
from exchange.market.inventory import declared, floors, settings
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.inventory.schemas import (
    AttributeView,
    DeclaredLots,
    FloorsView,
    ForecastSettings,
    InventoryView,
    NewFloors,
    SupplyTreeView,
)
from exchange.market.stock import views

router = APIRouter(tags=["Inventory"])


@router.get("/floors")
def get_floors(call: PublisherCall) -> FloorsView:
    with call.read() as db:
        return floors.get_floors(db, call.caller.id)


@router.put("/floors")
def set_floors(call: PublisherCall, new: NewFloors) -> FloorsView:
    return call.commit(lambda db: floors.set_floors(call.exchange, db, call.caller.id, new))


@router.get("/forecast-settings")
def get_forecast_settings(call: PublisherCall) -> ForecastSettings:
    with call.read() as db:
        return settings.get_forecast_settings(db, call.caller.id)


@router.put("/forecast-settings")
def set_forecast_settings(call: PublisherCall, chosen: ForecastSettings) -> ForecastSettings:
    return call.commit(lambda db: settings.set_forecast_settings(call.exchange, db, call.caller.id, chosen))


@router.get("/periods/{period_id}/inventory")
def get_inventory(call: PublisherCall, period_id: Id) -> InventoryView:
    return views.inventory_view(call.exchange, call.caller.id, period_id)


@router.put("/periods/{period_id}/inventory")
def declare_lots(call: PublisherCall, period_id: Id, lots: DeclaredLots) -> InventoryView:
    """State the period's lots outright. They take the place of the forecast from your logs."""
    return _declare(call, period_id, lots)


@router.delete("/periods/{period_id}/inventory")
def withdraw_declared_lots(call: PublisherCall, period_id: Id) -> InventoryView:
    """Go back to the forecast from your logs."""
    return _declare(call, period_id, None)


def _declare(call: Call, period_id: str, lots: DeclaredLots | None) -> InventoryView:
    call.exchange.database.write(lambda db: declared.declare_lots(call.exchange, db, call.caller.id, period_id, lots))
    return get_inventory(call, period_id)


@router.get("/periods/{period_id}/supply-tree")
def get_supply_tree(call: PublisherCall, period_id: Id) -> SupplyTreeView:
    return views.supply_tree_view(call.exchange, call.caller.id, period_id)


@router.get("/attributes")
def list_attributes(
    call: AnyCall,
    search: Annotated[str, Query(max_length=200, description="Text in an attribute's name or value.")] = "",
    max_values: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> Page[AttributeView]:
    with call.read() as db:
        return call.exchange.shared(Catalogues).current(db).page(search, max_values)
