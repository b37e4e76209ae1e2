"""Prices, and an advertiser's campaigns and demand."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import (
    AnyId,
    CampaignId,
    CsvFlag,
    EndsOn,
    PeriodFilter,
    PeriodId,
    StartsOn,
    chosen,
    remote,
)
from exchange.cli.remote.spelling import LINES_HELP, TARGETING_HELP, read_lines, read_targeting
from exchange.errors import InvalidInput

if TYPE_CHECKING:
    from exchange.client import Client

MaxCpm = Annotated[str | None, typer.Option(metavar="CPM", help="The most that you pay per thousand, on average.")]
Quantity = Annotated[int | None, typer.Option(help="Quote the price at which so many are there.")]
ForCampaign = Annotated[
    str | None, typer.Option("--campaign", metavar="ID", help="Count only the publishers that it buys from.")
]
Firm = Annotated[bool, typer.Option("--firm", help="The offer becomes a contract at once.")]
OnlyPublishers = Annotated[
    list[str] | None, typer.Option("--only-publisher", metavar="ID", help="Buy from these alone. Repeat it for each.")
]
ExceptPublishers = Annotated[
    list[str] | None, typer.Option("--except-publisher", metavar="ID", help="Buy from all but these.")
]

campaigns = group("Campaigns, and what the exchange has learned of their preferences.")
demand = group("What a campaign would buy in a period.")


@remote("name", "daily_impressions", "value_count", "values")
def attributes(client: "Client", search: Annotated[str, typer.Argument()] = "", max_values: int = 10) -> object:
    """List what can be targeted, with rough sizes."""
    return client.prices.attributes(search, max_values=max_values)


@remote("id", "name", "sites")
def publishers(client: "Client") -> object:
    """List the publishers that a campaign can buy from, with their sites."""
    return client.accounts.publishers()


@remote()
def rate_card(client: "Client", period: PeriodId, version: int | None = None, csv: CsvFlag = False) -> object:
    """Show or export a period's prices."""
    return (client.prices.rate_card_csv if csv else client.prices.rate_card)(period, version=version)


@remote()
def quote(
    client: "Client",
    period: PeriodId,
    targeting: Annotated[str, typer.Argument(help=TARGETING_HELP)],
    impressions: Quantity = None,
    starts_on: StartsOn = None,
    ends_on: EndsOn = None,
    campaign_id: ForCampaign = None,
) -> object:
    """Show the price and availability of any statement."""
    return client.prices.quote(
        period,
        read_targeting(targeting),
        impressions=impressions,
        starts_on=starts_on,
        ends_on=ends_on,
        campaign_id=campaign_id,
    )


@remote()
def purchase(
    client: "Client",
    campaign: CampaignId,
    period: PeriodId,
    lines: Annotated[list[str], typer.Argument(metavar="IMPRESSIONS:TARGETING...", help=LINES_HELP)],
    cpm: Annotated[list[str], typer.Option(help="The most that you will pay for each line, in order.")],
    version: Annotated[int, typer.Option(help="The version of the rate card that you were quoted at.")],
    starts_on: StartsOn = None,
    ends_on: EndsOn = None,
) -> object:
    """Book at once, in a continuous period."""
    if len(cpm) != len(lines):
        raise InvalidInput(f"give one for each of the {len(lines)} lines", "--cpm")
    priced = [line | {"cpm": price} for line, price in zip(read_lines(lines, "impressions"), cpm, strict=True)]
    return client.campaigns.purchase(
        campaign, period, priced, rate_card_version=version, starts_on=starts_on, ends_on=ends_on
    )


@campaigns.command("create")
@remote()
def create_campaign(
    client: "Client", name: str, only_publishers: OnlyPublishers = None, except_publishers: ExceptPublishers = None
) -> object:
    """Make a campaign."""
    return client.campaigns.create(name, **chosen(only_publishers=only_publishers, except_publishers=except_publishers))


@campaigns.command("change")
@remote()
def change_campaign(
    client: "Client",
    campaign: CampaignId,
    name: str | None = None,
    only_publishers: OnlyPublishers = None,
    except_publishers: ExceptPublishers = None,
) -> object:
    """Change only what is given. Publishers replace the earlier choice, and 'none' lifts a list. Contracts stand."""
    return client.campaigns.change(
        campaign, **chosen(name=name, only_publishers=only_publishers, except_publishers=except_publishers)
    )


@campaigns.command("pause")
@remote()
def pause_campaign(client: "Client", campaign: CampaignId) -> object:
    """Stop a campaign's ads. Its stock stays booked, and a period's terms may charge for what goes unused."""
    return client.campaigns.change(campaign, paused=True)


@campaigns.command("resume")
@remote()
def resume_campaign(client: "Client", campaign: CampaignId) -> object:
    """Let a paused campaign's ads run again."""
    return client.campaigns.change(campaign, paused=False)


@campaigns.command("list")
@remote("id", "name", "paused", "only_publishers", "except_publishers", "created_at")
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
    lines: Annotated[list[str] | None, typer.Argument(metavar="[IMPRESSIONS:TARGETING]...", help=LINES_HELP)] = None,
    budget: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Default: what the lines cost now.")] = None,
    max_cpm: MaxCpm = None,
    goal: Annotated[
        Literal["budget", "impressions"] | None,
        typer.Option(help="Spend the budget (the default), or buy the lines' impressions at up to --max-cpm."),
    ] = None,
    min_impressions: Annotated[int | None, typer.Option(help="Make no offer of fewer.")] = None,
    firm: Firm = False,
    starts_on: StartsOn = None,
    ends_on: EndsOn = None,
) -> object:
    """Say what you would buy at today's prices. With no lines, spend --budget by the campaign's utility."""
    wanted = read_lines(lines, "impressions") or None
    return client.campaigns.submit_demand(
        campaign,
        period,
        wanted,
        budget=budget,
        max_cpm=max_cpm,
        goal=goal,
        min_impressions=min_impressions,
        firm=firm,
        starts_on=starts_on,
        ends_on=ends_on,
    )


@demand.command("list")
@remote("id", "period_id", "flight", "state", "budget", "max_cpm", "order_id", "created_at")
def list_demand(client: "Client", campaign: CampaignId, period: PeriodFilter = None) -> object:
    """List a campaign's demand."""
    return client.campaigns.demand(campaign, period_id=period)


@demand.command("withdraw")
@remote()
def withdraw_demand(client: "Client", campaign: CampaignId, demand_id: AnyId) -> object:
    """Withdraw demand that no clearing has answered."""
    return client.campaigns.withdraw_demand(campaign, demand_id)
