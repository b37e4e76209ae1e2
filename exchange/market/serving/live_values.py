"""Where live impressions use other words than a publisher's logs and bookings do, which stops ads in silence."""

import threading
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.targeting.statements import Fact, Statement
from exchange.infra.clock import now, today
from exchange.infra.database import upsert
from exchange.logs.vocabulary import is_token
from exchange.market.core.context import Exchange
from exchange.market.events.feed import NewEvent, notify
from exchange.market.events.schemas import EventKind
from exchange.market.guaranteed.tables import Booking
from exchange.market.inventory.catalogue import Catalogues, near_miss
from exchange.market.inventory.tables import Publisher
from exchange.market.periods.tables import Period
from exchange.market.serving.schemas import LiveValuesView, MissingValue, UnknownValue
from exchange.market.serving.tables import LiveValue

_SAMPLE_SIZE = 1_000
"""For each publisher, between two saves."""
_MOST_UNKNOWN = 200
_WORTH_TELLING = 5
_OVERDUE = 10
"""A value is missing once its share of the logs should have brought it this often. Chance does that once in 22,000."""
_MOST_NAMED = 10
_SAMPLED: Fact = "", ""


class Arrivals:
    """A sample of this process's impressions since the last save."""

    def __init__(self, exchange: Exchange) -> None:
        self._samples: dict[str, list[Statement]] = defaultdict(list)
        self.saving = threading.Lock()

    def note(self, publisher_id: str, impression: Statement) -> None:
        if len(sample := self._samples[publisher_id]) < _SAMPLE_SIZE:
            sample.append(impression)

    def take(self, publisher_id: str) -> list[Statement]:
        return self._samples.pop(publisher_id, [])

    @property
    def publisher_ids(self) -> list[str]:
        return list(self._samples)


def save_live_values(exchange: Exchange) -> None:
    for publisher_id in exchange.shared(Arrivals).publisher_ids:
        _save(exchange, publisher_id)


def live_values_view(exchange: Exchange, publisher_id: str) -> LiveValuesView:
    _save(exchange, publisher_id)
    with exchange.database.read() as db:
        return _Comparison(exchange, db, publisher_id).view(_stored(db, publisher_id))


def _save(exchange: Exchange, publisher_id: str) -> None:
    arrivals = exchange.shared(Arrivals)
    with arrivals.saving:
        if sample := arrivals.take(publisher_id):
            with exchange.database.read() as db:
                comparison = _Comparison(exchange, db, publisher_id)
            exchange.database.write(partial(_record, publisher_id, comparison, comparison.counts(sample)))


def _stored(db: Session, publisher_id: str) -> Counter[Fact]:
    rows = select(LiveValue.attribute, LiveValue.value, LiveValue.impressions).filter_by(publisher_id=publisher_id)
    return Counter({(name, value): impressions for name, value, impressions in db.execute(rows)})


class _Comparison:
    """What a publisher sells and has sold, to hold arrivals against."""

    def __init__(self, exchange: Exchange, db: Session, publisher_id: str) -> None:
        catalogue = exchange.shared(Catalogues).current(db)
        self._lexicon, self._labels = catalogue.lexicon, db.get_one(Publisher, publisher_id).labels
        self._logged = catalogue.by_publisher.get(publisher_id, {})
        self._sizes: dict[Fact, float] = defaultdict(float)
        totals: dict[str, float] = defaultdict(float)
        for (name, value), size in self._logged.items():
            totals[self._lexicon.name(name)] += size
            for meaning in self._lexicon.meanings(name, value):
                self._sizes[meaning] += size
        self._attributes, self._daily = {name.partition(":")[0] for name in totals}, max(totals.values(), default=0)
        self._open_ended = {self._lexicon.name(name) for name, value in self._logged if not value}
        self._booked = _booked_values(db, publisher_id)

    def counts(self, sample: Sequence[Statement]) -> Counter[Fact]:
        """Only attributes that are sold are kept, and no value that looks like somebody's identifier."""
        counts: Counter[Fact] = Counter()
        for impression, times in Counter(sample).items():
            for name, value, _ in self._labels.added_to(impression).mentions:
                counts[name, value] += times
        kept = {
            fact: count
            for fact, count in counts.items()
            if self._lexicon.name(fact[0]).partition(":")[0] in self._attributes
            and (not self.is_unknown(fact) or not is_token(fact[1]))
        }
        return Counter({**kept, _SAMPLED: len(sample)})

    def is_unknown(self, fact: Fact) -> bool:
        return fact != _SAMPLED and self._sizes.keys().isdisjoint(self._lexicon.meanings(*fact))

    def view(self, seen: Counter[Fact]) -> LiveValuesView:
        arrived = {meaning for fact, count in seen.items() if count for meaning in self._lexicon.meanings(*fact)}

        def is_missing(fact: Fact) -> bool:
            meanings = self._lexicon.meanings(*fact)
            size = max(self._sizes.get(meaning, 0) for meaning in meanings)
            return arrived.isdisjoint(meanings) and seen[_SAMPLED] * size >= _OVERDUE * self._daily > 0

        return LiveValuesView(
            sampled_impressions=seen[_SAMPLED],
            unknown=[
                UnknownValue(attribute=name, value=value, impressions=count, looks_like=self._like(name, value))
                for (name, value), count in seen.most_common()
                if count and self.is_unknown((name, value)) and self._lexicon.name(name) not in self._open_ended
            ],
            missing=[
                MissingValue(attribute=name, value=value, booking_ids=booking_ids)
                for (name, value), booking_ids in sorted(self._booked.items())
                if is_missing((name, value))
            ],
        )

    def _like(self, name: str, value: str) -> str | None:
        return near_miss(value, self._values.get(name, ()))

    @cached_property
    def _values(self) -> dict[str, list[str]]:
        values = defaultdict(list)
        for name, value in sorted(self._logged, key=self._logged.__getitem__, reverse=True)[:_SAMPLE_SIZE]:
            values[name].append(value)
        return values


def _booked_values(db: Session, publisher_id: str) -> dict[Fact, list[str]]:
    booked = (
        select(Booking.id, Booking.targeting, Booking.starts_on, Booking.ends_on, Period.time_zone)
        .join(Period)
        .where(Booking.publisher_id == publisher_id, Booking.state == "booked", ~Period.replay)
    )
    named = defaultdict(list)
    for booking_id, targeting, starts_on, ends_on, time_zone in db.execute(booked.order_by(Booking.id)):
        if starts_on <= today(time_zone) <= ends_on:
            for name, value, excluded in targeting.mentions:
                if not excluded:
                    named[name, value].append(booking_id)
    return named


def _record(publisher_id: str, comparison: _Comparison, counts: Counter[Fact], db: Session) -> None:
    _add(db, publisher_id, {_SAMPLED: counts[_SAMPLED]})  # Its row is the lock, so that each value is told of once.
    known = _stored(db, publisher_id)
    new = [fact for fact, _ in counts.most_common() if fact not in known and comparison.is_unknown(fact)]
    dropped = {_SAMPLED, *new[max(_MOST_UNKNOWN - sum(map(comparison.is_unknown, known)), 0) :]}
    _add(db, publisher_id, {fact: count for fact, count in counts.items() if fact not in dropped})
    view = comparison.view(_stored(db, publisher_id))
    unknown = [(found.attribute, found.value) for found in view.unknown if found.impressions >= _WORTH_TELLING]
    _tell(db, publisher_id, "unknown_live_values", "Values arrive live that are in none of your logs or lots", unknown)
    missing = [(found.attribute, found.value) for found in view.missing]
    _tell(db, publisher_id, "booked_values_missing", "Booked values do not arrive, so ads for them cannot run", missing)


def _add(db: Session, publisher_id: str, counts: Mapping[Fact, int], *, told: bool = False) -> None:
    if counts:
        insert = upsert(db, LiveValue)
        changes = {
            "impressions": LiveValue.impressions + insert.excluded.impressions,
            "told": LiveValue.told | insert.excluded.told,
        }
        adding = insert.on_conflict_do_update(
            index_elements=["publisher_id", "attribute", "value"], set_=changes | {"last_seen_at": now()}
        )
        same = {"publisher_id": publisher_id, "last_seen_at": now(), "told": told}
        rows = [{"attribute": name, "value": value, "impressions": n, **same} for (name, value), n in counts.items()]
        db.connection().execute(adding, rows)


def _tell(db: Session, publisher_id: str, kind: EventKind, lead: str, facts: Sequence[Fact]) -> None:
    told = select(LiveValue.attribute, LiveValue.value).where(LiveValue.publisher_id == publisher_id, LiveValue.told)
    if facts and (new := sorted(set(facts) - {(name, value) for name, value in db.execute(told)})):
        _add(db, publisher_id, dict.fromkeys(new, 0), told=True)
        named = ", ".join(f"{name} = {value}" for name, value in new[:_MOST_NAMED]) + " and more" * (
            len(new) > _MOST_NAMED
        )
        details = {"values": [{"attribute": name, "value": value} for name, value in new]}
        notify(db, [NewEvent(publisher_id, kind, f"{lead}: {named}.", details)])
