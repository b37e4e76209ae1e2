"""All that `docs/api.md` calls public, as a table from a subject to its names.

`python -m tests.release.surface` adds today's names to `released.txt`. Run it when a version is released.
"""

import enum
import inspect
import tempfile
import types
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

import exchange.client
import exchange.decide
from exchange.cli.main import app
from exchange.errors import Code
from exchange.infra.settings import Settings
from exchange.market.events.schemas import EventKind
from tests.support.databases import migrated_database
from tests.support.routes import operations
from tests.support.servers import local_market

RECORD = Path(__file__).with_name("released.txt")
REQUIRES = " requires"


def surface(market):
    found = {
        "error codes": typing.get_args(Code),
        "event kinds": typing.get_args(EventKind),
        "settings": [_with_default(f"EXCHANGE_{n.upper()}", f.default) for n, f in Settings.model_fields.items()],
        "settings" + REQUIRES: [name for name, field in Settings.model_fields.items() if field.is_required()],
        **dict(_routes(market.http.get("/openapi.json").json())),
        **dict(_csv_columns(market)),
        **dict(_commands("exchange", typer.main.get_command(app))),
        **dict(_python()),
    }
    return {subject: set(names) for subject, names in found.items()}


def breaks(released, current):
    """What a program written against `released` would trip over."""
    for subject, names in sorted(released.items()):
        if subject not in current:
            yield f"{subject}: is gone"
        elif not subject.endswith(REQUIRES):
            yield from (f"{subject}: {name} is gone" for name in sorted(names - current[subject]))
    for subject, names in sorted(current.items()):
        if subject.endswith(REQUIRES) and (takes := released.get(subject.removesuffix(REQUIRES))) is not None:
            for name in sorted(names - released.get(subject, set())):
                # What a new, optional object needs inside it binds no old caller.
                if "." not in name or name.rpartition(".")[0] in takes:
                    yield f"{subject} {name}, and did not"


def read_record():
    rows = (line.partition(":") for line in RECORD.read_text().splitlines())
    return {subject: set(names.split()) for subject, _, names in rows}


def _routes(document):
    for operation in operations(document):
        route, spec = f"{operation.method} {operation.template}", operation.spec
        inputs = list(_fields(document, _parameters_as_object(spec), ""))
        if body := spec.get("requestBody"):
            inputs += [("body", True)] if body.get("required") else []
            inputs += [("body", False), *((f"body({media_type})", False) for media_type in body["content"])]
            inputs += [
                field for form in body["content"].values() for field in _fields(document, form["schema"], "body.")
            ]
        roles = [f"role={role}" for need in spec.get("security", ()) for roles in need.values() for role in roles]
        yield route, [f"operation={operation.name}", *(roles or ["no_key"]), *(name for name, _ in inputs)]
        yield route + REQUIRES, [name for name, required in inputs if required]
        for status, answer in spec["responses"].items():
            if status.startswith("2"):
                schemas = [form.get("schema", {}) for form in answer.get("content", {}).values()]
                yield f"{route} answers {status}", [name for s in schemas for name, _ in _fields(document, s, "")]


def _parameters_as_object(spec):
    parameters = [parameter for parameter in spec.get("parameters", ()) if parameter["in"] != "path"]
    return {
        "properties": {parameter["name"]: parameter["schema"] for parameter in parameters},
        "required": [parameter["name"] for parameter in parameters if parameter.get("required")],
    }


def _fields(document, schema, prefix):
    """Each field's path and whether it is required. Its default and its choices are paths too."""
    for form in _forms(document, schema):
        for name, field in form.get("properties", {}).items():
            yield prefix + name, name in form.get("required", ())
            if "default" in field:
                yield _with_default(prefix + name, field["default"]), False
            for choice in (choice for each in _forms(document, field) for choice in each.get("enum", ())):
                yield f"{prefix}{name}({choice})", False
            yield from _fields(document, field, f"{prefix}{name}.")


def _forms(document, schema):
    """The schema, and all that it refers to, lists, maps to or may be."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    yield schema
    for inner in [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(inner, dict):
            yield from _forms(document, inner)


def _csv_columns(market):
    period = market.period()
    for route in market.http.get("/openapi.json").json()["paths"]:
        if route.endswith(".csv"):
            header = market.admin.request("GET", route.removeprefix("/v1").format(period_id=period)).text.splitlines()[
                0
            ]
            yield f"GET {route} columns", _in_order(header.split(","))


def _commands(name, command):
    if hasattr(command, "commands"):
        for word, below in command.commands.items():
            yield from _commands(f"{name} {word}", below)
        return
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]
    flags = [flag for each in options for flag in each.opts + each.secondary_opts]
    defaults = [_with_default(each.opts[0], each.default) for each in options if each.default]
    choices = [f"{each.opts[0]}({choice})" for each in options for choice in _choices(each)]
    places = [f"argument{place}" for place in range(len(arguments))]
    yield name, flags + defaults + choices + places
    required = [place for place, each in zip(places, arguments, strict=True) if each.required]
    yield name + REQUIRES, required + [each.opts[0] for each in options if each.required]


def _choices(option):
    kind = option.type_descriptor.annotation
    return [choice.value for choice in kind] if isinstance(kind, enum.EnumType) else _literals(kind)


def _literals(kind):
    return typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()


def _python():
    with exchange.client.Client("http://127.0.0.1", "key") as client:
        groups = {f"Client.{name}": type(value) for name, value in vars(client).items() if not name.startswith("_")}
    yield "ExchangeError attributes", vars(exchange.client.ExchangeError({"code": "", "detail": ""}))
    for module in exchange.client, exchange.decide:
        yield module.__name__, module.__all__
        groups |= {name: getattr(module, name) for name in module.__all__}
    for owner, kind in groups.items():
        if not owner.startswith("Client."):
            yield from _callable(owner, kind)
        for name, member in inspect.getmembers(kind, inspect.isfunction) + inspect.getmembers(kind, inspect.ismethod):
            if not name.startswith("_") or name in ("__enter__", "__exit__"):
                yield from _callable(f"{owner}.{name}()", member)


def _callable(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    by_place = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    yield name, _in_order(by_place) + [each.name for each in named if each.name not in by_place]
    yield name + REQUIRES, [each.name for each in named if each.default is each.empty]
    if attributes := list(_attributes(inspect.signature(function).return_annotation, "")):
        yield f"{name} returns", attributes


def _attributes(annotation, prefix):
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        for name, field in annotation.model_fields.items() if issubclass(annotation, BaseModel) else ():
            yield prefix + name
            yield from _attributes(field.annotation, f"{prefix}{name}.")
    for inner in typing.get_args(annotation):
        yield from _attributes(inner, prefix)


def _in_order(names):
    return [f"{place}={name}" for place, name in enumerate(names)]


def _with_default(name, default):
    return f"{name}={getattr(default, 'value', default)}".replace(" ", "")


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        migrated_database("sqlite", Path(folder)) as url,
        local_market(url, Path(folder)) as market,
    ):
        current = surface(market)
    if RECORD.exists() and (faults := list(breaks(read_record(), current))):
        raise SystemExit("\n".join(["The record is unchanged, because this version breaks it:", *faults]))
    lines = [
        " ".join([f"{subject}:", *sorted(names)])
        for subject, names in sorted(current.items())
        if names or not subject.endswith(REQUIRES)
    ]
    RECORD.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
