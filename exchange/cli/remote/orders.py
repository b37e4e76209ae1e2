"""Orders on any days, which the exchange splits between periods."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import AnyId, CampaignId, remote
from exchange.cli.remote.demand import Firm, ForCampaign, Quantity
from exchange.cli.remote.spelling import LINES_HELP, TARGETING_HELP, read_lines, read_targeting

if TYPE_CHECKING:
    from exchange.client import Client

FirstDay = Annotated[str, typer.Option(metavar="DAY", help="The first day.")]
LastDay = Annotated[str, typer.Option(metavar="DAY", help="The last day.")]

orders = group("Buy on any days. Each period that they cross gets its part.")


@orders.command("quote")
@remote("period_id", "flight", "impressions", "cpm", "available", "publishers", "cancellation")
def quote_order(
    client: "Client",
    targeting: Annotated[str, typer.Argument(help=TARGETING_HELP)],
    starts_on: FirstDay,
    ends_on: LastDay,
    impressions: Quantity = None,
    campaign_id: ForCampaign = None,
    purchase: Annotated[bool, typer.Option("--purchase", help="Split it as an order to purchase would be.")] = False,
) -> object:
    """Show the price and availability of each period's part."""
    return client.prices.quote_order(
        read_targeting(targeting),
        starts_on=starts_on,
        ends_on=ends_on,
        impressions=impressions,
        campaign_id=campaign_id,
        purchase=purchase,
    )


@orders.command("place")
@remote()
def place_order(
    client: "Client",
    campaign: CampaignId,
    lines: Annotated[list[str], typer.Argument(metavar="IMPRESSIONS:TARGETING...", help=LINES_HELP)],
    starts_on: FirstDay,
    ends_on: LastDay,
    max_cpm: Annotated[
        str | None, typer.Option(metavar="CPM", help="The highest price. Required, unless the goal is a budget.")
    ] = None,
    purchase: Annotated[
        bool, typer.Option("--purchase", help="Book at once in continuous periods, all or nothing.")
    ] = False,
    goal: Annotated[
        Literal["budget", "impressions"] | None,
        typer.Option(help="Buy the lines' impressions (the default), or spend the budget."),
    ] = None,
    budget: Annotated[str | None, typer.Option(metavar="AMOUNT", help="For the whole order.")] = None,
    firm: Firm = False,
) -> object:
    """Enter an order once. It becomes demand in each period, or with --purchase a contract in each."""
    return client.campaigns.place_order(
        campaign,
        read_lines(lines, "impressions"),
        starts_on=starts_on,
        ends_on=ends_on,
        max_cpm=max_cpm,
        purchase=purchase,
        goal=goal,
        budget=budget,
        firm=firm,
    )


@orders.command("show")
@remote()
def show_order(client: "Client", campaign: CampaignId, order: AnyId) -> object:
    """Show an order's demand and contracts."""
    return client.campaigns.order(campaign, order)
