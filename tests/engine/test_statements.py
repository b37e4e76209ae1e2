import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exchange.engine.arrays import pack, unpack
from exchange.engine.targeting.statements import fold, parse_statement, statement_from_key, statement_key
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from tests.support.statements import satisfies

statements = st.dictionaries(st.sampled_from("abc"), st.lists(st.sampled_from("xyz"), min_size=1)).map(parse_statement)


@pytest.mark.parametrize(
    ("held", "wanted", "expected"),
    [
        ({"state": "mi", "income": "high"}, {"state": "mi"}, True),
        ({"state": "mi"}, {}, True),
        ({}, {"state": "mi"}, False),
        ({"state": "mi"}, {"state": ["mi", "oh"]}, True),
        ({"state": ["mi", "oh"]}, {"state": "mi"}, False),
        ({" STATE ": "Ｍｉ"}, {"state": "mi"}, True),
        ({"site": 349}, {"site": "349"}, True),
        ({"tag:1": True}, {"tag:1": "true"}, True),
    ],
)
def test_satisfaction(held, wanted, expected):
    assert satisfies(parse_statement(held), parse_statement(wanted)) is expected


@pytest.mark.parametrize(
    "document",
    [[], {"a": None}, {"a": []}, {"a": " "}, {"a": {"b": 1}}, {"a": "x", "A": "y"}, {"a": "\0"}, {"a": "\ud800"}],
)
def test_malformed_statements_are_refused_with_their_place(document):
    with pytest.raises(InvalidInput, match=r"^goods\[2\]"):
        parse_statement(document, "goods[2]")


@given(st.text())
def test_folding_twice_changes_nothing(text):
    assert fold(fold(text)) == fold(text)


@given(statements)
def test_a_key_gives_its_statement_back(statement):
    assert statement_from_key(statement_key(statement)) == statement


@given(st.lists(statements), st.lists(statements), st.lists(statements))
def test_a_table_agrees_with_the_definition(first, second, targets):
    joined = StatementTable.concatenate([StatementTable.of(first), StatementTable.of(second)])
    table = StatementTable.from_arrays(unpack(pack({}, joined.to_arrays()))[1])
    expected = [[satisfies(row, target) for row in first + second] for target in targets]
    assert list(table) == first + second
    assert np.array_equal(table.incidence(targets).toarray(), np.reshape(expected, (len(targets), len(table))))
