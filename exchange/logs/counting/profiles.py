"""From each cell's raw values to distinct profiles in the exchange's vocabulary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from exchange.engine.arrays import Ints
from exchange.engine.documents import shown
from exchange.engine.targeting.statements import MAX_TERMS, MEMBER, Fact, Statement
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.logs.columns.attributes import Attribute, check_distinct
from exchange.logs.limits import MAX_PROFILE_TERMS
from exchange.logs.table import Notes
from exchange.logs.vocabulary import Vocabulary

_BLOCK_ROWS = 200_000


@dataclass(frozen=True)
class Coded:
    """One attribute in every cell: `statements[codes[cell]]` is what the cell's value states."""

    statements: list[tuple[Fact, ...]]
    codes: NDArray[np.unsignedinteger[Any]]


def translate(
    attribute: Attribute, values: Sequence[str], codes: NDArray[Any], vocabulary: Vocabulary, notes: Notes
) -> Coded:
    """`codes` are positions in `values`. Spellings that state the same come to share a code."""
    repeated: set[str] = set()

    def facts(value: str) -> tuple[Fact, ...]:
        if attribute.keys is None:
            return tuple(vocabulary.facts(attribute.name, value))
        pairs = vocabulary.pairs(value)
        repeated.update(key for key, held in pairs.items() if isinstance(held, list) and not vocabulary.is_set(key))
        return tuple(sorted(fact for key, held in pairs.items() for fact in vocabulary.facts(key, held)))

    stated = [facts(value) for value in values]
    statements = sorted(set(stated))
    distinct = {fact for statement in statements for fact in statement}
    per_name = Counter(name.partition(":")[0] if held == MEMBER else name for name, held in distinct)
    for name, count in per_name.items():
        check_distinct(name, count)
    if max(map(len, statements), default=0) > MAX_TERMS // 2:
        raise InvalidInput(
            f"has a set of more than the limit of {MAX_TERMS // 2:,} members", f"column {attribute.name}"
        )
    if repeated:
        listed = ", ".join(map(shown, sorted(repeated)[:10]))
        notes.warnings.append(f"Some rows have several values for {listed}; list such keys in `set_columns`.")
    for name, word in sorted(distinct):
        if word[-1] in ".,;" and (name, word[:-1]) in distinct:
            notes.warnings.append(f"{shown(name)} has both {shown(word)} and {shown(word[:-1])}; see `map_values`.")
            break
    code_of = {statement: code for code, statement in enumerate(statements)}
    renumbered = np.array([code_of[statement] for statement in stated], np.min_scalar_type(len(statements)))
    return Coded(statements, renumbered[codes])


def distinct_profiles(attributes: Sequence[Coded], cells: int) -> tuple[StatementTable, Ints]:
    """The profiles, in an order that does not depend on the file's, and the profile of each cell."""
    key, radix = np.zeros(cells, np.int64), 1
    for coded in attributes:
        if radix * len(coded.statements) >= 2**62:
            distinct, key = np.unique(key, return_inverse=True)
            radix = len(distinct)
        key *= len(coded.statements)
        key += coded.codes
        radix *= len(coded.statements)
    distinct, profile = np.unique(key, return_inverse=True)
    examples = np.zeros(len(distinct), np.int64)
    examples[profile] = np.arange(cells)
    return _table(attributes, examples), profile


def _table(attributes: Sequence[Coded], cells: Ints) -> StatementTable:
    tables = [StatementTable.of(Statement.of(dict(facts)) for facts in coded.statements) for coded in attributes]
    facts = [fact for table in tables for fact in table.facts]
    if len(set(facts)) < len(facts):
        raise InvalidInput("a column has the name of a member of another column's set; `rename` it")
    lengths = np.zeros(len(cells) + 1, np.int64)
    for coded, table in zip(attributes, tables, strict=True):
        lengths[1:] += np.diff(table.matrix.indptr)[coded.codes[cells]]
    if lengths.sum() > MAX_PROFILE_TERMS:
        raise InvalidInput(
            f"the log's distinct combinations hold more than the limit of {MAX_PROFILE_TERMS:,} values; "
            "list fewer `attributes`"
        )
    starts = lengths.cumsum(dtype=np.int32)
    columns = np.zeros(starts[-1], np.int32)
    for first in range(0, len(cells) if attributes else 0, _BLOCK_ROWS):
        block = cells[first : first + _BLOCK_ROWS]
        parts = [table.matrix[coded.codes[block]] for coded, table in zip(attributes, tables, strict=True)]
        columns[starts[first] : starts[first + len(block)]] = sparse.hstack(parts, format="csr").indices
    matrix = sparse.csr_array((np.ones(len(columns), bool), columns, starts), shape=(len(cells), len(facts)))
    return StatementTable.of_facts(facts, matrix)
