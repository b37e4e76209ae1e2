"""Aliases, labels and live values. The API replaces a whole list, so these commands send the rest back unchanged."""

import codecs
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import remote
from exchange.cli.remote.spelling import read_pairs
from exchange.engine.documents import shown
from exchange.engine.targeting.statements import fold
from exchange.errors import InvalidInput
from exchange.logs import pairs as pair_files

if TYPE_CHECKING:
    from exchange.client import Client
    from exchange.client.inputs import Label

OfAttribute = Annotated[
    str | None, typer.Option(metavar="NAME", help="They are values of this attribute. Default: attributes' names.")
]
Labelled = Annotated[str, typer.Argument(metavar="ATTRIBUTE", help="The attribute that holds ids, such as geo_id.")]

aliases = group("Other words for one thing, across the exchange. An admin keeps them.")
labels = group("Names for the ids in your logs, which buyers can then target.")


@aliases.command("show")
@remote()
def show_aliases(client: "Client") -> object:
    """Show every alias."""
    return client.vocabulary.aliases()


@aliases.command("add")
@remote()
def add_aliases(
    client: "Client",
    pairs: Annotated[list[str] | None, typer.Argument(metavar="[ALIAS=WORD]...", help="Such as sport=sports.")] = None,
    attribute: OfAttribute = None,
    file: Annotated[Path | None, typer.Option("--file", metavar="FILE", help="CSV in UTF-8 with alias, word.")] = None,
) -> object:
    """Add aliases, or point them to other words. They apply to logs already counted."""
    new, saved = _entries(pairs, file, pair_files.ALIAS_COLUMNS), client.vocabulary.aliases()
    if attribute is None:
        saved.names.update(new)
    else:
        saved.values.setdefault(fold(attribute), {}).update(new)
    return client.vocabulary.set_aliases(names=saved.names, values=saved.values)


@aliases.command("remove")
@remote()
def remove_aliases(
    client: "Client", words: Annotated[list[str], typer.Argument(metavar="ALIAS...")], attribute: OfAttribute = None
) -> object:
    """Remove these aliases, and keep the rest."""
    saved = client.vocabulary.aliases()
    names, values = saved.names, saved.values
    if attribute is None:
        names = _without(names, words, "is no alias of a name. For that of a value, give its --attribute")
    elif kept := _without(values.pop(fold(attribute), {}), words, f"is no alias of a value of {shown(attribute)}"):
        values[fold(attribute)] = kept
    return client.vocabulary.set_aliases(names=names, values=values)


@labels.command("show")
@remote()
def show_labels(client: "Client") -> object:
    """Show your labels."""
    return client.vocabulary.labels()


@labels.command("add")
@remote()
def add_labels(
    client: "Client",
    attribute: Labelled,
    pairs: Annotated[list[str] | None, typer.Argument(metavar="[ID=LABEL]...", help="Such as 124=Canada.")] = None,
    name: Annotated[
        str | None, typer.Option(help="The attribute that buyers target, such as country. Default: geo for geo_id.")
    ] = None,
    file: Annotated[Path | None, typer.Option("--file", metavar="FILE", help="CSV in UTF-8 with id, label.")] = None,
) -> object:
    """Label ids, or change their labels, and keep the rest."""
    saved = _saved_labels(client)
    own = saved.setdefault(fold(attribute), {"attribute": attribute, "values": {}})
    if name is not None:
        own["name"] = name
    if pairs or file or name is None or not own["values"]:
        own["values"] = {**_words_of(own), **_entries(pairs, file, pair_files.LABEL_COLUMNS)}
    return client.vocabulary.set_labels(saved.values())


@labels.command("remove")
@remote()
def remove_labels(
    client: "Client",
    attribute: Labelled,
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Default: all of its ids.")] = None,
) -> object:
    """Remove these labels, and keep the rest."""
    saved = _saved_labels(client)
    if (own := saved.get(fold(attribute))) is None:
        raise InvalidInput("has no labels", shown(attribute))
    own["values"] = _without(_words_of(own), ids, "has no label") if ids else {}
    return client.vocabulary.set_labels(label for label in saved.values() if label["values"])


@remote()
def live_values(client: "Client") -> object:
    """Show values that arrive live and are in none of your logs, and booked values that never arrive."""
    return client.vocabulary.live_values()


def _saved_labels(client: "Client") -> dict[str, "Label"]:
    return {
        label.attribute: {"attribute": label.attribute, "name": label.name, "values": label.values}
        for label in client.vocabulary.labels().labels
    }


def _words_of(label: "Label") -> dict[str, str]:
    return {str(key): text for key, text in label["values"].items()}


def _entries(pairs: Sequence[str] | None, file: Path | None, columns: tuple[str, str]) -> dict[str, str]:
    """Keyed as the exchange keeps them, so that each takes the place of the one that is saved."""
    form = "=".join(columns).upper()
    if not (pairs or file):
        raise typer.BadParameter(f"give {form} or a --file")
    rows = pair_files.read_pairs(_text_of(file), str(file), columns, ",".join(columns)) if file else {}
    if file and not rows:
        raise InvalidInput("has no rows", str(file))
    return rows | {fold(word): meaning for word, meaning in read_pairs(pairs, form)}


def _text_of(file: Path) -> str:
    data = file.read_bytes()
    try:
        return data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        raise InvalidInput("is not text in UTF-8; save it as CSV UTF-8", str(file)) from None


def _without(saved: Mapping[str, str], words: Sequence[str], complaint: str) -> dict[str, str]:
    if unknown := [word for word in words if fold(word) not in saved]:
        raise InvalidInput(complaint, shown(unknown[0]))
    gone = set(map(fold, words))
    return {word: meaning for word, meaning in saved.items() if word not in gone}
