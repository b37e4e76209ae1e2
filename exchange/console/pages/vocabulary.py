"""The words in which audiences are named: the admin's aliases, a publisher's labels, and what arrives live."""

from starlette.responses import Response

from exchange.console.routing import Pages
from exchange.console.visit import Visit
from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput
from exchange.logs.pairs import ALIAS_COLUMNS, LABEL_COLUMNS, pairs_text, read_pairs
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.serving.live_values import live_values_view
from exchange.market.vocabulary import service
from exchange.market.vocabulary.schemas import AliasList, LabelList

pages = Pages()


@pages.get("/aliases", "admin")
def aliases_page(visit: Visit) -> Response:
    with visit.read() as db:
        aliases, catalogue = service.get_aliases(db), visit.exchange.shared(Catalogues).current(db)
    groups = [{"attribute": name, "pairs": pairs_text(words)} for name, words in aliases.values.items()]
    return visit.page(
        "vocabulary/aliases.html",
        saved={"names": pairs_text(aliases.names), "groups": groups},
        attributes=sorted({name.partition(":")[0] for name in catalogue.attributes}),
    )


@pages.post("/aliases", "admin", page=aliases_page)
def set_aliases(visit: Visit) -> Response:
    values: dict[str, dict[str, str]] = {}
    for position, group in enumerate(visit.posted.rows("groups")):
        name, where = fold(str(group.get("attribute", ""))), f"groups[{position}]"
        if not name or name in values:
            raise InvalidInput("Is listed twice" if name else "Fill this in", field=f"{where}.attribute")
        values[name] = _some_pairs(group.get("pairs", ""), f"{where}.pairs", ALIAS_COLUMNS, "sport,sports")
    aliases = AliasList(
        names=read_pairs(visit.posted.text("names"), "names", ALIAS_COLUMNS, "geo_country,country"), values=values
    )
    return visit.act(
        lambda db: service.set_aliases(visit.exchange, db, visit.caller, aliases), "/aliases", "The aliases are saved."
    )


@pages.get("/labels", "publisher")
def labels_page(visit: Visit) -> Response:
    with visit.read() as db:
        labels = service.get_labels(db, visit.caller.id).labels
        own = visit.exchange.shared(Catalogues).current(db).by_publisher.get(visit.caller.id, {})
    return visit.page(
        "vocabulary/labels.html",
        saved={"labels": [dict(label) | {"values": pairs_text(label.values)} for label in labels]},
        attributes=sorted({name for name, _ in own if ":" not in name} - {label.name for label in labels}),
    )


@pages.post("/labels", "publisher", page=labels_page)
def set_labels(visit: Visit) -> Response:
    rows = []
    for position, row in enumerate(visit.posted.rows("labels")):
        values = _some_pairs(row.get("values", ""), f"labels[{position}].values", LABEL_COLUMNS, "187,United States")
        rows.append(row | {"values": values})
    labels = visit.posted.read(LabelList, labels=rows)
    return visit.act(
        lambda db: service.set_labels(visit.exchange, db, visit.caller.id, labels), "/labels", "Your labels are saved."
    )


def _some_pairs(text: object, field: str, columns: tuple[str, str], example: str) -> dict[str, str]:
    if not (pairs := read_pairs(str(text), field, columns, example)):
        raise InvalidInput("Fill this in", field=field)
    return pairs


@pages.get("/live-values", "publisher")
def live_values_page(visit: Visit) -> Response:
    return visit.page("vocabulary/live_values.html", live=live_values_view(visit.exchange, visit.caller.id))
