"""Two columns as people paste them into a box: a pair on each line, parted by a comma or a tab."""

import csv
import io
from collections.abc import Mapping

from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput


def pairs_text(pairs: Mapping[str, str]) -> str:
    text = io.StringIO()
    has_tab = any("\t" in word for pair in pairs.items() for word in pair)
    csv.writer(text, delimiter="\t" if has_tab else ",", lineterminator="\n").writerows(pairs.items())
    return text.getvalue()


def read_pairs(text: object, field: str, example: str) -> dict[str, str]:
    """The second of a pair may hold commas without quotes, as in `410,Korea, Republic of`."""
    delimiter, pairs = "\t" if "\t" in str(text) else ",", dict[str, str]()
    reader = csv.reader(io.StringIO(str(text), newline=""), delimiter=delimiter)
    try:
        for first, *rest in filter(lambda cells: "".join(cells).strip(), reader):
            word, meaning = fold(first), fold(delimiter.join(rest))
            if not (word and meaning):
                raise InvalidInput(f"Line {reader.line_num} needs two parts, as in “{example}”", field=field)
            if pairs.setdefault(word, meaning) != meaning:
                raise InvalidInput(f"Line {reader.line_num} gives “{word[:80]}” a second meaning", field=field)
    except csv.Error:
        raise InvalidInput(f"Line {reader.line_num} cannot be read", field=field) from None
    return pairs
