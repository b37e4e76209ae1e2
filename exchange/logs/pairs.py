"""Two columns of words, as people paste or save them: labels of ids, and aliases."""

import csv
import io
import re
from collections.abc import Mapping

from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput
from exchange.logs.vocabulary import without_point

ALIAS_COLUMNS = "alias", "word"
LABEL_COLUMNS = "id", "label"


def pairs_text(pairs: Mapping[str, str]) -> str:
    text = io.StringIO()
    needs_tabs = any("\t" in word or ";" in word for pair in pairs.items() for word in pair)
    csv.writer(text, delimiter="\t" if needs_tabs else ",", lineterminator="\n").writerows(pairs.items())
    return text.getvalue()


def read_pairs(text: str, field: str, columns: tuple[str, str], example: str) -> dict[str, str]:
    """Folded. A header is optional. If it names the `columns`, they may stand in any order among others.

    With no others, the second of a pair may hold commas without quotes, as in `410,Korea, Republic of`.
    """
    delimiter, pairs = _delimiter(text), dict[str, str]()
    reader, header = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), list[str]()
    try:
        for cells in filter(lambda cells: "".join(cells).strip(), reader):
            words, line = [fold(cell) for cell in cells], f"Line {reader.line_num}"
            if not (header or pairs) and set(columns) <= set(words):
                header = [] if words == list(columns) else words
                continue
            if any(words[len(header) :]) and header:
                raise InvalidInput(f"{line} has more parts than the header", field=field)
            if header:
                word, meaning = (dict(zip(header, words, strict=False)).get(name, "") for name in columns)
            else:
                word, meaning = words[0], fold(delimiter.join(cells[1:]).rstrip(delimiter))
            if columns == LABEL_COLUMNS:
                word = without_point(word)
            if not (word and meaning):
                raise InvalidInput(f"{line} needs two parts, as in “{example}”", field=field)
            if pairs.setdefault(word, meaning) != meaning:
                raise InvalidInput(f"{line} gives “{word[:80]}” a second meaning", field=field)
    except csv.Error:
        raise InvalidInput(f"Line {reader.line_num} cannot be read", field=field) from None
    return pairs


def _delimiter(text: str) -> str:
    """By the first line: a tab, or else whichever of a semicolon and a comma comes first outside quotes."""
    line = re.sub('"[^"]*"', "", text.lstrip().partition("\n")[0])
    first = re.search("[;,]", line)
    return "\t" if "\t" in line else first[0] if first else ","
