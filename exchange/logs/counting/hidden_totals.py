"""Totals and subtotals that only their sums give away, because their labels could also be values."""

import re
from collections.abc import Sequence

from exchange.logs.columns.amounts import is_numeric
from exchange.logs.database import literal
from exchange.logs.formats.odd_rows import TOTAL_LABEL
from exchange.logs.table import Column
from exchange.logs.vocabulary import MISSING

_LABEL = rf"[(\[]?(all|alle|tous|todos|any|overall|summary|total)([ _:-].*)?[)\]]?|\*|{TOTAL_LABEL.pattern}"
_LABELLED, _BLANK, _NAMED = "L", "B", "."


def may_mark_totals(column: Column) -> bool:
    words = {value.lower() for value in column.sample}
    return any(re.fullmatch(_LABEL, word) for word in words) or (bool(words & MISSING) and not is_numeric(column))


def shape_sql(values: Sequence[str]) -> str:
    """A letter for each of a row's `values`: a label such as All, a blank, or a name. Totals of one level share it."""
    blanks = ", ".join(map(literal, sorted(MISSING - {"na"})))
    words = [f"lower(trim(coalesce(CAST({value} AS VARCHAR), '')))" for value in values]
    letters = [
        f"CASE WHEN {word} IN ({blanks}) THEN '{_BLANK}' "
        f"WHEN regexp_full_match({word}, {literal(_LABEL)}) THEN '{_LABELLED}' ELSE '{_NAMED}' END"
        for word in words
    ]
    return f"concat({', '.join(letters)})" if letters else "''"


def shapes_of_totals(sums: Sequence[tuple[str, bool, float, float]]) -> list[str]:
    """The shapes whose rows each add up to all the rows that are left.

    `sums` has a shape, whether its rows count as things stand, their number and their impressions.
    """
    levels: dict[float, list[tuple[str, bool, float]]] = {}
    for shape, counts, rows, impressions in sums:
        if impressions and shape.strip(_NAMED):
            levels.setdefault(impressions, []).append((shape, counts, rows))
    all_rows = sum(rows for _, counts, rows, _ in sums if counts)
    all_impressions = sum(impressions for _, counts, _, impressions in sums if counts)
    for impressions, level in sorted(levels.items(), reverse=True):
        # If every row has a blank or says All in some column, the detail itself is among these.
        if impressions * sum(counts for _, counts, _ in level) == all_impressions:
            level.remove(max(level, key=lambda it: (it[1], it[2], it[0].count(_NAMED))))
        taken = [rows for _, counts, rows in level if counts]
        # One unknown row may well equal one known row. A sum has fewer rows than what it sums.
        are_sums = all(_LABELLED in shape or rows < all_rows - sum(taken) for shape, _, rows in level)
        if level and are_sums and impressions * (len(taken) + 1) == all_impressions:
            return [shape for shape, _, _ in level]
    return []
