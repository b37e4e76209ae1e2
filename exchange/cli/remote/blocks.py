"""What a publisher refuses. The API replaces all blocks at once, so these commands send the others back unchanged."""

from typing import TYPE_CHECKING, Annotated

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import remote
from exchange.engine.documents import shown
from exchange.errors import InvalidInput

if TYPE_CHECKING:
    from exchange.client import Client

Advertisers = Annotated[list[str] | None, typer.Option("--advertiser", metavar="ID", help="An account's id.")]
Domains = Annotated[list[str] | None, typer.Option("--domain", help="A landing domain, with those under it.")]
Categories = Annotated[list[str] | None, typer.Option("--category", help="An IAB category, with those under it.")]

blocks = group("The advertisers and ads that you refuse. Buyers are never told.")


@remote("id", "name")
def advertisers(client: "Client") -> object:
    """List the advertisers that a publisher can block."""
    return client.accounts.advertisers()


@blocks.command("show")
@remote()
def show_blocks(client: "Client") -> object:
    """Show what you refuse."""
    return client.blocks.get()


@blocks.command("add")
@remote()
def add_blocks(
    client: "Client", advertisers: Advertisers = None, domains: Domains = None, categories: Categories = None
) -> object:
    """Refuse these too. Open offers of your stock to a buyer that is now blocked expire."""
    _require_one(advertisers, domains, categories)
    saved = client.blocks.get()
    return client.blocks.set(
        advertisers=[*saved.advertisers, *(advertisers or ())],
        domains=[*saved.domains, *(domains or ())],
        categories=[*saved.categories, *(categories or ())],
    )


@blocks.command("remove")
@remote()
def remove_blocks(
    client: "Client", advertisers: Advertisers = None, domains: Domains = None, categories: Categories = None
) -> object:
    """Lift these blocks, and keep the rest."""
    _require_one(advertisers, domains, categories)
    saved = client.blocks.get()
    return client.blocks.set(
        advertisers=_without(saved.advertisers, advertisers, "--advertiser"),
        domains=_without(saved.domains, domains, "--domain"),
        categories=_without(saved.categories, categories, "--category"),
    )


@blocks.command("approval")
@remote()
def require_approval(
    client: "Client", required: Annotated[bool, typer.Option("--required/--not-required", show_default=False)]
) -> object:
    """Say whether a creative must wait for your approval before it runs."""
    saved = client.blocks.get()
    return client.blocks.set(
        advertisers=saved.advertisers, domains=saved.domains, categories=saved.categories, require_approval=required
    )


def _require_one(*flags: list[str] | None) -> None:
    if not any(flags):
        raise typer.BadParameter("give an --advertiser, a --domain or a --category")


def _without(saved: list[str], lifted: list[str] | None, flag: str) -> list[str]:
    gone = {entry.lower() for entry in lifted or ()}
    if unknown := gone - {entry.lower() for entry in saved}:
        raise InvalidInput(f"{shown(min(unknown))} is not among the blocks that `exchange blocks show` lists", flag)
    return [entry for entry in saved if entry.lower() not in gone]
