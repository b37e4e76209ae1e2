"""A period's stock as rows that can each have one worth: every publisher's profiles, in each span of days."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from exchange.engine.arrays import Ints, Mask
from exchange.engine.targeting.scope import Flight, audience_of, flight_of, is_scoped, may_use
from exchange.engine.targeting.statements import Statement
from exchange.engine.targeting.table import StatementTable, incidence_of


@dataclass(frozen=True, eq=False)
class StockRows:
    """Rows run span by span, and within a span publisher by publisher. With no flights there is one span."""

    profiles: StatementTable
    profile_counts: Sequence[int]
    """By publisher."""
    publisher_ids: Sequence[str] = ()
    spans: tuple[Flight, ...] = ()
    """None are needed where no statement has a flight."""

    def __len__(self) -> int:
        return self.span_count * len(self.profiles)

    @property
    def span_count(self) -> int:
        return max(len(self.spans), 1)

    def cut_for(self, statements: Iterable[Statement]) -> "StockRows":
        """With a span beginning wherever one of their flights begins or has just ended."""
        if not (flights := {flight for flight in map(flight_of, statements) if flight}):
            return self
        day = timedelta(1)
        cuts = sorted({edge for each in (*self.spans, *flights) for edge in (each.starts_on, each.ends_on + day)})
        spans = tuple(Flight(first, end - day) for first, end in pairwise(cuts))
        return self if spans == self.spans else replace(self, spans=spans)

    def is_cut_for(self, target: Statement) -> bool:
        return self.cut_for([target]) is self

    def satisfying(self, target: Statement) -> Mask:
        """A span counts if any of its days is in the target's flight."""
        if not is_scoped(target):
            return self.in_every_span(self.profiles.satisfying(target))
        allowed = np.repeat(np.array([may_use(target, name) for name in self.publisher_ids], bool), self.profile_counts)
        return np.outer(self._running(target), self.profiles.satisfying(audience_of(target)) & allowed).ravel()

    def rows_satisfying(self, target: Statement) -> NDArray[Any]:
        rows: NDArray[Any] = self.profiles.rows_satisfying(audience_of(target))
        if self.span_count == 1 and not is_scoped(target):
            return rows
        allowed = np.array([may_use(target, name) for name in self.publisher_ids], bool)
        if not allowed.all():
            rows = rows[allowed[np.searchsorted(np.cumsum(self.profile_counts), rows, side="right")]]
        return np.ravel(np.flatnonzero(self._running(target))[:, None] * len(self.profiles) + rows)

    def incidence(self, targets: Sequence[Statement]) -> sparse.csr_array:
        return incidence_of([self.rows_satisfying(target) for target in targets], len(self))

    def in_every_span(self, by_profile: NDArray[Any]) -> NDArray[Any]:
        return by_profile if self.span_count == 1 else np.tile(by_profile, self.span_count)

    def taken_from(self, coarser: "StockRows", by_row: Ints) -> Ints:
        """Values of rows with fewer cuts, for each of ours."""
        firsts = [span.starts_on for span in coarser.spans]
        parents = [bisect_right(firsts, span.starts_on) - 1 for span in self.spans]
        return by_row.reshape(coarser.span_count, len(self.profiles))[parents].ravel()

    def by_publisher(self, by_row: NDArray[Any]) -> list[NDArray[Any]]:
        """For each publisher, a matrix of spans by its profiles."""
        ends = np.cumsum(self.profile_counts, dtype=int)
        return np.split(by_row.reshape(self.span_count, len(self.profiles)), ends, axis=1)[:-1]

    def joined(self, by_publisher: Iterable[Ints]) -> Ints:
        """The reverse of `by_publisher`."""
        return np.concatenate([np.zeros((self.span_count, 0), np.int64), *by_publisher], axis=1).ravel()

    def _running(self, target: Statement) -> Mask:
        flight = flight_of(target)
        return np.array([flight.meets(span) for span in self.spans]) if flight else np.ones(self.span_count, bool)


def runs_of(open_spans: Mask) -> Ints:
    """For each span, the number of the unbroken run of open spans that it is in, or -1."""
    begins = open_spans & ~np.append(False, open_spans[:-1])
    return np.where(open_spans, begins.cumsum() - 1, -1)


def flight_of_run(spans: Sequence[Flight], runs: Ints, run: int) -> Flight:
    first, last = np.flatnonzero(runs == run)[[0, -1]].tolist()
    return Flight(spans[first].starts_on, spans[last].ends_on)
