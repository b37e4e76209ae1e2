"""Respelling never harms a contract: bookings and floor rules follow it, or it is refused with their names."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.targeting.labels import Labels
from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.statements import (
    MEMBER,
    Fact,
    Statement,
    StatementJson,
    describe,
    fold,
    statement_json,
    stored_statement,
)
from exchange.engine.targeting.table import StatementTable
from exchange.errors import Conflict
from exchange.logs.options import LogOptions
from exchange.logs.vocabulary import Vocabulary
from exchange.market.contingent.tables import Sale, SealedValuation
from exchange.market.guaranteed.tables import Booking
from exchange.market.inventory.tables import Publisher
from exchange.market.logs.stored import value_sizes
from exchange.market.periods.service import trading_periods

_MOST_NAMED = 10
_SEALED = "valuation in the sale"


class Reading(NamedTuple):
    """How one publisher's words are understood."""

    lexicon: Lexicon
    labels: Labels

    def table(self, stock: Sequence[Statement]) -> StatementTable:
        return StatementTable.of(map(self.labels.added_to, stock)).read_with(self.lexicon)


class Commitment(NamedTuple):
    id: str | None
    """None for a floor rule."""
    kind: str
    targeting: Statement

    def __str__(self) -> str:
        if self.kind == _SEALED:
            return f"a {self.kind} {self.id}"
        return f"the {self.kind}{f' {self.id}' * bool(self.id)} for {describe(self.targeting)}"


def harmed_by_reading(db: Session, publisher: Publisher, new: Reading) -> list[Commitment]:
    """By other aliases or labels."""
    if not (commitments := _commitments(db, publisher)):
        return []
    facts = _facts(db, publisher)
    stock, old = [Statement.of({name: value}) for name, value in facts], Reading(publisher.lexicon, publisher.labels)
    harmed = _harmed(commitments, old.table(stock), new.table(stock))
    # Where two of its attributes come to share a name, only one of them is read.
    names = {name for name, _ in facts}
    before, after = (_shared_names(reading, names) for reading in (old, new))
    return [
        c
        for c in commitments
        if c in harmed or any(new.lexicon.name(n) in after - before for n in c.targeting.attributes)
    ]


def harm_of_options(db: Session, publisher: Publisher, new: LogOptions) -> Conflict | None:
    """Saved options read live impressions and later logs, and leave the logs that are counted as they are."""
    old = LogOptions.model_validate(publisher.log_options)
    if all(getattr(old, name) == getattr(new, name) for name in ("rename", "map_values", "set_columns", "attributes")):
        return None
    if not (commitments := _commitments(db, publisher)):
        return None
    rows, reading = list(_rows_behind(_facts(db, publisher), old)), Reading(publisher.lexicon, publisher.labels)
    # A spelling that only ever arrives live is in no log.
    rows += [{column: word} for column, words in (new.map_values or {}).items() for word in words]
    before, after = (
        reading.table([Statement.of(vocabulary.profile(row)) for row in rows])
        for vocabulary in (Vocabulary(old), Vocabulary(new))
    )
    return refusal(_harmed(commitments, before, after), "Ask the admin for an alias, which keeps both spellings.")


def harm_of_upload(db: Session, publisher_id: str, options: LogOptions) -> Conflict | None:
    """Booked traffic that came back under another name would go on sale again."""
    publisher = db.get_one(Publisher, publisher_id)
    respelling = options.model_dump(include={"rename", "map_values"})
    return harm_of_options(db, publisher, LogOptions.model_validate(publisher.log_options | respelling))


def refusal(harmed: Sequence[Commitment], advice: str) -> Conflict | None:
    if not harmed:
        return None
    names = list(dict.fromkeys(map(str, harmed)))
    named, more = names[:_MOST_NAMED], f", and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return Conflict(
        f"This would change the meaning of {'; '.join(named)}{more}. Nothing was changed. {advice}",
        code="respelling_harms",
        booking_ids=[c.id for c in harmed if c.id and c.kind != _SEALED],
        floor_rules=[statement_json(c.targeting) for c in harmed if not c.id],
    )


def _harmed(commitments: Sequence[Commitment], before: StatementTable, after: StatementTable) -> list[Commitment]:
    """Those with a word that no longer stands for all that it did. One that comes to stand for more follows,
    unless it is excluded.
    """

    @cache
    def loses(name: str, value: str, excluded: bool) -> bool:
        sides: list[StatementJson] = [{name: value}, {name: {"not": value}}] if excluded else [{name: value}]
        return any((before.satisfying(side) & ~after.satisfying(side)).any() for side in map(stored_statement, sides))

    return [c for c in commitments if any(loses(*mention) for mention in c.targeting.mentions)]


def _shared_names(reading: Reading, names: set[str]) -> set[str]:
    labelled = {row["name"] for row in reading.labels.rows}
    return {name for name, count in Counter(map(reading.lexicon.name, names | labelled)).items() if count > 1}


def _facts(db: Session, publisher: Publisher) -> list[Fact]:
    return [(name, value) for owner, name, value in value_sizes(db) if owner == publisher.id and value]


def _rows_behind(facts: Sequence[Fact], options: LogOptions) -> Iterator[dict[str, object]]:
    """For each fact, the columns and values that these options may have read as it."""
    vocabulary, originals = Vocabulary(options), defaultdict(list)
    for column, words in (options.map_values or {}).items():
        for word, mapped in words.items():
            originals[vocabulary.name(column), fold(mapped)].append(word)
    for name, value in facts:
        is_member = value == MEMBER and ":" in name
        attribute, word = name.split(":", 1) if is_member else (name, value)
        for column in attribute, *(old for old in options.rename or () if vocabulary.name(old) == attribute):
            for written in word, *originals.get((attribute, word), ()):
                yield {column: [written] if is_member and not vocabulary.is_set(attribute) else written}


def _commitments(db: Session, publisher: Publisher) -> list[Commitment]:
    live = [period.id for period in trading_periods(db)]
    claims = select(Booking.id, Booking.state, Booking.targeting).where(
        Booking.publisher_id == publisher.id, Booking.period_id.in_(live), Booking.state.in_(("held", "booked"))
    )
    found = [
        Commitment(booking_id, "booking" if state == "booked" else "hold", targeting)
        for booking_id, state, targeting in db.execute(claims.order_by(Booking.id))
    ]
    offered = (
        select(Sale.id, SealedValuation.sets)
        .join(SealedValuation)
        .where(Sale.publisher_id == publisher.id, Sale.period_id.in_(live), Sale.state != "cancelled")
    )
    found += [
        Commitment(sale_id, _SEALED, stored_statement(item["targeting"]))
        for sale_id, sets in db.execute(offered)
        for stated in sets
        for item in stated["items"]
    ]
    return found + [
        Commitment(None, "floor rule", stored_statement(rule["targeting"])) for rule in publisher.floor_rules
    ]
