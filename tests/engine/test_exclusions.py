"""Exclusions and sets, against their meaning: every impression that stock may hold is one that the target allows."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import check_market
from exchange.engine.targeting.common import lot_statements
from exchange.engine.targeting.lexicon import USUAL
from exchange.engine.targeting.matcher import Matcher
from exchange.engine.targeting.respelling import word_for_word
from exchange.engine.targeting.statements import (
    all_of,
    parse_statement,
    statement_from_key,
    statement_json,
    statement_key,
)
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput

# No statement names w, so it stands for every other value.
IMPRESSIONS = [
    {name: value for name, value in zip(["a", "b", "s:1", "s:2", "s:3"], values, strict=True) if value}
    for values in product([None, *"xyzw"], [None, *"xw"], *[[None, "true"]] * 3)
]


def values(words):
    listed = st.lists(st.sampled_from(words), min_size=1)
    return listed | listed.map(lambda excluded: {"not": excluded})


documents = st.fixed_dictionaries(
    {},
    optional={"a": values("xyz"), "b": values("x")}
    | {name: values(["true"]) for name in ("s:1", "s:2", "s:1|2", "s:2|3")},
)


def allows(document, impression):
    for name, wanted in document.items():
        excluding = isinstance(wanted, dict)
        if name.startswith("s:"):
            holds = any(f"s:{member}" in impression for member in name[2:].split("|")) != excluding
        else:
            holds = name in impression and (impression[name] in (wanted["not"] if excluding else wanted)) != excluding
        if not holds:
            return False
    return True


def logged(impressions):
    table = StatementTable.of(map(parse_statement, impressions))
    return StatementTable.of_facts(table.facts, table.matrix).read_with(USUAL)


@given(st.lists(documents, max_size=5))
def test_logged_profiles_and_live_impressions_match_alike(targets):
    statements, table = list(map(parse_statement, targets)), logged(IMPRESSIONS)
    expected = np.array([[allows(target, impression) for target in targets] for impression in IMPRESSIONS])
    assert np.array_equal(table.incidence(statements).toarray().T, expected.reshape(len(IMPRESSIONS), -1))
    matcher = Matcher(statements)
    for impression, row in zip(IMPRESSIONS, expected, strict=True):
        assert matcher.positions(matcher.match(parse_statement(impression))[0]).tolist() == np.flatnonzero(row).tolist()


@given(documents, documents)
def test_a_lot_satisfies_only_what_all_its_impressions_do_and_at_least_what_the_checker_says(lot, target):
    found = StatementTable.of([parse_statement(lot)]).satisfying(parse_statement(target))[0]
    assert not found or all(allows(target, impression) for impression in IMPRESSIONS if allows(lot, impression))
    assert found or not len(check_market.matcher([lot])(target))


@given(documents, documents)
def test_combined_statements_allow_what_both_do(first, second):
    both = all_of(map(parse_statement, [first, second]))
    if all(isinstance(first[n], dict) == isinstance(second[n], dict) for n in first.keys() & second if ":" in n):
        assert logged(IMPRESSIONS).satisfying(both).tolist() == [
            allows(first, i) and allows(second, i) for i in IMPRESSIONS
        ]
    assert statement_from_key(statement_key(both)) == both


@given(st.lists(st.lists(st.sampled_from(IMPRESSIONS), min_size=1, max_size=4), min_size=1), st.lists(documents))
def test_a_lot_states_just_the_goods_that_all_its_profiles_satisfy(groups, goods):
    leaf, statements = np.repeat(np.arange(len(groups)), list(map(len, groups))), list(map(parse_statement, goods))
    lots = lot_statements(logged([profile for group in groups for profile in group]), leaf, len(groups), statements)
    lots, spell = word_for_word(lots, statements, USUAL)
    satisfying = check_market.matcher(list(map(statement_json, lots)))
    for good, statement in zip(goods, statements, strict=True):
        expected = [k for k, group in enumerate(groups) if all(allows(good, profile) for profile in group)]
        assert satisfying(statement_json(spell(statement))).tolist() == expected
        assert StatementTable.of(lots).rows_satisfying(spell(statement)).tolist() == expected


@pytest.mark.parametrize("value", [{"not": []}, {"not": None}, {"not": {"not": "x"}}, {"not": "x", "or": "y"}, {}])
def test_a_malformed_exclusion_is_refused_with_its_place(value):
    with pytest.raises(InvalidInput, match=r"^targeting\.state"):
        parse_statement({"state": value})
