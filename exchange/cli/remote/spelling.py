"""Statements and lines as they are typed in a shell, where JSON needs too much quoting."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from exchange.engine.documents import shown
from exchange.errors import InvalidInput

TARGETING_HELP = "Such as state=mi,income=high. Repeat an attribute for one of several values. Or 'any', or JSON."


def read_targeting(text: str) -> dict[str, Any]:
    if text.strip() == "any":
        return {}
    if text.lstrip().startswith("{"):
        try:
            return dict(json.loads(text))
        except ValueError as error:
            raise InvalidInput(f"is not valid JSON: {error}", shown(text)) from None
    values = defaultdict(list)
    for pair in text.split(","):
        name, equals, value = pair.partition("=")
        if not equals:
            raise InvalidInput(f"is not a statement. {TARGETING_HELP}", shown(text))
        values[name.strip()].append(value)
    return dict(values)


def read_lines(texts: Sequence[str] | None, field: str, statement_field: str = "targeting") -> list[Any]:
    """`NUMBER:TARGETING` entries, as the API's objects with the number in `field`. The server checks the number."""
    lines = []
    for text in texts or ():
        number, colon, targeting = text.partition(":")
        if not (colon and number.replace(".", "", 1).isdecimal()):
            raise InvalidInput(f"must read {field.upper()}:TARGETING, such as 5:state=mi", shown(text))
        lines.append(
            {statement_field: read_targeting(targeting), field: float(number) if field == "weight" else number}
        )
    return lines
