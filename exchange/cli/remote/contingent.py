"""Contingent sales."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exchange.cli.building import group
from exchange.cli.output import progress_bar, read_json
from exchange.cli.remote.command import CampaignId, PeriodFilter, PeriodId, remote
from exchange.cli.remote.spelling import TARGETING_HELP, read_lines
from exchange.errors import InvalidInput

if TYPE_CHECKING:
    from exchange.client import Client

SaleId = Annotated[str, typer.Argument(metavar="SALE", help="A contingent sale's id.")]
OfferId = Annotated[str, typer.Argument(metavar="OFFER", help="A contingent offer's id.")]

contingent = group("Sell or buy the traffic that is too uncertain to guarantee.")


@contingent.command("sales")
@remote("id", "period_id", "publisher", "state", "closes_at")
def list_sales(client: "Client", period: PeriodFilter = None) -> object:
    """List contingent sales."""
    return client.contingent_sales.list(period_id=period)


@contingent.command("open")
@remote()
def open_sale(
    client: "Client",
    period: PeriodId,
    closes_at: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2031-05-30T17:00Z.")] = None,
    binding: Annotated[bool, typer.Option("--binding", help="Offers become contracts as it closes.")] = False,
) -> object:
    """For a publisher: offer the traffic that your guaranteed bookings leave."""
    return client.contingent_sales.open(period, closes_at=closes_at, binding=binding)


@contingent.command("close")
@remote()
def close_sale(client: "Client", sale: SaleId) -> object:
    """Stop taking valuations, and make each buyer an offer."""
    with progress_bar() as progress:
        return client.contingent_sales.close(sale, progress=progress)


@contingent.command("cancel")
@remote()
def cancel_sale(client: "Client", sale: SaleId) -> object:
    """Call off a sale that has not made its offers."""
    return client.contingent_sales.cancel(sale)


@contingent.command("value")
@remote()
def submit_valuation(
    client: "Client",
    sale: SaleId,
    campaign: CampaignId,
    items: Annotated[list[str] | None, typer.Argument(metavar="[WEIGHT:TARGETING]...", help=TARGETING_HELP)] = None,
    first_cpm: Annotated[str | None, typer.Option(metavar="CPM", help="What the first thousand are worth.")] = None,
    halved_at: Annotated[int | None, typer.Option(help="With this many, further ones are worth half that.")] = None,
    sets: Annotated[Path | None, typer.Option(metavar="FILE", help="A JSON list of sets, for any other shape.")] = None,
) -> object:
    """For an advertiser: submit a sealed valuation."""
    if bool(sets) == bool(items):
        raise InvalidInput("give either weighted items with --first-cpm and --halved-at, or --sets")
    simple: Any = {"items": read_lines(items, "weight"), "first_cpm": first_cpm, "halved_at": halved_at}
    return client.contingent_sales.submit_valuation(sale, campaign, read_json(sets) if sets else [simple])


@contingent.command("offers")
@remote("id", "sale_id", "state", "expected", "max_total", "expires_at")
def list_offers(client: "Client") -> object:
    """List your contingent offers."""
    return client.contingent_offers.list()


@contingent.command("show")
@remote()
def show_offer(client: "Client", offer: OfferId) -> object:
    """Show what an offer gives and costs at each level of supply."""
    return client.contingent_offers.get(offer)


@contingent.command("accept")
@remote()
def accept_offer(client: "Client", offer: OfferId) -> object:
    """Be bound by an offer's rule."""
    return client.contingent_offers.accept(offer)


@contingent.command("decline")
@remote()
def decline_offer(client: "Client", offer: OfferId) -> object:
    """Leave the sale."""
    return client.contingent_offers.decline(offer)


@contingent.command("contracts")
@remote("id", "period_id", "state", "delivered", "billed")
def list_contracts(client: "Client", period: PeriodFilter = None) -> object:
    """List your contingent contracts."""
    return client.contingent_contracts.list(period_id=period)
