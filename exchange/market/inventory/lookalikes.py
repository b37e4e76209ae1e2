"""Names and values in a new log that look like known ones, and would be sold apart from them."""

from collections.abc import Iterator, Mapping
from itertools import islice

from exchange.engine.documents import shown
from exchange.engine.targeting.standards import is_usual, kind_of, letters_of, usual_words
from exchange.market.inventory.catalogue import Catalogue, near_miss

_MOST_POINTED_OUT = 8
_LARGEST_VALUES = 100
_MOST_KNOWN = 1_000


def lookalikes(catalogue: Catalogue, attributes: Mapping[str, Mapping[str, float]]) -> list[str]:
    """A warning, if there are any. `attributes` has the log's values, the largest first."""
    if not (found := list(islice(_lookalikes(catalogue, attributes), _MOST_POINTED_OUT))):
        return []
    return [f"{'; '.join(found)}. If they mean the same, ask the admin for an alias, or they are sold apart."]


def _lookalikes(catalogue: Catalogue, attributes: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    others = [name for name in catalogue.attributes if ":" not in name and name not in attributes]
    for name, values in attributes.items():
        if ":" in name:
            continue
        if not catalogue.has(name):
            for other in others:
                if letters_of(other) == letters_of(name) or (kind_of(name) and kind_of(other) == kind_of(name)):
                    yield f"The column {shown(name)} looks like {shown(other)}"
        meaning, known = catalogue.lexicon.name(name), catalogue.values_of(name)[:_MOST_KNOWN]
        known = [other for other in known if other not in values or is_usual(meaning, other)]
        countries = usual_words(meaning) if kind_of(meaning) == "country" else {}
        known += countries
        for value in islice(values, _LARGEST_VALUES):
            if not (catalogue.has(name, value) or is_usual(meaning, value)) and (like := near_miss(value, known)):
                yield f"The {name} {shown(value)} looks like {shown(countries.get(like, like))}"
