"""Statements and lines as they are typed in a shell, where JSON needs too much quoting."""

import json
import re
from collections.abc import Sequence
from typing import Any

from exchange.engine.documents import shown
from exchange.errors import InvalidInput

TARGETING_HELP = (
    "Such as state=mi,income=high, or state=mi,oh for either, or state!=mi,oh for neither. Or 'any', or JSON."
)
LINES_HELP = f"{TARGETING_HELP} A line with days of its own reads 5000@2031-06-01..2031-06-07:state=mi."

_LINE = re.compile(
    r"(?P<number>\d+\.?\d*|\.\d+)(@(?P<starts_on>[\d-]*)\.\.(?P<ends_on>[\d-]*))?:(?P<targeting>.*)", re.DOTALL
)


def read_targeting(text: str) -> dict[str, Any]:
    if text.strip() == "any":
        return {}
    if text.lstrip().startswith("{"):
        try:
            return dict(json.loads(text))
        except ValueError as error:
            raise InvalidInput(f"is not valid JSON: {error}", shown(text)) from None
    terms: dict[str, tuple[bool, list[str]]] = {}
    values: list[str] = []
    for part in text.split(","):
        left, equals, value = part.partition("=")
        if equals:
            name = left.removesuffix("!").strip()
            excluded, values = terms.setdefault(name, (left.endswith("!"), []))
            if excluded != left.endswith("!"):
                detail = f"has both = and != for {shown(name)}. For a member of a set, write SET:MEMBER!=true"
                raise InvalidInput(detail, shown(text))
            values.append(value)
        elif values and part[:1].strip():  # With a space, as in "Washington, DC", the comma may be part of a value.
            values.append(part)
        else:
            raise InvalidInput(f"is not a statement. {TARGETING_HELP}", shown(text))
    return {name: {"not": values} if excluded else values for name, (excluded, values) in terms.items()}


def read_lines(texts: Sequence[str] | None, field: str, statement_field: str = "targeting") -> list[Any]:
    """`NUMBER:TARGETING` entries, as the API's objects with the number in `field`. The server checks the number."""
    lines = []
    for text in texts or ():
        if not (line := _LINE.fullmatch(text)):
            example = "5@2031-06-01..2031-06-07:state=mi" if "@" in text.partition(":")[0] else "5:state=mi"
            raise InvalidInput(f"must read {field.upper()}:TARGETING, such as {example}", shown(text))
        number = float(line["number"]) if field == "weight" else line["number"]
        days = {end: line[end] for end in ("starts_on", "ends_on") if line[end]}
        lines.append({statement_field: read_targeting(line["targeting"]), field: number, **days})
    return lines


def read_pairs(texts: Sequence[str] | None, form: str) -> list[tuple[str, str]]:
    """Entries such as `187=Canada`. `form` is how the command's help writes one."""
    if mistyped := [text for text in texts or () if "=" not in text]:
        raise InvalidInput(f"must read {form}", shown(mistyped[0]))
    return [(word, meaning) for word, _, meaning in (text.partition("=") for text in texts or ())]
