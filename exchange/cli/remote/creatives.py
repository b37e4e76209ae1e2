"""An advertiser's creatives, and a publisher's say on them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import AnyId, CampaignId, EndsOn, StartsOn, remote
from exchange.errors import InvalidInput

if TYPE_CHECKING:
    from exchange.client import Client

creatives = group("The ads that a campaign shows, and publishers' approval of them.")


@creatives.command("add")
@remote()
def add_creative(
    client: "Client",
    campaign: CampaignId,
    width: Annotated[int, typer.Option()],
    height: Annotated[int, typer.Option()],
    landing_url: Annotated[str, typer.Option(metavar="URL")],
    image_url: Annotated[str | None, typer.Option(metavar="URL")] = None,
    markup: Annotated[Path | None, typer.Option(metavar="FILE", help="HTML in UTF-8, in place of an image.")] = None,
    categories: Annotated[list[str] | None, typer.Option("--category", help="An IAB content category.")] = None,
    starts_on: StartsOn = None,
    ends_on: EndsOn = None,
) -> object:
    """Add an image or HTML creative."""
    try:
        html = markup.read_text("utf-8-sig") if markup else None
    except UnicodeDecodeError:
        raise InvalidInput("is not UTF-8 text", str(markup)) from None
    return client.campaigns.add_creative(
        campaign,
        width,
        height,
        landing_url,
        markup=html,
        image_url=image_url,
        categories=categories or (),
        starts_on=starts_on,
        ends_on=ends_on,
    )


@creatives.command("list")
@remote("id", "width", "height", "landing_domain", "flight", "reviews", "retired_at")
def list_creatives(client: "Client", campaign: CampaignId) -> object:
    """List a campaign's creatives."""
    return client.campaigns.creatives(campaign)


@creatives.command("retire")
@remote()
def retire_creative(client: "Client", campaign: CampaignId, creative: AnyId) -> object:
    """Stop serving a creative."""
    return client.campaigns.retire_creative(campaign, creative)


@creatives.command("review")
@remote("id", "advertiser", "campaign", "width", "height", "landing_domain", "image_url", "flight", "reviews")
def list_for_review(client: "Client", status: Literal["pending", "approved", "rejected"] | None = None) -> object:
    """For a publisher: list the creatives of the campaigns that you have contracts with. --json has their HTML."""
    return client.reviews.list(status=status)


@creatives.command("approve")
@remote()
def approve_creative(client: "Client", creative: AnyId) -> object:
    """For a publisher: let a creative run on your sites."""
    return client.reviews.approve(creative)


@creatives.command("reject")
@remote()
def reject_creative(
    client: "Client", creative: AnyId, reason: Annotated[str, typer.Option(help="The buyer sees it.")]
) -> object:
    """For a publisher: keep a creative off your sites."""
    return client.reviews.reject(creative, reason)
