"""What guaranteed bookings are expected to leave, and the floors at which the publisher would rather keep it."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy.orm import Session

from exchange.engine.arrays import Floats, Ints
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.statements import Statement, parse_statement
from exchange.engine.targeting.table import StatementTable
from exchange.infra.clock import now
from exchange.infra.money import gross_floor_micros
from exchange.infra.tables import JsonObject
from exchange.market.contingent.schemas import Scenario
from exchange.market.core.context import Exchange
from exchange.market.inventory.inventories import Inventories
from exchange.market.inventory.model import Inventory
from exchange.market.inventory.tables import Declaration, Publisher
from exchange.market.periods.tables import Period
from exchange.market.stock.publisher import claim_rows, overlapping_periods


@dataclass(frozen=True)
class LeftOver:
    """By profile, for the rest of the period."""

    profiles: StatementTable
    floor_micros: Ints
    """Raised to cover the exchange's fee."""
    scenarios: dict[Scenario, Floats]
    floors: JsonObject
    """For `Floors`."""


def left_over(exchange: Exchange, period: Period, publisher_id: str) -> LeftOver:
    """Traffic is low at the guaranteed quantile, and high as far above its forecast as that is below."""
    with exchange.database.read() as db:
        publisher = db.get_one(Publisher, publisher_id)
        claims = _claims(db, period, publisher_id)
        declaration = db.get(Declaration, (period.id, publisher_id))
    inventory = exchange.shared(Inventories).current(period, publisher)
    unsold = _unsold(inventory, claims)
    uncertain = np.maximum(inventory.expected - inventory.guaranteed, 0)
    rest = 1.0 if period.replay else 1 - elapsed_share(period.starts_at, period.ends_at, now())
    lots = declaration.lots if declaration and any(lot["floor_micros"] is not None for lot in declaration.lots) else []
    return LeftOver(
        profiles=inventory.profiles,
        floor_micros=gross_floor_micros(inventory.floor_micros, period.fee_ppm),
        scenarios={
            "low": rest * unsold,
            "expected": rest * (unsold + uncertain),
            "high": rest * (unsold + 2 * uncertain),
        },
        floors={
            "rules": [
                {"targeting": {}, "cpm_micros": publisher.default_floor_micros},
                *sorted(publisher.floor_rules, key=lambda rule: rule["cpm_micros"]),
            ],
            "lots": sorted(
                ({"targeting": lot["attributes"], "cpm_micros": lot["floor_micros"]} for lot in lots),
                key=lambda lot: (len(lot["targeting"]), lot["cpm_micros"] or 0),
            ),
        },
    )


def elapsed_share(start: datetime, end: datetime, moment: datetime) -> float:
    return min(1.0, max(0.0, (moment - start) / (end - start))) if start < end else 1.0


def _claims(db: Session, period: Period, publisher_id: str) -> list[tuple[Statement, float]]:
    """Holds and bookings, each with the impressions that it takes in this period."""
    periods = {other.id: other for other in overlapping_periods(db, period) if other.overlaps(period)}
    share = {
        other.id: elapsed_share(other.starts_at, other.ends_at, period.ends_at)
        - elapsed_share(other.starts_at, other.ends_at, period.starts_at)
        for other in periods.values()
    }
    rows = claim_rows(db, publisher_id, list(periods.values()))
    return [(row.targeting, row.impressions * share[row.period_id]) for row in rows]


def _unsold(inventory: Inventory, claims: list[tuple[Statement, float]]) -> Floats:
    """Each claim takes evenly from the guaranteed stock that matches it, the narrowest claims first."""
    wanted: dict[Statement, float] = {}
    for targeting, impressions in claims:
        wanted[targeting] = wanted.get(targeting, 0) + impressions
    unsold, satisfying = inventory.guaranteed.astype(float), inventory.profiles.satisfying
    for targeting in sorted(wanted, key=lambda targeting: inventory.guaranteed[satisfying(targeting)].sum()):
        matches = satisfying(targeting)
        if stock := unsold[matches].sum():
            unsold[matches] *= max(0.0, 1 - wanted[targeting] / stock)
    return unsold


class Floors:
    """The floor of any impression: its narrowest declared lot's own, else the highest rule's, else the default."""

    def __init__(self, floors: JsonObject, fee_ppm: int) -> None:
        rows = floors["rules"] + floors["lots"]
        self._rules = len(floors["rules"])
        self.targetings = [parse_statement(row["targeting"]) for row in rows]
        self._matcher = Matcher(self.targetings, [()] * len(rows))
        self._is_set = [row["cpm_micros"] is not None for row in rows]
        self._micros = gross_floor_micros(np.array([row["cpm_micros"] or 0 for row in rows]), fee_ppm)

    def micros(self, impression: Statement) -> int:
        matched = self._matcher.positions(self._matcher.match(impression)[0])
        if not self._is_set[matched[-1]]:
            matched = matched[matched < self._rules]
        return int(self._micros[matched[-1]])
