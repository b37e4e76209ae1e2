import pycountry
import pytest

from exchange.engine.targeting.labels import Labels
from exchange.engine.targeting.lexicon import USUAL, lexicon_of
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable


def matches(stock, target, lexicon=USUAL):
    """As stock is sold, which must be as it is served."""
    stock, target = parse_statement(stock), parse_statement(target)
    sold = bool(StatementTable.of([stock]).read_with(lexicon).satisfying(target)[0])
    assert bool(Matcher([lexicon.of_target(target)]).match(lexicon.of_stock(stock))[0]) == sold
    return sold


@pytest.mark.parametrize(
    ("attribute", "spellings"),
    [
        ("country", ["US", "USA", "U.S.A.", "840", "United States", "the United States of America"]),
        ("Country code", ["GB", "GBR", "UK", "United Kingdom"]),
        ("geo.country", ["NA", "NAM", "Namibia"]),
        ("country", ["CI", "Côte d’Ivoire", "Cote d'Ivoire", "Ivory Coast"]),
        ("country", ["KN", "St. Kitts & Nevis", "Saint Kitts and Nevis"]),
        ("state", ["MI", "US-MI", "Michigan"]),
        ("state", ["GA", "us_ga", "Georgia"]),
        ("region", ["QC", "CA-QC", "Québec"]),
        ("region", ["DE-BY", "Bayern", "Bavaria"]),
        ("Device category", ["mobile", "Phone", "Smartphone", "smart phone"]),
        ("device_type", ["tv", "CTV", "Connected TV"]),
    ],
)
def test_the_usual_spellings_match_one_another(attribute, spellings):
    for held in spellings:
        for wanted in spellings:
            assert matches({attribute: held}, {attribute: wanted}), (held, wanted)
            assert not matches({attribute: held}, {attribute: {"not": wanted}}), (held, wanted)


@pytest.mark.parametrize(
    ("stock", "target", "expected"),
    [
        ({"country": "CA"}, {"country": "United States"}, False),
        ({"country": "Niger"}, {"country": "Nigeria"}, False),
        ({"country": "ZZ"}, {"country": {"not": "US"}}, False),
        ({"state": "Unknown"}, {"state": {"not": "mi"}}, False),
        ({"country": "ZZ"}, {"country": "zz"}, True),
        ({"section": "us"}, {"section": "usa"}, False),
        ({"device": "tablet"}, {"device": "mobile"}, False),
        ({"country": "AU", "region": "WA"}, {"region": "Washington"}, False),
        ({"country": "AU", "region": "WA"}, {"region": "Western Australia"}, True),
        ({"country": "AU", "region": "WA"}, {"region": "WA"}, True),
        ({"country": "DEU", "region": "BY"}, {"region": "Bavaria"}, True),
        ({"country": "Italy", "region": "MI"}, {"region": {"not": "Michigan"}}, True),
        ({"country": "US", "region": "midwest"}, {"region": "Midwest"}, True),
    ],
)
def test_different_places_stay_apart(stock, target, expected):
    assert matches(stock, target) is expected


def test_every_country_is_one_place_and_no_two_are():
    def read(word):
        return USUAL.of_stock(parse_statement({"country": word}))

    places = [{read(c.alpha_2), read(c.alpha_3), read(c.name), read(c.numeric)} for c in pycountry.countries]
    assert {len(place) for place in places} == {1} and len(set().union(*places)) == len(places)


def test_a_region_always_matches_its_own_spelling_and_its_code():
    for region in pycountry.subdivisions:
        for word in region.name, region.code[3:], region.code:
            for context in {}, {"country": region.country_code}, {"country": "fr"}:
                held = USUAL.of_stock(parse_statement({"region": word, **context})).named_values["region"][0]
                assert held in USUAL.of_target(parse_statement({"region": word})).named_values["region"], word
        held = USUAL.of_stock(parse_statement({"region": region.code[3:], "country": region.country_code}))
        assert held.named_values["region"] == (region.code.lower(),)


def test_aliases_join_names_values_and_members():
    lexicon = lexicon_of(
        {
            "names": {"land_x": "country", "likes": "interests"},
            "values": {"country": {"america": "us"}, "interests": {"autos": "cars"}},
        }
    )
    assert matches({"land_x": "America"}, {"country": "USA"}, lexicon)
    assert matches({"country": "USA"}, {"land_x": "america"}, lexicon)
    assert matches({"likes:autos": True}, {"interests:bikes|cars": True}, lexicon)
    assert not matches({"land_x": "us", "country": "ca"}, {"country": "us"}, lexicon)
    assert not matches({"land_x": "America"}, {"country": "USA"})


def test_a_label_is_added_beside_its_id_unless_the_stock_says_otherwise():
    labels = Labels([{"attribute": "geo_id", "name": "country", "values": {"187": "united states"}}])
    stock = [{"geo_id": 187, "site": "a"}, {"geo_id": 5}, {"geo_id": 187, "country": "ca"}, {"site": "a"}]
    table = labels.added_to_table(StatementTable.of(map(parse_statement, stock))).read_with(USUAL)
    assert table.satisfying(parse_statement({"country": "USA", "site": "a"})).tolist() == [True, False, False, False]
    assert table.satisfying(parse_statement({"geo_id": 187})).tolist() == [True, False, True, False]
