"""Both change how stock that is already counted is read, so both are changes to supply."""

import re
from collections import defaultdict
from collections.abc import Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.engine.documents import shown
from exchange.engine.targeting.labels import Labels
from exchange.engine.targeting.lexicon import USUAL, lexicon_of
from exchange.engine.targeting.standards import is_usual, kind_of
from exchange.errors import InvalidInput
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import changing_supply, lock_stock, supply_changed
from exchange.market.events.trail import record_action
from exchange.market.inventory.tables import Aliases, Publisher
from exchange.market.logs.respelling import Reading, harmed_by_reading, refusal
from exchange.market.vocabulary.schemas import MAX_SPELLINGS, AliasList, LabelList

_ID_SUFFIX = re.compile(r"(?<=\w)[ _.-]id$")
_ADVICE = "Wait until the contracts end, or change the floor rules first."


def get_aliases(db: Session) -> AliasList:
    return AliasList.model_validate(db.scalar(select(Aliases.spellings)) or {})


def set_aliases(exchange: Exchange, db: Session, caller: Caller, aliases: AliasList) -> AliasList:
    names = _direct(aliases.names, "names")
    values: dict[str, dict[str, str]] = defaultdict(dict)
    for name, words in aliases.values.items():
        values[names.get(name, name)] |= words
    for name, words in values.items():
        _require_same_place(name, words)
    spellings = {"names": names, "values": {name: _direct(words, f"values.{name}") for name, words in values.items()}}
    if sum(map(len, values.values())) > MAX_SPELLINGS:
        raise InvalidInput(f"may have {MAX_SPELLINGS:,} aliases in all", field="values")
    lock_stock(db)
    publishers = db.scalars(select(Publisher).order_by(Publisher.id)).all()
    lexicon = lexicon_of(spellings)
    harmed = [found for p in publishers for found in harmed_by_reading(db, p, Reading(lexicon, p.labels))]
    if harm := refusal(harmed, _ADVICE):
        raise harm
    db.merge(Aliases(id=1, spellings=spellings))
    for publisher in publishers:
        if publisher.supply_version:
            supply_changed(exchange, db, publisher.id)
    record_action(db, caller, "aliases_changed", caller.id, names=len(names), values=sum(map(len, values.values())))
    return AliasList.model_validate(spellings)


def _require_same_place(name: str, words: Mapping[str, str]) -> None:
    """Contracts for one would run in the other."""
    for word, meaning in words.items() if kind_of(name) in ("country", "region") else ():
        both_known = is_usual(name, word) and is_usual(name, meaning)
        # A number may be a publisher's own, and mean anything.
        if both_known and not word.isdigit() and USUAL.meanings(name, word).isdisjoint(USUAL.meanings(name, meaning)):
            raise InvalidInput(f"is another place than {shown(meaning)}", field=f"values.{name}.{word}")


def _direct(aliases: Mapping[str, str], where: str) -> dict[str, str]:
    other = {word: meaning for word, meaning in aliases.items() if word != meaning}
    for word, meaning in other.items():
        if meaning in other:
            detail = f"points to {shown(meaning)}, which is itself an alias; point both to one word"
            raise InvalidInput(detail, field=f"{where}.{word}")
    return other


def get_labels(db: Session, publisher_id: str) -> LabelList:
    return LabelList.model_validate({"labels": db.get_one(Publisher, publisher_id).label_rows or []})


def set_labels(exchange: Exchange, db: Session, publisher_id: str, new: LabelList) -> LabelList:
    rows = [label.model_dump() | {"name": label.name or _default_name(label.attribute)} for label in new.labels]
    attributes = [row["attribute"] for row in rows]
    for position, row in enumerate(rows):
        if row["attribute"] in attributes[:position]:
            raise InvalidInput("is labelled twice", field=f"labels[{position}].attribute")
        if row["name"] in attributes:
            raise InvalidInput("must not be an attribute that is labelled", field=f"labels[{position}].name")
    if sum(len(label.values) for label in new.labels) > MAX_SPELLINGS:
        raise InvalidInput(f"may have {MAX_SPELLINGS:,} values in all", field="labels")
    publisher = changing_supply(exchange, db, publisher_id)
    if harm := refusal(harmed_by_reading(db, publisher, Reading(publisher.lexicon, Labels(rows))), _ADVICE):
        raise harm
    publisher.label_rows = rows or None
    return LabelList.model_validate({"labels": rows})


def _default_name(attribute: str) -> str:
    return _ID_SUFFIX.sub("", attribute) if _ID_SUFFIX.search(attribute) else f"{attribute}_name"
