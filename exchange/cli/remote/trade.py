"""Offers, contracts, bookings, delivery, money and events."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from exchange.cli.building import group
from exchange.cli.remote.command import AnyId, ContractFilter, CsvFlag, PeriodFilter, remote
from exchange.cli.remote.spreadsheets import read_rows

if TYPE_CHECKING:
    from exchange.client import Client

_REPORT_COLUMNS = ("booking_id", "day", "impressions")

offers = group("Take or leave what a clearing offers.")
contracts = group("Accepted offers and purchases.")
bookings = group("Each contract's share at a publisher, and its delivery.")


@offers.command("list")
@remote("id", "campaign_id", "state", "total", "publishers", "expires_at")
def list_offers(
    client: "Client",
    period: PeriodFilter = None,
    state: Literal["open", "accepted", "declined", "expired", "unfilled"] | None = None,
) -> object:
    """List your offers."""
    return client.offers.list(period_id=period, state=state)


@offers.command("show")
@remote()
def show_offer(client: "Client", offer: AnyId) -> object:
    """Show an offer beside the request that it answers."""
    return client.offers.get(offer)


@offers.command("accept")
@remote()
def accept_offer(client: "Client", offer: AnyId) -> object:
    """Turn an offer into a contract."""
    return client.offers.accept(offer)


@offers.command("decline")
@remote()
def decline_offer(client: "Client", offer: AnyId) -> object:
    """Give an offer's stock back."""
    return client.offers.decline(offer)


@contracts.command("list")
@remote("id", "period_id", "state", "paused", "total", "billed")
def list_contracts(client: "Client", period: PeriodFilter = None) -> object:
    """List your contracts."""
    return client.contracts.list(period_id=period)


@contracts.command("show")
@remote()
def show_contract(client: "Client", contract: AnyId) -> object:
    """Show a contract's lines and days, and what cancelling it would cost."""
    return client.contracts.get(contract)


@contracts.command("cancel")
@remote()
def cancel_contract(
    client: "Client",
    contract: AnyId,
    reason: Annotated[str, typer.Option()],
    part: Annotated[
        Literal["at_risk", "all"] | None,
        typer.Option(help="For an advertiser. Default: at_risk if any of it is or was, and otherwise all."),
    ] = None,
    max_fee: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Cancel nothing if the fee is more.")] = None,
) -> object:
    """Bill what was delivered so far, and release the rest. An advertiser may owe the fee that `show` gives."""
    return client.contracts.cancel(contract, reason, part=part, max_fee=max_fee)


@bookings.command("list")
@remote(
    "id", "campaign", "targeting", "flight", "impressions", "cpm", "delivered", "at_risk_impressions", "state", "paused"
)
def list_bookings(
    client: "Client",
    period: PeriodFilter = None,
    contract: ContractFilter = None,
    at_risk: Annotated[bool, typer.Option("--at-risk", help="Only those that the forecast does not cover.")] = False,
    csv: CsvFlag = False,
) -> object:
    """List bookings, or export them for trafficking in an ad server."""
    return (client.bookings.csv if csv else client.bookings.list)(
        period_id=period, contract_id=contract, at_risk=at_risk
    )


@bookings.command("pacing")
@remote("booking_id", "status", "paused", "impressions", "delivered", "even_impressions", "pace", "billable")
def pacing(
    client: "Client", period: PeriodFilter = None, contract: ContractFilter = None, csv: CsvFlag = False
) -> object:
    """Show delivery beside an even pace. The CSV has a row for each day."""
    return (client.bookings.pacing_csv if csv else client.bookings.pacing)(period_id=period, contract_id=contract)


@bookings.command("report")
@remote()
def report_delivery(
    client: "Client",
    file: Annotated[Path, typer.Argument(metavar="FILE", help=f"CSV in UTF-8 with {', '.join(_REPORT_COLUMNS)}.")],
) -> object:
    """Report what your own ad server delivered. A day that is reported again is replaced."""
    rows: list[Any] = read_rows(file, _REPORT_COLUMNS)
    return client.bookings.report_delivery(rows)


@bookings.command("plan")
@remote()
def delivery_plan(
    client: "Client",
    file: Annotated[bool, typer.Option("--file", help="Print the file for deciding locally.")] = False,
) -> object:
    """Show your delivery plan."""
    return client.serving.plan_file() if file else client.serving.plan()


@remote("created_at", "period", "contract_id", "kind", "book", "account", "amount")
def statement(
    client: "Client",
    period: PeriodFilter = None,
    account: Annotated[str | None, typer.Option(metavar="ID", help="For an admin: only this account's.")] = None,
    csv: CsvFlag = False,
) -> object:
    """Show or export your entries in the ledger."""
    return (client.ledger.csv if csv else client.ledger.entries)(period_id=period, account_id=account)


@remote("number", "created_at", "kind", "message")
def events(
    client: "Client", after: Annotated[int | None, typer.Option(help="The last number that you saw.")] = None
) -> object:
    """List what has happened to your account."""
    return client.events.list(after=after)
