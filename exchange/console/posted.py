"""A submitted form as the body that the market's schemas take.

Inputs are named as the API names its fields, such as `lines[0].impressions`, so a refusal names the input that it is
about. A suffix says how to read the text: `:number` allows thousands separators, and `:statement` is JSON.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl

from pydantic import BaseModel

from exchange.errors import InvalidInput

Model = TypeVar("Model", bound=BaseModel)

_MAX_FIELDS = 5_000
_NAME = re.compile(r"([a-z][a-z_]*(?:\[\d{1,6}\](?:\.[a-z][a-z_]*)?){0,2})(?::(number|statement))?").fullmatch
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?").fullmatch
_UNREADABLE = "The form could not be read. Open its page again, and send it from there."


class _Typed(NamedTuple):
    text: str
    kind: str | None


def path_of(name: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", name)


def read_fields(body: bytes) -> dict[str, str]:
    try:
        return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True, max_num_fields=_MAX_FIELDS))
    except ValueError:
        raise InvalidInput(f"A form may have {_MAX_FIELDS:,} fields.") from None


class Posted:
    """Rows that were left blank are dropped, and the rest are numbered again from 0."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self.form = fields.get("_form", "")
        self.token = fields.get("_token", "")
        # `_once` is new in every form that a page shows, so equal digests mean one form that was sent twice.
        self.digest = hashlib.sha256(json.dumps(sorted(fields.items())).encode()).hexdigest()
        tree: dict[str, Any] = {}
        for name, text in fields.items():
            if not name.startswith("_"):
                _place(tree, name, text)
        self._tree = {key: _with_rows(part) for key, part in tree.items()}

    @property
    def typed(self) -> dict[str, Any]:
        """The text as it was sent, to show again."""
        return {key: _text(part) for key, part in self._tree.items()}

    def text(self, name: str) -> str:
        part = self._tree.get(name)
        return part.text.strip() if isinstance(part, _Typed) else ""

    def ticked(self, name: str) -> list[str]:
        boxes = self._tree.get(name)
        return [box.text for box in boxes if isinstance(box, _Typed)] if isinstance(boxes, list) else []

    def rows(self, name: str) -> list[dict[str, Any]]:
        return [row for row in _value(self._tree.get(name, [])) if isinstance(row, dict)]

    def read(self, model: type[Model], defaults: Mapping[str, Any] | None = None, **given: Any) -> Model:
        """`defaults` stand for blank fields, and `given` replace what was sent."""
        sent = {key: value for key, value in _value(self._tree).items() if key in model.model_fields}
        return model.model_validate({**(defaults or {}), **sent, **given}, strict=False)


def _place(tree: dict[str, Any], name: str, text: str) -> None:
    if not (match := _NAME(name)):
        raise InvalidInput(_UNREADABLE)
    *parents, last = path_of(match[1])
    for key in parents:
        if not isinstance(tree := tree.setdefault(key, {}), dict):
            raise InvalidInput(_UNREADABLE)
    tree[last] = _Typed(text, match[2])


def _with_rows(part: Any) -> Any:
    if isinstance(part, _Typed):
        return part
    inner = {key: _with_rows(child) for key, child in part.items()}
    return [row for row in inner.values() if not _is_blank(row)] if all(map(str.isdigit, inner)) else inner


def _is_blank(part: Any) -> bool:
    if isinstance(part, _Typed):
        return not part.text.strip()
    return all(map(_is_blank, part.values() if isinstance(part, dict) else part))


def _text(part: Any) -> Any:
    if isinstance(part, _Typed):
        return part.text
    return list(map(_text, part)) if isinstance(part, list) else {key: _text(child) for key, child in part.items()}


def _value(part: Any) -> Any:
    """Without the fields that were left blank."""
    if isinstance(part, list):
        return list(map(_value, part))
    if isinstance(part, dict):
        return {key: value for key, child in part.items() if (value := _value(child)) != ""}
    text = part.text.strip()
    if part.kind == "statement":
        return statement_document(text)
    return text.replace(",", "") if part.kind == "number" and _GROUPED(text) else text


def statement_document(text: str) -> object:
    """Text that is not JSON stays text, which the statement's own parser then refuses in its words."""
    try:
        return json.loads(text or "{}")
    except (ValueError, RecursionError):
        return text
