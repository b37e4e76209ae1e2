"""Reading back the counts of publishers' logs."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.floors import Floors
from exchange.engine.supply.cells import Cells
from exchange.engine.supply.forecast.traffic import Forecaster
from exchange.engine.supply.merge import merge_cells
from exchange.engine.supply.spot_prices import spot_floors
from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.respelling import in_one_spelling
from exchange.engine.targeting.statements import stored_statement
from exchange.infra.database import in_batches
from exchange.infra.recent import Recent
from exchange.logs.formats.counts_file import cells_from_bytes
from exchange.market.core.context import Exchange
from exchange.market.inventory.tables import Declaration
from exchange.market.logs.tables import IN_USE, Log
from exchange.market.periods.tables import Period

_PUBLISHERS_IN_MEMORY = 2


@dataclass(frozen=True, eq=False)
class Counts:
    """Some logs of one publisher, added up."""

    log_ids: tuple[str, ...]
    cells: Cells
    one_zone: bool
    _forecasters: dict[tuple[str, Lexicon], Forecaster] = field(default_factory=dict, init=False)

    def forecaster(self, time_zone: str, lexicon: Lexicon) -> Forecaster:
        if (time_zone, lexicon) not in self._forecasters:
            # A change of spelling would look like traffic that vanishes, and cut what is guaranteed.
            cells, profiles = self.cells, in_one_spelling(self.cells.profiles, lexicon)
            if profiles is not cells.profiles:
                cells = merge_cells([replace(cells, profiles=profiles)])
            self._forecasters[time_zone, lexicon] = Forecaster(cells, time_zone)
        return self._forecasters[time_zone, lexicon]

    @cached_property
    def spot_floors(self) -> Floors | None:
        return spot_floors(self.cells)


class PublishersCounts:
    """Keeps the last sums, so that one more log is added to them and the others are not read again."""

    def __init__(self) -> None:
        self._last: Recent[str, list[Counts]] = Recent(_PUBLISHERS_IN_MEMORY)

    def of(self, db: Session, publisher_id: str, coming: tuple[str, Cells] | None = None) -> Counts | None:
        """All its logs, and then one that is `coming` under some id. None when it has none."""
        coming_ids, coming_cells = ([coming[0]], [coming[1]]) if coming else ([], [])
        if not (log_ids := (*log_ids_of(db, publisher_id), *coming_ids)):
            return None
        memory = self._last.get(publisher_id, list)
        last = next(iter(memory), None)
        if last and last.log_ids == log_ids:
            return last
        parts = []
        if last and last.one_zone and last.log_ids == log_ids[: len(last.log_ids)]:
            parts = [last.cells, *_cells(db, log_ids[len(last.log_ids) :]), *coming_cells]
        # Logs in several zones are recut to the busiest, which one more log may change.
        if not parts or not _in_one_zone(parts):
            parts = _cells(db, log_ids) + coming_cells
        memory[:] = [counts := Counts(log_ids, merge_cells(parts), _in_one_zone(parts))]
        return counts


def _in_one_zone(parts: Sequence[Cells]) -> bool:
    return len({part.time_zone for part in parts if len(part.day)}) <= 1


def shared_counts(exchange: Exchange) -> PublishersCounts:
    return exchange.shared(_new_counts)


def _new_counts(exchange: Exchange) -> PublishersCounts:
    return PublishersCounts()


def log_ids_of(db: Session, publisher_id: str) -> Sequence[str]:
    return db.scalars(select(Log.id).where(Log.publisher_id == publisher_id, IN_USE).order_by(Log.id)).all()


def _cells(db: Session, log_ids: Sequence[str]) -> list[Cells]:
    return [
        cells_from_bytes(data)
        for batch in in_batches(log_ids)
        for data in db.scalars(select(Log.counts).where(Log.id.in_(batch)).order_by(Log.id))
    ]


def value_sizes(db: Session) -> dict[tuple[str, str, str], float]:
    """Mean impressions a day, by publisher, attribute and value. A value that a lot only excludes is blank."""
    largest = _logged_sizes(db)
    for declaration, period in db.execute(select(Declaration, Period).join(Period)):
        declared: dict[tuple[str, str, str], float] = defaultdict(float)
        for lot in declaration.lots:
            mentions, daily = (
                stored_statement(lot["attributes"]).mentions,
                lot["expected_impressions"] / period.flight.length,
            )
            listed = Counter(name for name, _, _ in mentions)
            for name, value, excluded in mentions:
                declared[declaration.publisher_id, name, "" if excluded else value] += daily / listed[name]
        # A publisher's declarations and logs describe the same traffic, so they do not add up.
        largest |= {key: max(size, largest.get(key, 0)) for key, size in declared.items()}
    return largest


def _logged_sizes(db: Session) -> dict[tuple[str, str, str], float]:
    impressions: Counter[tuple[str, str, str]] = Counter()
    days: dict[str, set[int]] = defaultdict(set)
    for publisher_id, summary in db.execute(select(Log.publisher_id, Log.summary).where(IN_USE)):
        if summary["first_day"]:
            first, last = (date.fromisoformat(summary[end]).toordinal() for end in ("first_day", "last_day"))
            days[publisher_id].update(range(first, last + 1))
        for name, values in summary["attributes"].items():
            impressions.update({(publisher_id, name, value): count for value, count in values.items()})
    return {key: count / max(1, len(days[key[0]])) for key, count in impressions.items()}
