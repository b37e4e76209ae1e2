"""A publisher's floors, as it sets them and as they are stored. `engine/floors.py` applies them."""

from collections.abc import Iterable

from sqlalchemy.orm import Session

from exchange.engine.floors import NO_FLOORS, FloorRule, Floors, LotFloor
from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.statements import ANY, parse_statement, statement_json
from exchange.infra.money import from_micros, to_micros
from exchange.infra.tables import JsonObject, JsonRows
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import changing_supply
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.inventory.schemas import FloorsView, NewFloors
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.stored import Counts, shared_counts

NO_FLOOR = (
    "No floors are saved, and no log has prices to stand in for them, so stock may sell for next to nothing. "
    "Save a floor before it does."
)


def get_floors(db: Session, publisher_id: str) -> FloorsView:
    """As they were saved."""
    return _view(floors_of(db.get_one(Publisher, publisher_id), None) or NO_FLOORS)


def floors_from_logs(exchange: Exchange, db: Session, publisher_id: str) -> FloorsView | None:
    """Those that stand in until the publisher saves its own."""
    publisher = db.get_one(Publisher, publisher_id)
    floors = None if publisher.floors_saved else floors_of(publisher, shared_counts(exchange).of(db, publisher_id))
    return _view(floors) if floors else None


def _view(floors: Floors) -> FloorsView:
    rules = [
        {"targeting": statement_json(rule.targeting), "cpm": from_micros(rule.cpm_micros)} for rule in floors.rules
    ]
    return FloorsView.model_validate({"default_cpm": from_micros(floors.default_micros), "rules": rules})


def set_floors(exchange: Exchange, db: Session, publisher_id: str, floors: NewFloors) -> FloorsView:
    catalogue = exchange.shared(Catalogues).current(db)
    rules = [
        FloorRule(catalogue.with_members(rule.targeting, f"rules[{position}].targeting"), to_micros(rule.cpm))
        for position, rule in enumerate(floors.rules)
    ]
    publisher = changing_supply(exchange, db, publisher_id)
    publisher.floors_saved = True
    publisher.default_floor_micros = to_micros(floors.default_cpm)
    publisher.floor_rules = _rows(rules)
    return get_floors(db, publisher_id)


def floors_of(publisher: Publisher, counts: Counts | None) -> Floors | None:
    """Those that it saved, or else the prices in its logs. None with neither."""
    if publisher.floors_saved:
        return Floors(publisher.default_floor_micros, _read_rules(publisher.floor_rules), lexicon=publisher.lexicon)
    return counts.spot_floors if counts else None


def stored_floors(floors: Floors) -> JsonObject:
    """As an inventory or a contingent sale keeps them. The first rule is the default."""
    return {"rules": _rows([FloorRule(ANY, floors.default_micros), *floors.rules]), "lots": _rows(floors.deciding_lots)}


def read_floors(stored: JsonObject, lexicon: Lexicon) -> Floors:
    default, *rules = _read_rules(stored["rules"])
    lots = [LotFloor(parse_statement(row["targeting"]), row["cpm_micros"]) for row in stored["lots"]]
    return Floors(default.cpm_micros, rules, lots, lexicon)


def _read_rules(rows: JsonRows) -> list[FloorRule]:
    return [FloorRule(parse_statement(row["targeting"]), row["cpm_micros"]) for row in rows]


def _rows(floors: Iterable[FloorRule | LotFloor]) -> JsonRows:
    return [{"targeting": statement_json(targeting), "cpm_micros": micros} for targeting, micros in floors]
