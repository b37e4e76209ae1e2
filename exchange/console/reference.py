"""The API reference, drawn from the OpenAPI document."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fastapi import FastAPI
from markupsafe import Markup, escape
from starlette.requests import Request
from starlette.responses import Response

from exchange.api.call import roles_of
from exchange.console.forms import Forms
from exchange.console.rendering import render
from exchange.console.wording import words

Schema = dict[str, Any]

_LIMITS = {
    "minimum": "at least {}",
    "exclusiveMinimum": "above {}",
    "maximum": "at most {}",
    "exclusiveMaximum": "below {}",
    "maxLength": "up to {} characters",
    "maxItems": "up to {} items",
}


@dataclass(frozen=True)
class Member:
    name: str
    type: Markup
    required: bool
    description: Markup
    limits: str


@dataclass(frozen=True)
class Content:
    """A body or an answer."""

    label: str
    description: Markup
    media_types: list[str]
    type: Markup
    members: list[Member]


@dataclass(frozen=True)
class Operation:
    id: str
    method: str
    path: str
    summary: str
    description: Markup
    roles: Sequence[str]
    """Empty when it needs no key."""
    parameters: list[Member]
    body: Content | None
    answers: list[Content]


class Reference:
    def __init__(self, api: FastAPI) -> None:
        self._api = api

    def page(self, request: Request) -> Response:
        return render(request, "reference.html", None, Forms(""), **self._contents)

    @cached_property
    def _contents(self) -> dict[str, Any]:
        document = self._api.openapi()
        tags: dict[str, list[Operation]] = {}
        # The API's own order puts health checks and decisions first. A reader starts with accounts.
        order: dict[str, tuple[bool, int]] = {}
        problem = None
        for position, (path, methods) in enumerate(document["paths"].items()):
            for method, spec in methods.items():
                tags.setdefault(tag := spec["tags"][0], []).append(self._operation(method, path, spec))
                order[tag] = not path.startswith("/v1/"), position
                problem = spec["responses"].get("4XX", problem)
        return {
            "info": document["info"],
            "tags": {tag: tags[tag] for tag in sorted(tags, key=order.__getitem__)},
            "problem": self._content("4XX", problem or {}),
            "objects": {name: self._described(name, schema) for name, schema in sorted(self._schemas.items())},
        }

    @cached_property
    def _schemas(self) -> dict[str, Schema]:
        schemas: dict[str, Schema] = self._api.openapi()["components"]["schemas"]
        return schemas

    def _operation(self, method: str, path: str, spec: Schema) -> Operation:
        name, body = spec["operationId"], spec.get("requestBody")
        return Operation(
            id=name,
            method=method.upper(),
            path=path,
            summary=words(name),
            description=_prose(spec),
            roles=roles_of(spec),
            parameters=[
                _member(p["name"], {**p["schema"], **p}, p.get("required", False)) for p in spec.get("parameters", ())
            ],
            body=body and self._content("Body" if body.get("required") else "Body, optional", body),
            answers=[self._content(code, answer) for code, answer in spec["responses"].items() if code != "4XX"],
        )

    def _content(self, label: str, spec: Schema) -> Content:
        content: dict[str, Schema] = spec.get("content", {})
        schema: Schema = next((media.get("schema", {}) for media in content.values()), {})
        target = _first_choice(schema)
        resolved = self._schemas[_name(target)] if "$ref" in target else target
        told = {} if spec.get("description") == "Successful Response" else spec
        return Content(label, _prose(told), list(content), _type(schema) if schema else Markup(), _members(resolved))

    def _described(self, name: str, schema: Schema) -> Content:
        return Content(_title(name), _prose(schema), [], _type(schema), _members(schema))


def _members(schema: Schema) -> list[Member]:
    required = schema.get("required", ())
    return [_member(name, part, name in required) for name, part in schema.get("properties", {}).items()]


def _member(name: str, schema: Schema, required: bool) -> Member:
    first = _first_choice(schema)
    limits = [text.format(f"{first[key]:,.15g}") for key, text in _LIMITS.items() if key in first]
    if schema.get("default") is not None:
        limits.append(f"default {json.dumps(schema['default'])}")
    return Member(name, _type(schema), required, _prose(schema), ", ".join(limits))


def _first_choice(schema: Schema) -> Schema:
    choices: list[Schema] = schema.get("anyOf", [schema])
    return choices[0]


def _type(schema: Schema) -> Markup:
    if "anyOf" in schema:
        return Markup(" or ").join(dict.fromkeys(map(_type, schema["anyOf"])))
    if "$ref" in schema:
        return Markup('<a href="#object-{}">{}</a>').format(_name(schema), _title(_name(schema)))
    if "enum" in schema or "const" in schema:
        values = schema.get("enum") or [schema["const"]]
        return Markup(" or ").join(Markup("<code>{}</code>").format(value) for value in values)
    kind = schema.get("format") or schema.get("type", "anything")
    if kind == "array":
        return Markup("list of {}").format(_type(schema.get("items", {})))
    if isinstance(values := schema.get("additionalProperties"), dict) and "anyOf" not in values:
        return Markup("map of {}").format(_type(values))
    return escape(" or ".join(kind) if isinstance(kind, list) else kind)


def _name(reference: Schema) -> str:
    return str(reference["$ref"]).rpartition("/")[2]


def _title(name: str) -> str:
    return re.sub(r"^Page_(.*)_$", r"Page of \1", name)


def _prose(spec: Schema) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(spec.get("description", "")))))
