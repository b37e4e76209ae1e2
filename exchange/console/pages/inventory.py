"""A publisher's stock: floors, the forecast, the supply tree and declared lots."""

from starlette.responses import Response

from exchange.console.rendering import url
from exchange.console.routing import Pages
from exchange.console.tree import drawn_tree
from exchange.console.visit import Visit
from exchange.errors import InvalidInput
from exchange.market.inventory import floors, settings
from exchange.market.inventory.declared import declare_lots, declared_lots
from exchange.market.inventory.schemas import DeclaredLots, ForecastSettings, NewFloors
from exchange.market.periods.service import get_period
from exchange.market.stock.views import inventory_view, supply_tree_view

pages = Pages()

_MOST_LOTS_IN_A_FORM = 200


@pages.get("/floors", "publisher")
def floors_page(visit: Visit) -> Response:
    with visit.read() as db:
        from_logs = floors.floors_from_logs(visit.exchange, db, visit.caller.id)
        saved = from_logs or floors.get_floors(db, visit.caller.id)
        caution = settings.get_forecast_settings(db, visit.caller.id)
    return visit.page(
        "inventory/floors.html",
        floors=saved,
        from_logs=bool(from_logs),
        caution=caution,
        fee=visit.exchange.settings.fee,
    )


@pages.post("/floors", "publisher", page=floors_page)
def set_floors(visit: Visit) -> Response:
    new = visit.posted.read(NewFloors)
    return visit.act(
        lambda db: floors.set_floors(visit.exchange, db, visit.caller.id, new), "/floors", "Your floors are saved."
    )


@pages.post("/floors/forecast", "publisher", page=floors_page)
def set_forecast_settings(visit: Visit) -> Response:
    chosen = visit.posted.read(ForecastSettings)
    return visit.act(
        lambda db: settings.set_forecast_settings(visit.exchange, db, visit.caller.id, chosen),
        "/floors",
        "Your forecast settings are saved.",
    )


@pages.get("/inventory", "publisher")
def inventory_page(visit: Visit) -> Response:
    periods = visit.periods()
    if (period := visit.chosen_period(periods)) is None:
        return visit.page("no_period.html", title="Inventory")
    inventory = inventory_view(visit.exchange, visit.caller.id, period.id)
    nodes = supply_tree_view(visit.exchange, visit.caller.id, period.id).nodes
    # A clearing between the two reads can leave the tree with other lots than the list.
    matches = sum(node.lot is not None for node in nodes) == len(inventory.data)
    return visit.page(
        "inventory/inventory.html",
        periods=periods,
        period=period,
        inventory=inventory,
        tree=drawn_tree(nodes, inventory.data, period.currency) if nodes and matches else None,
        lots=visit.slice(sorted(inventory.data, key=lambda lot: -lot.impressions)),
    )


@pages.get("/inventory/{period_id}/lots", "publisher")
def declare_page(visit: Visit, period_id: str) -> Response:
    with visit.read() as db:
        period = get_period(visit.exchange, db, period_id)
        declared = declared_lots(db, visit.caller.id, period_id)
    fits_form = declared is None or len(declared.lots) <= _MOST_LOTS_IN_A_FORM
    return visit.page("inventory/declare.html", period=period, declared=declared, fits_form=fits_form)


@pages.post("/inventory/{period_id}/lots", "publisher", page=declare_page)
def save_lots(visit: Visit, period_id: str) -> Response:
    declared = visit.posted.read(DeclaredLots, {"lots": []})
    if not declared.lots:
        raise InvalidInput("Fill in at least one lot", field="lots")
    return _declare(visit, period_id, declared, "Your lots now take the place of the forecast.")


@pages.post("/inventory/{period_id}/forecast", "publisher", page=declare_page)
def withdraw_declared_lots(visit: Visit, period_id: str) -> Response:
    return _declare(visit, period_id, None, "This period follows the forecast from your logs again.")


def _declare(visit: Visit, period_id: str, declared: DeclaredLots | None, message: str) -> Response:
    return visit.act(
        lambda db: declare_lots(visit.exchange, db, visit.caller.id, period_id, declared),
        url("/inventory", period=period_id),
        message,
    )
