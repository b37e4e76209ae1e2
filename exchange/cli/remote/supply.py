"""A publisher's logs, floors and inventory."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from exchange.cli.building import group
from exchange.cli.logs.options import with_log_options
from exchange.cli.output import progress_bar
from exchange.cli.remote.command import AnyId, PeriodId, remote
from exchange.cli.remote.spelling import TARGETING_HELP, read_lines
from exchange.logs.options import LogOptions

if TYPE_CHECKING:
    from exchange.client import Client

LogFile = Annotated[Path, typer.Argument(metavar="FILE", exists=True, dir_okay=False)]

floors = group("The least that you take for your stock.")
inventory = group("What you have to sell in a period.")


@with_log_options
@remote()
def upload_log(
    client: "Client",
    file: LogFile,
    options: LogOptions,
    preview: Annotated[bool, typer.Option("--preview", help="Show how it would be read, and store nothing.")] = False,
) -> object:
    """Add a log to your supply. Flags override your saved options."""
    send = client.logs.preview if preview else client.logs.upload
    with progress_bar() as progress:
        return send(file, progress=progress, **{name: getattr(options, name) for name in options.model_fields_set})


@remote("id", "name", "first_day", "last_day", "impressions", "rejected_rows", "withdrawn_at")
def list_logs(client: "Client") -> object:
    """List the logs that you have uploaded."""
    return client.logs.list()


@remote()
def withdraw_log(client: "Client", log: AnyId) -> object:
    """Take a log out of your supply. Contracts stand."""
    return client.logs.withdraw(log)


@with_log_options
@remote()
def log_options(
    client: "Client",
    options: LogOptions,
    reset: Annotated[bool, typer.Option("--reset", help="Drop the options that were saved before.")] = False,
) -> object:
    """Save the flags that you give for every later upload, and show what is saved."""
    saved = {} if reset else client.logs.options().model_dump(exclude_defaults=True)
    if reset or options.model_fields_set:
        return client.logs.save_options(**saved | options.model_dump(exclude_unset=True))
    return client.logs.options()


@floors.command("show")
@remote()
def show_floors(client: "Client") -> object:
    """Show your floors."""
    return client.inventory.floors()


@floors.command("set")
@remote()
def set_floors(
    client: "Client",
    default_cpm: Annotated[str, typer.Argument(metavar="CPM")],
    rules: Annotated[list[str] | None, typer.Argument(metavar="[CPM:TARGETING]...", help=TARGETING_HELP)] = None,
) -> object:
    """Replace your default floor and all your rules."""
    return client.inventory.set_floors(default_cpm, read_lines(rules, "cpm"))


@inventory.command("show")
@remote()
def show_inventory(client: "Client", period: PeriodId) -> object:
    """Show your lots, the forecast by day, and how much is sold."""
    return client.inventory.get(period)


@inventory.command("declare")
@remote()
def declare_lots(
    client: "Client",
    period: PeriodId,
    lots: Annotated[list[str], typer.Argument(metavar="IMPRESSIONS:ATTRIBUTES...", help=TARGETING_HELP)],
) -> object:
    """State the period's lots outright, in place of the forecast."""
    return client.inventory.declare(period, read_lines(lots, "impressions", "attributes"))


@inventory.command("undeclare")
@remote()
def withdraw_declared_lots(client: "Client", period: PeriodId) -> object:
    """Go back to the forecast from your logs."""
    return client.inventory.withdraw_declared(period)


@inventory.command("settings")
@remote()
def forecast_settings(
    client: "Client",
    confidence: Annotated[float | None, typer.Option(help="The chance with which guarantees should be kept.")] = None,
    max_lots: Annotated[int | None, typer.Option(help="The most lots in a supply tree.")] = None,
) -> object:
    """Change the forecast's settings that you give, and show them all."""
    current = client.inventory.forecast_settings()
    if confidence is None and max_lots is None:
        return current
    return client.inventory.set_forecast_settings(
        confidence=current.confidence if confidence is None else confidence,
        max_lots=current.max_lots if max_lots is None else max_lots,
    )
