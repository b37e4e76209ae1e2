"""A delivery plan, and the small file that it travels in."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from exchange.engine.delivery.problem import MAX_CONTRACTS
from exchange.engine.documents import read_id, read_list, read_number, read_object, require_distinct, shown
from exchange.engine.floors import ANY_FLOOR, NO_FLOORS, FloorRule, Floors, LotFloor
from exchange.engine.representative.objectives import Objective, read_objective
from exchange.engine.targeting.labels import NO_LABELS, Labels
from exchange.engine.targeting.lexicon import USUAL, Lexicon, lexicon_of
from exchange.engine.targeting.statements import Statement, fold, has_only_plain_terms, parse_statement, statement_json
from exchange.errors import InvalidInput
from exchange.limits import MAX_POSTED_CPM, MICROS

_FORMAT = 1
_LIMITED = "bookings_within_floors"
"""The whole plan, wherever the readers of the first release could not follow it."""
_EXCLUDING = "rules_with_exclusions"
_MAX_FLOOR_RULES = 100_000


@dataclass(frozen=True)
class Ramp:
    """Bid on `lift` times the booking's share of impressions, uniformly between two prices."""

    lift: float
    low_cpm: float
    high_cpm: float


@dataclass(frozen=True)
class PlannedBooking:
    id: str
    targeting: Statement
    value_cpm: float
    even_share: float
    priority: float
    bid: Ramp
    top_bid_cpm: float
    """No bid is higher. With a landscape it beats nearly every spot price."""
    unknown_rates: Mapping[str, float] = field(default_factory=dict)
    """The rate at which an impression counts when it lacks this attribute."""
    window: tuple[float, float] | None = None
    """The epoch seconds from and until which it runs. None is always."""
    floors: Floors = NO_FLOORS
    """Those of its period."""
    max_floor_micros: int = ANY_FLOOR
    """It never runs on an impression whose floor is higher."""
    least_floor_micros: int = 0
    """Above 0 for a booking's spill, which is a second entry with the same id."""

    def runs_at(self, epoch_seconds: float) -> bool:
        return self.window is None or self.window[0] <= epoch_seconds < self.window[1]


@dataclass(frozen=True)
class Plan:
    objective: Objective
    bookings: tuple[PlannedBooking, ...]
    unlimited: tuple[PlannedBooking, ...] | None = None
    """The plan with no limits on floors, where they matter. It is for readers of the file that cannot apply them:
    by the other numbers, a cheap booking that is short would push a dear one off its stock.
    """
    lexicon: Lexicon = USUAL
    labels: Labels = NO_LABELS

    def read(self, impression: Statement) -> Statement:
        """An impression in the publisher's words, as bookings and floors are matched against it."""
        return self.lexicon.of_stock(self.labels.added_to(impression) if self.labels.rows else impression)

    @property
    def floors(self) -> list[Floors]:
        """One for each period."""
        return list(dict.fromkeys(booking.floors for booking in (*self.bookings, *(self.unlimited or ()))))


def plan_json(plan: Plan) -> dict[str, Any]:
    floors = plan.floors or [NO_FLOORS]
    simple = plan.bookings if plan.unlimited is None else plan.unlimited
    lists = {"bookings": tuple(booking for booking in simple if has_only_plain_terms(booking.targeting))}
    if plan.unlimited is not None or len(lists["bookings"]) < len(simple):
        lists[_LIMITED] = plan.bookings
    return {
        "format": _FORMAT,
        "objective": plan.objective.value,
        "floors": _floors_json(floors[0]),
        "other_floors": list(map(_floors_json, floors[1:])),
        "aliases": plan.lexicon.aliases,
        "labels": plan.labels.rows,
        **{name: [_booking_json(b, floors.index(b.floors)) for b in bookings] for name, bookings in lists.items()},
    }


def _floors_json(floors: Floors) -> dict[str, Any]:
    """A lot's own floor stands among the rules, where a reader that knows nothing of lots still heeds it."""
    rules: dict[str, list[dict[str, Any]]] = {"rules": [], _EXCLUDING: []}
    for rule in (*floors.rules, *floors.deciding_lots):
        targeting, micros = rule
        if micros is not None:
            entry = {"targeting": statement_json(targeting), "cpm": micros / MICROS}
            where = "rules" if has_only_plain_terms(targeting) else _EXCLUDING
            rules[where].append(entry | {"lot": True} if isinstance(rule, LotFloor) else entry)
    return {
        "default_cpm": floors.default_micros / MICROS,
        **rules,
        "lots_without_floor": [statement_json(lot) for lot, micros in floors.deciding_lots if micros is None],
    }


def _booking_json(booking: PlannedBooking, floors: int) -> dict[str, Any]:
    return {
        "id": booking.id,
        "targeting": statement_json(booking.targeting),
        "value_cpm": booking.value_cpm,
        "even_share": booking.even_share,
        "priority": booking.priority,
        "bid": asdict(booking.bid),
        "top_bid_cpm": booking.top_bid_cpm,
        "unknown_rates": dict(booking.unknown_rates),
        "window": booking.window,
        "floors": floors,
        "least_floor_cpm": booking.least_floor_micros / MICROS,
        "max_floor_cpm": None if booking.max_floor_micros == ANY_FLOOR else booking.max_floor_micros / MICROS,
    }


def read_plan(document: object) -> Plan:
    """Fields that this version does not know are ignored, so that a newer server's plan still loads."""
    fields = read_object(document, "", ("format", "objective", "floors", "bookings"))
    if fields["format"] != _FORMAT:
        raise InvalidInput(f"is {shown(fields['format'])}, and this version reads only {_FORMAT}", "format")
    lexicon, labels = _read_vocabulary(fields)
    floors = [_read_floors(fields["floors"], "floors", lexicon)]
    for position, other in enumerate(read_list(fields.get("other_floors", []), "other_floors", MAX_CONTRACTS)):
        floors.append(_read_floors(other, f"other_floors[{position}]", lexicon))
    name = _LIMITED if _LIMITED in fields else "bookings"
    entries = enumerate(read_list(fields[name], name, 2 * MAX_CONTRACTS))
    bookings = tuple(_read_booking(entry, f"{name}[{position}]", floors) for position, entry in entries)
    require_distinct((f"{b.id}'s spill" if b.least_floor_micros else b.id for b in bookings), name)
    return Plan(read_objective(fields["objective"]), bookings, lexicon=lexicon, labels=labels)


def _read_vocabulary(fields: Mapping[str, Any]) -> tuple[Lexicon, Labels]:
    try:
        return lexicon_of(fields.get("aliases")), Labels(fields.get("labels", ()))
    except (KeyError, TypeError, AttributeError):
        raise InvalidInput("`aliases` or `labels` are not as the exchange writes them") from None


def _read_floors(value: object, where: str, lexicon: Lexicon) -> Floors:
    fields, rules, lots = read_object(value, where, ("default_cpm", "rules")), [], []
    entries = [
        (f"{where}.{name}[{position}]", entry)
        for name in ("rules", _EXCLUDING)
        for position, entry in enumerate(read_list(fields.get(name, []), f"{where}.{name}", _MAX_FLOOR_RULES))
    ]
    for place, entry in entries:
        rule = read_object(entry, place, ("targeting", "cpm"))
        targeting = parse_statement(rule["targeting"], f"{place}.targeting")
        micros = _read_micros(rule["cpm"], f"{place}.cpm")
        if rule.get("lot"):
            lots.append(LotFloor(targeting, micros))
        else:
            rules.append(FloorRule(targeting, micros))
    place = f"{where}.lots_without_floor"
    for position, entry in enumerate(read_list(fields.get("lots_without_floor", []), place, _MAX_FLOOR_RULES)):
        lots.append(LotFloor(parse_statement(entry, f"{place}[{position}]"), None))
    return Floors(_read_micros(fields["default_cpm"], f"{where}.default_cpm"), rules, lots, lexicon)


def _read_micros(value: object, where: str) -> int:
    return round(min(read_number(value, where), MAX_POSTED_CPM) * MICROS)


def _read_booking(value: object, where: str, floors: Sequence[Floors]) -> PlannedBooking:
    required = "id", "targeting", "value_cpm", "even_share", "priority", "bid", "top_bid_cpm", "unknown_rates"
    booking = read_object(value, where, required)
    bid = read_object(booking["bid"], f"{where}.bid", ("lift", "low_cpm", "high_cpm"))
    low_cpm = read_number(bid["low_cpm"], f"{where}.bid.low_cpm")
    max_floor = booking.get("max_floor_cpm")
    return PlannedBooking(
        read_id(booking["id"], f"{where}.id"),
        parse_statement(booking["targeting"], f"{where}.targeting"),
        read_number(booking["value_cpm"], f"{where}.value_cpm"),
        read_number(booking["even_share"], f"{where}.even_share", positive=True),
        read_number(booking["priority"], f"{where}.priority", positive=True),
        Ramp(
            read_number(bid["lift"], f"{where}.bid.lift", least=1),
            low_cpm,
            read_number(bid["high_cpm"], f"{where}.bid.high_cpm", least=low_cpm),
        ),
        read_number(booking["top_bid_cpm"], f"{where}.top_bid_cpm"),
        {
            fold(name): read_number(rate, f"{where}.unknown_rates.{name}", most=1, positive=True)
            for name, rate in read_object(booking["unknown_rates"], f"{where}.unknown_rates").items()
        },
        None if booking.get("window") is None else _read_window(booking["window"], f"{where}.window"),
        floors[int(read_number(booking.get("floors", 0), f"{where}.floors", most=len(floors) - 1))],
        ANY_FLOOR if max_floor is None else _read_micros(max_floor, f"{where}.max_floor_cpm"),
        _read_micros(booking.get("least_floor_cpm", 0), f"{where}.least_floor_cpm"),
    )


def _read_window(value: object, where: str) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InvalidInput(f"must be a start and an end in epoch seconds, not {shown(value)}", where)
    return read_number(value[0], f"{where}[0]"), read_number(value[1], f"{where}[1]")
