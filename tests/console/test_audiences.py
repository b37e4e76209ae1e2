"""How audiences are worded, and what the picker finds for typed words."""

import pytest

from exchange.console.suggestions import suggestions
from exchange.console.wording import audience
from exchange.engine.targeting.lexicon import lexicon_of
from exchange.market.inventory.catalogue import Catalogue

VALUES = {
    "country": ["us", "ge"],
    "state": ["mi", "oh", "or", "ga"],
    "device": ["smartphone"],
    "gender": ["female", "not set"],
    "section": ["sports", "news or views"],
    "interests:cars": ["true"],
    "interests:bikes": ["true"],
}
ALIASES = {"names": {"desk": "section"}, "values": {"section": {"athletics": "sports"}, "interests": {"autos": "cars"}}}
CATALOGUE = Catalogue(
    {"acc": {(name, value): 1_000 for name, values in VALUES.items() for value in values}}, lexicon_of(ALIASES)
)


def offered(text, exact):
    found = [each for each in suggestions(CATALOGUE, text) if each.exact == exact]
    return [f"{each.name} {'not ' * each.excluded}{'/'.join(each.values)}" for each in found]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("United States", ["country us"]),
        ("country = USA", ["country us"]),
        ("Michigan or Ohio", ["state mi/oh"]),
        ("or", ["state or"]),
        ("mobile", ["device smartphone"]),
        ("desk athletics", ["section sports"]),
        ("news or views", ["section news or views"]),
        ("not mi, oh", ["state not mi/oh"]),
        ("state is not Ohio", ["state not oh"]),
        ("state != oh", ["state not oh"]),
        ("-mi", ["state not mi"]),
        ("not set", ["gender not set"]),
        ("autos or bikes", ["interests cars/bikes"]),
        ("interests:cars", ["interests cars"]),
        ("Georgia", ["country ge", "state ga"]),
        ("male", []),
        ("cars or ohio", []),
        ("state", []),
        ("not", []),
        ("", []),
    ],
)
def test_what_typed_words_name(text, named):
    assert offered(text, exact=True) == named


def test_the_beginning_of_any_spelling_finds_a_value():
    assert [offered(text, exact=False) for text in ("michi", "united st", "athl", "not ohi")] == [
        ["state mi"],
        ["country us"],
        ["section sports"],
        ["state not oh"],
    ]


def test_exclusions_and_sets_are_worded():
    targeting = {"interests:bikes|cars": "true", "tags:x": {"not": "true"}, "state": {"not": ["mi", "oh"]}, "a:b": "c"}
    assert audience(targeting) == "a:b = c, interests includes bikes or cars, state is not mi or oh, tags excludes x"
