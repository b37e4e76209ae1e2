"""Many statements in columnar form, so that matching costs array operations and not a loop."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray
from scipy import sparse

from exchange.engine.arrays import Ints, Mask
from exchange.engine.targeting.statements import Statement, Term


class StatementTable:
    """Row `i` is the statement made of the `terms` whose columns are set in row `i` of `matrix`."""

    def __init__(self, terms: Sequence[Term], matrix: sparse.csr_array) -> None:
        self.terms = tuple(terms)
        self.matrix = matrix

    @classmethod
    def of(cls, statements: Iterable[Statement]) -> "StatementTable":
        column_of: dict[Term, int] = {}
        columns: list[int] = []
        row_starts = [0]
        for statement in statements:
            columns += [column_of.setdefault(term, len(column_of)) for term in statement]
            row_starts.append(len(columns))
        return cls._from_rows(list(column_of), np.array(columns, np.int32), np.array(row_starts, np.int32))

    @classmethod
    def concatenate(cls, tables: Sequence["StatementTable"]) -> "StatementTable":
        column_of: dict[Term, int] = {}
        columns, lengths = [np.zeros(0, np.int32)], [np.zeros(1, np.int32)]
        for table in tables:
            renumbered = np.array([column_of.setdefault(term, len(column_of)) for term in table.terms], np.int32)
            columns.append(renumbered[table.matrix.indices])
            lengths.append(np.diff(table.matrix.indptr))
        return cls._from_rows(list(column_of), np.concatenate(columns), np.concatenate(lengths).cumsum(dtype=np.int32))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "StatementTable":
        terms = [(name, tuple(values)) for name, values in orjson.loads(arrays["terms"].tobytes())]
        return cls._from_rows(terms, arrays["term_columns"], arrays["term_row_starts"])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The table as members for `arrays.pack`."""
        terms = np.frombuffer(orjson.dumps(self.terms), np.uint8)
        return {"terms": terms, "term_columns": self.matrix.indices, "term_row_starts": self.matrix.indptr}

    @classmethod
    def _from_rows(cls, terms: Sequence[Term], columns: NDArray[Any], row_starts: NDArray[Any]) -> "StatementTable":
        shape = len(row_starts) - 1, len(terms)
        return cls(terms, sparse.csr_array((np.ones(len(columns), bool), columns, row_starts), shape=shape))

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, row: int) -> Statement:
        start, end = self.matrix.indptr[row], self.matrix.indptr[row + 1]
        return tuple(sorted(self.terms[column] for column in self.matrix.indices[start:end].tolist()))

    def __iter__(self) -> Iterator[Statement]:
        return (self[row] for row in range(len(self)))

    def take(self, rows: Ints) -> "StatementTable":
        return StatementTable(self.terms, self.matrix[rows])

    def satisfying(self, target: Statement) -> Mask:
        """Which rows satisfy `target`."""
        return np.unpackbits(self._satisfying_bits(target), count=len(self)).view(bool)

    def incidence(self, targets: Sequence[Statement]) -> sparse.csr_array:
        """A boolean matrix with a row per target, set in the columns of the statements that satisfy it."""
        matches = [np.flatnonzero(self.satisfying(target)).astype(np.int32) for target in targets]
        columns = np.concatenate([np.zeros(0, np.int32), *matches])
        row_starts = np.cumsum([0, *map(len, matches)])
        return sparse.csr_array((np.ones(len(columns), bool), columns, row_starts), shape=(len(targets), len(self)))

    def _satisfying_bits(self, target: Statement) -> NDArray[np.uint8]:
        bits = np.full((len(self) + 7) // 8, 255, np.uint8)
        for term in target:
            bits &= self._term_bits(term)
        return bits

    def _term_bits(self, term: Term) -> NDArray[np.uint8]:
        if (bits := self._known_terms.get(term)) is None:
            name, allowed = term[0], set(term[1])
            mask = np.zeros(len(self), bool)
            by_column = self._by_column
            for value in allowed:
                for column in self._columns_by_first_value.get((name, value), ()):
                    if allowed.issuperset(self.terms[column][1]):
                        mask[by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]] = True
            bits = np.packbits(mask)
            if len(self._known_terms) * (len(bits) + _TERM_OVERHEAD_BYTES) > _MAX_CACHE_BYTES:
                self._known_terms.clear()
            self._known_terms[term] = bits
        return bits

    @cached_property
    def _known_terms(self) -> dict[Term, NDArray[np.uint8]]:
        return {}

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.matrix.tocsc()

    @cached_property
    def _columns_by_first_value(self) -> dict[tuple[str, str], list[int]]:
        columns = defaultdict(list)
        for column, (name, values) in enumerate(self.terms):
            columns[name, values[0]].append(column)
        return columns


# Tables live long in a server and users choose the terms, so the cache of matches is bounded.
_MAX_CACHE_BYTES = 32 << 20
_TERM_OVERHEAD_BYTES = 4_096
