"""Rows of a report that are not data: blanks, totals, notes and repeats of the header."""

import re

import numpy as np

from exchange.engine.arrays import Ints
from exchange.engine.targeting.statements import fold
from exchange.logs import names
from exchange.logs.formats.layout import Layout
from exchange.logs.limits import SHOWN_ROWS
from exchange.logs.spellings import spelling_of
from exchange.logs.table import Notes
from exchange.logs.vocabulary import MISSING

TOTAL_ROWS = "totals"
TOTAL_LABEL = re.compile(
    r"\W*((grand|sub|report|overall)[ -]?)?(totals?|totaal|totale|totaux|totalt|sum|summe|summa|gesamt|gesamtsumme"
    r"|gesamtergebnis|insgesamt|zwischensumme|razem|итого|всего|合計|合计|总计|総計)"
    r"( g[eé]n[eé]ral)?(\W*|( for |:| ?\().*)"
)
_STATISTIC = re.compile(r"(daily )?(average|avg|mean|median|min(imum)?|max(imum)?)\W*")
_RULE = re.compile(r"[-=_*+`: ]*|```\w+")
_NOTE = re.compile(r"#|//|[^\W\d].*[ :]|[(*©]")


class OddRows:
    def __init__(self, layout: Layout, has_counts: bool, notes: Notes) -> None:
        self._names = [fold(name) for name in layout.names]
        self._has_counts, self._notes = has_counts, notes
        # An advertiser may be called Total.
        self._label_columns = [at for at, name in enumerate(layout.names) if name not in names.DEMAND_SIDE]
        mark, blanks = layout.delimiter, [""] * len(layout.names)
        self._openings = [
            mark.join(f"{quote}{cell}{quote}" for cell in row).encode()
            for row in (layout.names[:3], blanks)
            for quote in ("", '"')
        ]
        self._labels = {b"otal", b"OTAL"} if has_counts else set()
        self.total_rows: list[list[str]] = []
        self.total_lines: list[int] = []
        self._below_total = 0

    def suspects(self, block: bytes, starts: Ints) -> list[int]:
        """Which of the lines that begin at `starts` may be odd, by signs that can be sought in bulk."""
        text, found = np.frombuffer(block, np.uint8), []
        for opening in filter(None, self._openings):
            places = starts[starts <= len(text) - len(opening)]
            for at, byte in enumerate(opening):
                if not len(places := places[text[places + at] == byte]):
                    break
            found.append(places)
        for label in self._labels:
            places = np.flatnonzero((text[:-1] == label[0]) & (text[1:] == label[1]))
            places = places[places <= len(text) - len(label)]
            for at, byte in enumerate(label[2:], 2):
                places = places[text[places + at] == byte]
            found.append(places)
        return [int(line) - 1 for line in np.searchsorted(starts, np.concatenate(found), "right")]

    def set_aside(self, cells: list[str], fits: bool, line: int, is_footer: bool) -> bool:
        """Whether the row is an odd one. A footer is near the end and set off from the data."""
        words = [cell.strip().lower() for cell in cells]
        filled = [word for word in words if word]
        if not filled or (len(filled[0]) > 2 and all(map(_RULE.fullmatch, filled))):
            return True
        if fold(words[-1]) in self._names and [fold(w.lstrip("\ufeff")) for w in filled] == [
            *filter(None, self._names)
        ]:
            self._notes.skipped["repeated headers"] += 1
        elif (label := self._total_label(words)) is not None:
            self._notes.skipped[TOTAL_ROWS] += 1
            self._below_total = line + 1
            if len(self.total_lines) < SHOWN_ROWS:
                self.total_lines.append(line)
                self.total_rows.append(cells)
                if self._has_counts and not re.search("otal|OTAL", cells[label]):
                    self._labels.add(cells[label].strip().encode()[:12])
        elif line == self._below_total and _STATISTIC.fullmatch(words[0]):
            self._notes.skipped["notes"] += 1
            self._below_total += 1
        elif (not fits and words[0].startswith("#")) or (is_footer and self._is_note(words, len(filled), fits)):
            self._notes.skipped["notes"] += 1
        else:
            return False
        return True

    def _total_label(self, words: list[str]) -> int | None:
        if not self._has_counts:
            # With a row to an impression, a total is a label and nothing but figures after it.
            is_figures = all(word in MISSING or not word[0].isalpha() for word in words[1:])
            is_label = self._names[0] in names.TIME or any(not word for word in words) or len(words) < len(self._names)
            return 0 if TOTAL_LABEL.fullmatch(words[0]) and is_figures and is_label else None
        for at in self._label_columns:
            word = words[at] if at < len(words) else ""
            # A pivot table writes `News Total`, and leaves the finer columns blank.
            if TOTAL_LABEL.fullmatch(word) or (word.endswith(" total") and words[at + 1 : at + 2] == [""]):
                return at
        return None

    def _is_note(self, words: list[str], filled: int, fits: bool) -> bool:
        is_alone = not fits or (filled == 1 and len(words) > 1 and (self._has_counts or self._names[0] in names.TIME))
        return is_alone and _NOTE.match(words[0]) is not None and spelling_of(words[0]) is None
