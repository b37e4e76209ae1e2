"""What a clearing found, and its proof."""

from starlette.responses import Response

from exchange.api.routes import clearings as api
from exchange.console.routing import Pages
from exchange.console.visit import Visit
from exchange.market.clearings import service
from exchange.market.reports.names import names_in, names_of

pages = Pages()


@pages.get("/clearings/{clearing_id}", "admin")
def clearing_page(visit: Visit, clearing_id: str) -> Response:
    with visit.read() as db:
        clearing = service.clearing_view(service.find_clearing(db, clearing_id))
        goods = service.list_goods(db, clearing_id).data
        warnings = [warning.partition(": ") for warning in clearing.warnings]
        names = names_in(db, [clearing]) | names_of(db, {about for about, _, _ in warnings})
        names |= names_of(db, {publisher_id for good in goods for publisher_id in good.publisher_ids or ()})
    moves = [good.cpm - good.previous_cpm for good in goods if good.cpm and good.previous_cpm]
    return visit.page(
        "periods/clearing.html",
        clearing=clearing,
        goods=goods,
        shown=visit.slice(goods),
        names=names,
        warnings=[names.get(about, about) + colon + text for about, colon, text in warnings],
        rises=sum(move > 0 for move in moves),
        falls=sum(move < 0 for move in moves),
    )


@pages.get("/clearings/{clearing_id}/market.json", "admin")
def download_market(visit: Visit, clearing_id: str) -> Response:
    return api.get_market(visit.call, clearing_id)


@pages.get("/clearings/{clearing_id}/result.json", "admin")
def download_result(visit: Visit, clearing_id: str) -> Response:
    return api.get_result(visit.call, clearing_id)
