"""Many statements in columnar form, so that matching costs array operations and not a loop."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray
from scipy import sparse

from exchange.engine.arrays import Ints, Mask
from exchange.engine.targeting.lexicon import Lexicon
from exchange.engine.targeting.statements import MEMBER, NOT, Fact, Statement, Term, is_plain, is_within, members_of


class StatementTable:
    """Row `i` is the statement made of all the columns that are set in row `i` of `matrix`.

    A row that is `logged` states all that was known of its impressions, so it lacks any member that it does not name.
    Any other is a lot, which may hold anything that it does not rule out. With no `lexicon`, words match as written.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        matrix: sparse.csr_array,
        logged: Mask | bool = False,
        lexicon: Lexicon | None = None,
    ) -> None:
        self._terms = tuple(terms)
        self.matrix = matrix
        self._logged: Mask = np.broadcast_to(logged, len(self))
        self.lexicon = lexicon
        self._known: dict[Term | Statement, NDArray[Any]] = {}
        self._known_bytes = 0

    @classmethod
    def of(cls, statements: Iterable[Statement]) -> "StatementTable":
        column_of: dict[Term, int] = {}
        columns: list[int] = []
        row_starts = [0]
        for statement in statements:
            columns += [column_of.setdefault(term, len(column_of)) for term in statement._terms]
            row_starts.append(len(columns))
        return cls._from_rows(list(column_of), np.array(columns, np.int32), np.array(row_starts, np.int32))

    @classmethod
    def concatenate(cls, tables: Sequence["StatementTable"]) -> "StatementTable":
        if len(tables) == 1:
            return tables[0]
        column_of: dict[Term, int] = {}
        columns, lengths = [np.zeros(0, np.int32)], [np.zeros(1, np.int32)]
        for table in tables:
            renumbered = np.array([column_of.setdefault(term, len(column_of)) for term in table._terms], np.int32)
            columns.append(renumbered[table.matrix.indices])
            lengths.append(np.diff(table.matrix.indptr))
        whole = cls._from_rows(list(column_of), np.concatenate(columns), np.concatenate(lengths).cumsum(dtype=np.int32))
        logged = np.concatenate([np.zeros(0, bool), *(table._logged for table in tables)])
        return cls(whole._terms, whole.matrix, logged, tables[0].lexicon if tables else None)

    @classmethod
    def of_facts(cls, facts: Iterable[Fact], matrix: sparse.csr_array) -> "StatementTable":
        """Logged profiles, with a fact for each column."""
        return cls([(name, (value,)) for name, value in facts], matrix, logged=True)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "StatementTable":
        """Only logged profiles are stored."""
        terms = [(name, tuple(values)) for name, values in orjson.loads(arrays["terms"].tobytes())]
        return cls._from_rows(terms, arrays["term_columns"], arrays["term_row_starts"], logged=True)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The table as members for `arrays.pack`."""
        terms = np.frombuffer(orjson.dumps(self._terms), np.uint8)
        return {"terms": terms, "term_columns": self.matrix.indices, "term_row_starts": self.matrix.indptr}

    @classmethod
    def _from_rows(
        cls, terms: Sequence[Term], columns: NDArray[Any], row_starts: NDArray[Any], logged: bool = False
    ) -> "StatementTable":
        shape = len(row_starts) - 1, len(terms)
        return cls(terms, sparse.csr_array((np.ones(len(columns), bool), columns, row_starts), shape=shape), logged)

    @cached_property
    def digest(self) -> bytes:
        """The same for tables that are laid out alike."""
        return hashlib.sha256(b"".join(array.tobytes() + b"|" for array in self.to_arrays().values())).digest()

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, row: int) -> Statement:
        start, end = self.matrix.indptr[row], self.matrix.indptr[row + 1]
        return Statement(tuple(sorted(self._terms[column] for column in self.matrix.indices[start:end].tolist())))

    def __iter__(self) -> Iterator[Statement]:
        return (self[row] for row in range(len(self)))

    def take(self, rows: Ints) -> "StatementTable":
        return StatementTable(self._terms, self.matrix[rows], self._logged[rows], self.lexicon)

    def read_with(self, lexicon: Lexicon) -> "StatementTable":
        return StatementTable(self._terms, self.matrix, self._logged, lexicon)

    @cached_property
    def as_read(self) -> "StatementTable":
        """The same rows in the lexicon's own spelling, to be matched word for word."""
        if (lexicon := self.lexicon) is None:
            return self
        if lexicon.reads_apart({name for name, _ in self._terms if lexicon.touches(name)}):
            terms = [lexicon.of_stock(Statement((t,)))._terms[0] if lexicon.touches(t[0]) else t for t in self._terms]
            if len(set(terms)) == len(terms):
                return StatementTable(terms, self.matrix, self._logged)
        return self.rewritten(lexicon.touches, lexicon.of_stock)

    def rewritten(self, chosen: Callable[[str], bool], rewrite: Callable[[Statement], Statement]) -> "StatementTable":
        """With `rewrite` applied to what each row says of the chosen attributes. It must name no others."""
        is_chosen = np.array([chosen(name) for name, _ in self._terms], bool)
        # A random 64-bit sum stands for a row's combination of those columns.
        salts = np.random.default_rng(0).integers(0, 1 << 64, len(is_chosen), np.uint64) * is_chosen
        _, examples, combination = np.unique(self.matrix @ salts, return_index=True, return_inverse=True)
        said, rest = (
            StatementTable([self._terms[k] for k in columns.tolist()], matrix[:, columns])
            for matrix, mask in ((self.matrix[examples], is_chosen), (self.matrix, ~is_chosen))
            for columns in [np.flatnonzero(mask)]
        )
        new = StatementTable.of(map(rewrite, said))
        matrix = sparse.hstack([rest.matrix, new.matrix[combination]], format="csr", dtype=bool)
        return StatementTable([*rest._terms, *new._terms], matrix, self._logged)

    def column(self, position: int) -> Statement:
        """What a column of `matrix` states of one attribute."""
        return Statement((self._terms[position],))

    @cached_property
    def lists_no_alternatives(self) -> bool:
        return all(len(values) == 1 for _, values in self._terms)

    @property
    def facts(self) -> list[Fact]:
        """What each column states, in a table of logged profiles, which list no alternatives."""
        return [(name, values[0]) for name, values in self._terms]

    def distinct(self) -> tuple["StatementTable", Ints]:
        """The distinct rows in the order of their statements, and the position among them of every row."""
        used = sorted(np.unique(self.matrix.indices).tolist(), key=self._terms.__getitem__)
        rank = np.zeros(len(self._terms), np.int32)
        rank[used] = np.arange(len(used))
        matrix = sparse.csr_array(
            (self.matrix.data, rank[self.matrix.indices], self.matrix.indptr), shape=(len(self), len(used))
        )
        matrix.sort_indices()
        text = matrix.indices.astype(">u4").tobytes()  # Big-endian bytes sort as the numbers do.
        keys = [text[4 * start : 4 * end] for start, end in pairwise(matrix.indptr.tolist())]
        position_of = {key: position for position, key in enumerate(sorted(set(keys)))}
        position = np.array([position_of[key] for key in keys], np.int64)
        rows = np.unique(position, return_index=True)[1]
        return StatementTable([self._terms[column] for column in used], matrix[rows], self._logged[rows]), position

    def stating(self, attribute: str) -> Mask:
        """Which rows say anything of `attribute`."""
        if self.lexicon:
            return self.as_read.stating(self.lexicon.name(attribute))
        stating: Mask = self.matrix @ np.array([name == attribute for name, _ in self._terms], bool)
        return stating

    def has_values_of(self, target: Statement) -> bool:
        """A quick test, without which no row can satisfy `target`."""
        if self.lexicon:
            return self.as_read.has_values_of(self.lexicon.of_target(target))
        known = self._columns_by_first_value
        return all(any((term[0], value) in known for value in term[1]) for term in filter(is_plain, target._terms))

    def might_satisfy(self, target: Statement) -> Mask:
        """Rows that cannot be told from the target: they list a wanted value, or no row has the attribute."""
        if self.lexicon:
            return self.as_read.might_satisfy(self.lexicon.of_target(target))
        possible = np.ones(len(self), bool)
        for name, allowed in target._terms:
            members = members_of((name, allowed))
            if members and not allowed[0]:
                possible &= ~self.satisfying(Statement(((name, (MEMBER,)),)))
            elif any(self.stating(each).any() for each in members or [name]):
                opposite = (NOT, *allowed) if allowed[0] else allowed[1:]
                names = members | {name}
                possible &= self.matrix @ np.array([n in names and not is_within(v, opposite) for n, v in self._terms])
        return possible

    def satisfying(self, target: Statement) -> Mask:
        """Which rows satisfy `target`."""
        return np.unpackbits(self._satisfying_bits(target), count=len(self)).view(bool)

    def rows_satisfying(self, target: Statement) -> NDArray[np.int32]:
        """Their positions, which are remembered and must not be changed."""
        if (rows := self._known.get(target)) is None:
            rows = self._remember(target, np.flatnonzero(self.satisfying(target)).astype(np.int32))
        return rows

    def incidence(self, targets: Sequence[Statement]) -> sparse.csr_array:
        """A boolean matrix with a row per target, set in the columns of the statements that satisfy it."""
        return incidence_of([self.rows_satisfying(target) for target in targets], len(self))

    def _satisfying_bits(self, target: Statement) -> NDArray[np.uint8]:
        if self.lexicon:
            return self.as_read._satisfying_bits(self.lexicon.of_target(target))
        bits = np.full((len(self) + 7) // 8, 255, np.uint8)
        for term in target._terms:
            bits &= self._term_bits(term)
        return bits

    def _term_bits(self, term: Term) -> NDArray[np.uint8]:
        if (bits := self._known.get(term)) is not None:
            return bits
        (name, values), known = term, self._columns_by_first_value
        if not is_plain(term) and (members := members_of(term)):
            return self._remember(term, self._with_any(members) if values[0] else self._with_none(members))
        if values[0]:
            columns = [column for value in values for column in known.get((name, value), ())]
            if not self.lists_no_alternatives:
                allowed = set(values)
                columns = [column for column in columns if allowed.issuperset(self._terms[column][1])]
        else:
            held, excluded = self._terms, set(values)
            columns = [
                column
                for column in self._columns_by_name.get(name, ())
                if (excluded.isdisjoint(held[column][1]) if held[column][1][0] else is_within(held[column][1], values))
            ]
        return self._remember(term, self._rows_in(columns))

    def _with_any(self, members: frozenset[str]) -> NDArray[np.uint8]:
        stated = self._columns_by_member
        columns = {k for member in members for k in stated.get((member, True), ())}
        return self._rows_in([k for k in columns if members_of(self._terms[k]) <= members])

    def _with_none(self, members: frozenset[str]) -> NDArray[np.uint8]:
        ruled_out = [self._rows_in(self._ruling_out(member)) for member in members]
        bits: NDArray[np.uint8] = (np.packbits(self._logged) & ~self._with_any(members)) | np.bitwise_and.reduce(
            ruled_out
        )
        return bits

    def _ruling_out(self, member: str) -> list[int]:
        otherwise = [k for k in self._columns_by_name.get(member, ()) if is_within(self._terms[k][1], (NOT, MEMBER))]
        return [*self._columns_by_member.get((member, False), ()), *otherwise]

    def _rows_in(self, columns: list[int]) -> NDArray[np.uint8]:
        if len(columns) > _FEW_COLUMNS and self._column_bits is not None:
            bits: NDArray[np.uint8] = np.bitwise_or.reduce(self._column_bits[columns])
            return bits
        mask, by_column = np.zeros(len(self), bool), self._by_column
        for column in columns:
            mask[by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]] = True
        return np.packbits(mask)

    def _remember(self, key: Term | Statement, found: NDArray[Any]) -> NDArray[Any]:
        self._known_bytes += found.nbytes + _KEY_BYTES
        if self._known_bytes > _MAX_CACHE_BYTES:
            self._known, self._known_bytes = {}, 0
        found.flags.writeable = False
        self._known[key] = found
        return found

    @cached_property
    def _column_bits(self) -> NDArray[np.uint8] | None:
        """Each column's rows, a bit for each. None where that would be too large."""
        if len(self._terms) * len(self) > 8 * _MAX_COLUMN_BYTES:
            return None
        bits, (rows, columns) = np.zeros((len(self._terms), (len(self) + 7) // 8), np.uint8), self.matrix.nonzero()
        np.bitwise_or.at(bits, (columns, rows // 8), (128 >> rows % 8).astype(np.uint8))
        return bits

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.matrix.tocsc()

    @cached_property
    def _columns_by_first_value(self) -> dict[tuple[str, str], list[int]]:
        columns = defaultdict(list)
        for column, (name, values) in enumerate(self._terms):
            columns[name, values[0]].append(column)
        return columns

    @cached_property
    def _columns_by_name(self) -> dict[str, list[int]]:
        columns = defaultdict(list)
        for column, (name, _) in enumerate(self._terms):
            columns[name].append(column)
        return columns

    @cached_property
    def _columns_by_member(self) -> dict[tuple[str, bool], list[int]]:
        """By a member that a column names, and whether as present."""
        columns = defaultdict(list)
        for column, term in enumerate(self._terms):
            for member in members_of(term):
                columns[member, bool(term[1][0])].append(column)
        return columns


def incidence_of(matches: Sequence[NDArray[Any]], width: int) -> sparse.csr_array:
    columns = np.concatenate([np.zeros(0, np.int32), *matches])
    row_starts = np.cumsum([0, *map(len, matches)])
    return sparse.csr_array((np.ones(len(columns), bool), columns, row_starts), shape=(len(matches), width))


# Tables live long in a server and users choose the terms, so the cache of matches is bounded.
_MAX_CACHE_BYTES = 96 << 20
_KEY_BYTES = 4_096
_MAX_COLUMN_BYTES = 16 << 20
_FEW_COLUMNS = 4
