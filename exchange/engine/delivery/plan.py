"""A delivery plan, and the small file that it travels in."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from exchange.engine.delivery.problem import MAX_CONTRACTS
from exchange.engine.documents import read_id, read_list, read_number, read_object, require_distinct, shown
from exchange.engine.floors import FloorRule
from exchange.engine.representative.objectives import Objective, read_objective
from exchange.engine.targeting.statements import Statement, fold, parse_statement, statement_json
from exchange.errors import InvalidInput

_FORMAT = 1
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

    def runs_at(self, epoch_seconds: float) -> bool:
        return self.window is None or self.window[0] <= epoch_seconds < self.window[1]


@dataclass(frozen=True)
class Plan:
    objective: Objective
    default_floor_cpm: float
    floor_rules: tuple[FloorRule, ...]
    bookings: tuple[PlannedBooking, ...]


def plan_json(plan: Plan) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "objective": plan.objective.value,
        "floors": {
            "default_cpm": plan.default_floor_cpm,
            "rules": [{"targeting": statement_json(rule.targeting), "cpm": rule.cpm} for rule in plan.floor_rules],
        },
        "bookings": [{**asdict(booking), "targeting": statement_json(booking.targeting)} for booking in plan.bookings],
    }


def read_plan(document: object) -> Plan:
    """Fields that this version does not know are ignored, so that a newer server's plan still loads."""
    fields = read_object(document, "", ("format", "objective", "floors", "bookings"))
    if fields["format"] != _FORMAT:
        raise InvalidInput(f"is {shown(fields['format'])}, and this version reads only {_FORMAT}", "format")
    floors = read_object(fields["floors"], "floors", ("default_cpm", "rules"))
    rules = read_list(floors["rules"], "floors.rules", _MAX_FLOOR_RULES)
    entries = read_list(fields["bookings"], "bookings", MAX_CONTRACTS)
    bookings = tuple(_read_booking(entry, f"bookings[{position}]") for position, entry in enumerate(entries))
    require_distinct((booking.id for booking in bookings), "bookings")
    return Plan(
        read_objective(fields["objective"]),
        read_number(floors["default_cpm"], "floors.default_cpm"),
        tuple(_read_rule(rule, f"floors.rules[{position}]") for position, rule in enumerate(rules)),
        bookings,
    )


def _read_rule(value: object, where: str) -> FloorRule:
    rule = read_object(value, where, ("targeting", "cpm"))
    return FloorRule(parse_statement(rule["targeting"], f"{where}.targeting"), read_number(rule["cpm"], f"{where}.cpm"))


def _read_booking(value: object, where: str) -> PlannedBooking:
    required = "id", "targeting", "value_cpm", "even_share", "priority", "bid", "top_bid_cpm", "unknown_rates"
    booking = read_object(value, where, required)
    bid = read_object(booking["bid"], f"{where}.bid", ("lift", "low_cpm", "high_cpm"))
    low_cpm = read_number(bid["low_cpm"], f"{where}.bid.low_cpm")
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
    )


def _read_window(value: object, where: str) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InvalidInput(f"must be a start and an end in epoch seconds, not {shown(value)}", where)
    return read_number(value[0], f"{where}[0]"), read_number(value[1], f"{where}[1]")
