"""What the rows of a group have in common: all that a lot can truthfully state about its profiles."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from operator import and_

import numpy as np
from scipy import sparse

from exchange.engine.arrays import Ints
from exchange.engine.targeting.respelling import own_spelling
from exchange.engine.targeting.statements import Statement, Term, is_plain
from exchange.engine.targeting.table import StatementTable

_Terms = dict[str, tuple[str, ...]]


def _group_counts(group: Ints, groups: int, matrix: sparse.csr_array) -> sparse.csr_array:
    """For each group of the rows of a boolean matrix, how many are set in each column."""
    entries = np.ones(len(group), np.int32), (group.astype(np.int32), np.arange(len(group), dtype=np.int32))
    return sparse.csr_array(entries, shape=(groups, len(group))) @ matrix


def shared_columns(group: Ints, groups: int, matrix: sparse.csr_array) -> list[list[int]]:
    """For each group of the rows of a boolean matrix, the columns in which all are set."""
    counts = _group_counts(group, groups, matrix)
    shared = counts.data == np.repeat(np.bincount(group, minlength=groups), np.diff(counts.indptr))
    columns, starts = counts.indices[shared].tolist(), np.cumsum(np.append(0, shared))[counts.indptr].tolist()
    return [columns[starts[row] : starts[row + 1]] for row in range(groups)]


def lot_statements(profiles: StatementTable, leaf: Ints, lots: int, goods: Sequence[Statement]) -> list[Statement]:
    """What each lot can state, in its publisher's spelling: enough to satisfy every good that all its profiles do."""
    lexicon = profiles.lexicon
    stated = _values_stated(profiles.as_read, leaf, lots, [lexicon.of_target(g) if lexicon else g for g in goods])
    named = [set(terms) for terms in stated]
    if lexicon:
        respell = own_spelling(profiles, lexicon)
        stated = [dict(map(respell, terms.items())) for terms in stated]
    for term in sorted({term for good in goods for term in good._terms if not is_plain(term)}):
        name, values = term
        meaning = lexicon.name(name) if lexicon else name
        failing = np.bincount(leaf[~profiles.satisfying(Statement((term,)))], minlength=lots)
        for lot in np.flatnonzero(failing == 0).tolist():
            if meaning not in named[lot]:
                earlier = next((n for n in stated[lot] if lexicon.name(n) == meaning), name) if lexicon else name
                stated[lot][earlier] = tuple(sorted({*stated[lot].get(earlier, ()), *values}))
    return [Statement(tuple(sorted(terms.items()))) for terms in stated]


def _values_stated(profiles: StatementTable, leaf: Ints, lots: int, goods: Sequence[Statement]) -> list[_Terms]:
    """Every value that a lot's profiles share, and the lists of their values that fit within a list of some good."""
    stated = [dict(profiles._terms[term] for term in terms) for terms in shared_columns(leaf, lots, profiles.matrix)]
    lists: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for good in goods:
        for name, values in good._terms:
            if len(values) > 1 and values[0]:
                lists[name].add(values)
    columns = defaultdict(list)
    for column, (name, _) in enumerate(profiles._terms):
        if name in lists:
            columns[name].append(column)
    sizes = np.bincount(leaf, minlength=lots)
    for name, own in columns.items():
        terms = [profiles._terms[column] for column in own]
        holders = _holders(terms, lists[name])
        counts = _group_counts(leaf, lots, profiles.matrix[:, own])
        for lot in np.flatnonzero((counts.sum(axis=1) == sizes) & (np.diff(counts.indptr) > 1)).tolist():
            present = counts.indices[counts.indptr[lot] : counts.indptr[lot + 1]].tolist()
            if reduce(and_, (holders[term] for term in present)):
                stated[lot][name] = tuple(sorted({value for term in present for value in terms[term][1]}))
    return stated


def _holders(terms: Sequence[Term], lists: set[tuple[str, ...]]) -> list[int]:
    """For each term, a bit for every list that holds all of its values."""
    bits: dict[str, int] = defaultdict(int)
    for position, values in enumerate(lists):
        for value in values:
            bits[value] |= 1 << position
    return [reduce(and_, (bits[value] for value in values)) for _, values in terms]
