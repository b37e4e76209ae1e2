"""Prices, and an advertiser's campaigns, demand and creatives."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import AnyId, CampaignId, CsvFlag, PeriodFilter, PeriodId, remote
from exchange.cli.remote.spelling import TARGETING_HELP, read_lines, read_targeting
from exchange.errors import InvalidInput

if TYPE_CHECKING:
    from exchange.client import Client

MaxCpm = Annotated[str | None, typer.Option(metavar="CPM", help="The most that you pay per thousand, on average.")]

campaigns = group("Campaigns, and what the exchange has learned of their preferences.")
demand = group("What a campaign would buy in a period.")
creatives = group("The ads that a campaign shows.")


@remote("name", "daily_impressions", "value_count", "values")
def attributes(client: "Client", search: Annotated[str, typer.Argument()] = "", max_values: int = 10) -> object:
    """List what can be targeted, with rough sizes."""
    return client.prices.attributes(search, max_values=max_values)


@remote()
def rate_card(client: "Client", period: PeriodId, version: int | None = None, csv: CsvFlag = False) -> object:
    """Show or export a period's prices."""
    return (client.prices.rate_card_csv if csv else client.prices.rate_card)(period, version=version)


@remote()
def quote(
    client: "Client",
    period: PeriodId,
    targeting: Annotated[str, typer.Argument(help=TARGETING_HELP)],
    impressions: Annotated[int | None, typer.Option(help="Quote the price at which so many are there.")] = None,
) -> object:
    """Show the price and availability of any statement."""
    return client.prices.quote(period, read_targeting(targeting), impressions=impressions)


@remote()
def purchase(
    client: "Client",
    campaign: CampaignId,
    period: PeriodId,
    lines: Annotated[list[str], typer.Argument(metavar="IMPRESSIONS:TARGETING...", help=TARGETING_HELP)],
    cpm: Annotated[list[str], typer.Option(help="The most that you will pay for each line, in order.")],
    version: Annotated[int, typer.Option(help="The version of the rate card that you were quoted at.")],
) -> object:
    """Book at once, in a continuous period."""
    if len(cpm) != len(lines):
        raise InvalidInput(f"give one for each of the {len(lines)} lines", "--cpm")
    priced = [line | {"cpm": price} for line, price in zip(read_lines(lines, "impressions"), cpm, strict=True)]
    return client.campaigns.purchase(campaign, period, priced, rate_card_version=version)


@campaigns.command("create")
@remote()
def create_campaign(client: "Client", name: str) -> object:
    """Make a campaign."""
    return client.campaigns.create(name)


@campaigns.command("list")
@remote("id", "name", "created_at")
def list_campaigns(client: "Client") -> object:
    """List your campaigns."""
    return client.campaigns.list()


@campaigns.command("utility")
@remote()
def utility(
    client: "Client",
    campaign: CampaignId,
    items: Annotated[list[str] | None, typer.Argument(metavar="[WEIGHT:TARGETING]...", help=TARGETING_HELP)] = None,
    rho: Annotated[float | None, typer.Option(help="From -10 (keep the mix) to 1 (only the best value).")] = None,
) -> object:
    """Show a campaign's utility, or state it with weights and --rho."""
    if rho is None and not items:
        return client.campaigns.utility(campaign)
    if rho is None or not items:
        raise InvalidInput("to state a utility, give both this and weighted items", "--rho")
    return client.campaigns.state_utility(campaign, rho, read_lines(items, "weight"))


@campaigns.command("what-if")
@remote()
def what_if(
    client: "Client",
    campaign: CampaignId,
    answer: Annotated[list[int] | None, typer.Argument(metavar="[IMPRESSIONS]...", help="One for each line.")] = None,
) -> object:
    """Show the what-if question, or answer it with what you would buy of each line."""
    question = client.campaigns.what_if(campaign)
    if not answer:
        return question
    if len(answer) != len(question.lines):
        raise InvalidInput(f"the question has {len(question.lines)} lines, so give as many numbers")
    lines = zip(question.lines, answer, strict=True)
    return client.campaigns.answer_what_if(
        campaign, [{"targeting": line.targeting, "cpm": line.cpm, "impressions": count} for line, count in lines]
    )


@campaigns.command("preview")
@remote()
def preview(
    client: "Client",
    campaign: CampaignId,
    budget: Annotated[str, typer.Option(metavar="AMOUNT")],
    prices: Annotated[list[str] | None, typer.Argument(metavar="[CPM:TARGETING]...", help=TARGETING_HELP)] = None,
    period: Annotated[str | None, typer.Option(metavar="ID", help="Take any other prices from this period.")] = None,
    max_cpm: MaxCpm = None,
) -> object:
    """Show what a campaign would buy at any prices."""
    return client.campaigns.preview(
        campaign, budget, period_id=period, prices=read_lines(prices, "cpm"), max_cpm=max_cpm
    )


@demand.command("submit")
@remote()
def submit_demand(
    client: "Client",
    campaign: CampaignId,
    period: PeriodId,
    lines: Annotated[
        list[str] | None, typer.Argument(metavar="[IMPRESSIONS:TARGETING]...", help=TARGETING_HELP)
    ] = None,
    budget: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Default: what the lines cost now.")] = None,
    max_cpm: MaxCpm = None,
    goal: Annotated[
        Literal["budget", "impressions"] | None,
        typer.Option(help="Spend the budget (the default), or buy the lines' impressions at up to --max-cpm."),
    ] = None,
    min_impressions: Annotated[int | None, typer.Option(help="Make no offer of fewer.")] = None,
    firm: Annotated[bool, typer.Option("--firm", help="The offer becomes a contract at once.")] = False,
) -> object:
    """Say what you would buy at today's prices. With no lines, spend --budget by the campaign's utility."""
    wanted = read_lines(lines, "impressions") or None
    return client.campaigns.submit_demand(
        campaign, period, wanted, budget=budget, max_cpm=max_cpm, goal=goal, min_impressions=min_impressions, firm=firm
    )


@demand.command("list")
@remote("id", "period_id", "state", "budget", "max_cpm", "created_at")
def list_demand(client: "Client", campaign: CampaignId, period: PeriodFilter = None) -> object:
    """List a campaign's demand."""
    return client.campaigns.demand(campaign, period_id=period)


@demand.command("withdraw")
@remote()
def withdraw_demand(client: "Client", campaign: CampaignId, demand_id: AnyId) -> object:
    """Withdraw demand that no clearing has answered."""
    return client.campaigns.withdraw_demand(campaign, demand_id)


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
) -> object:
    """Add an image or HTML creative."""
    try:
        html = markup.read_text("utf-8-sig") if markup else None
    except UnicodeDecodeError:
        raise InvalidInput("is not UTF-8 text", str(markup)) from None
    return client.campaigns.add_creative(
        campaign, width, height, landing_url, markup=html, image_url=image_url, categories=categories or ()
    )


@creatives.command("list")
@remote("id", "width", "height", "landing_domain", "retired_at")
def list_creatives(client: "Client", campaign: CampaignId) -> object:
    """List a campaign's creatives."""
    return client.campaigns.creatives(campaign)


@creatives.command("retire")
@remote()
def retire_creative(client: "Client", campaign: CampaignId, creative: AnyId) -> object:
    """Stop serving a creative."""
    return client.campaigns.retire_creative(campaign, creative)
