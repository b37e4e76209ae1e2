"""Accounts, keys, periods and clearings."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

import orjson
import typer

from exchange.cli.building import group
from exchange.cli.output import progress_bar
from exchange.cli.remote.command import AnyId, PeriodId, chosen, remote
from exchange.cli.remote.spelling import TARGETING_HELP, read_targeting

if TYPE_CHECKING:
    from exchange.client import Client

Role = Literal["admin", "publisher", "advertiser"]
Whose = Annotated[str | None, typer.Option("--account", metavar="ID", help="For an admin: another's account.")]
CreditLimit = Annotated[str | None, typer.Option(metavar="AMOUNT", help="An advertiser's limit, or 'none'.")]
Schedule = Annotated[str | None, typer.Option(metavar="CRON", help="When to clear, such as '0 9 * * mon', or 'none'.")]
Lifetime = Annotated[int | None, typer.Option(help="How long an offer stays open.")]
MaxGoods = Annotated[int | None, typer.Option(help="The most goods that demand can put on the rate card.")]
Pins = Annotated[list[str] | None, typer.Option("--pin", metavar="TARGETING", help=f"A good to pin. {TARGETING_HELP}")]

accounts = group("Accounts and credit limits.")
keys = group("API keys.")
periods = group("Periods, their schedules, and settlement.")
clearings = group("Clear the market, and see why prices are what they are.")


@accounts.command("create")
@remote()
def create_account(client: "Client", name: str, role: Role, credit_limit: CreditLimit = None) -> object:
    """Make an account, and print its key once."""
    return client.accounts.create(name, role, **chosen(credit_limit=credit_limit))


@accounts.command("list")
@remote("id", "name", "role", "credit_limit", "credit_used")
def list_accounts(client: "Client", role: Role | None = None) -> object:
    """List every account."""
    return client.accounts.list(role=role)


@accounts.command("show")
@remote()
def show_account(client: "Client", account: Whose = None) -> object:
    """Show your account."""
    return client.accounts.get(account)


@accounts.command("change")
@remote()
def change_account(
    client: "Client",
    account: AnyId,
    name: str | None = None,
    credit_limit: CreditLimit = None,
    clear_record: Annotated[
        bool, typer.Option("--clear-record", help="Put all of a publisher's stock on sale again.")
    ] = False,
) -> object:
    """Rename an account, change its credit limit, or clear its record of delivery."""
    return client.accounts.change(
        account, **chosen(name=name, credit_limit=credit_limit, clear_record=clear_record or None)
    )


@keys.command("list")
@remote("id", "created_at", "revoked_at")
def list_keys(client: "Client", account: Whose = None) -> object:
    """List your keys."""
    return client.accounts.keys(account or client.accounts.get().id)


@keys.command("create")
@remote()
def create_key(client: "Client", account: Whose = None) -> object:
    """Make a further key, and print it once."""
    return client.accounts.add_key(account or client.accounts.get().id)


@keys.command("revoke")
@remote()
def revoke_key(client: "Client", key: AnyId, account: Whose = None) -> object:
    """Revoke a key by its id."""
    return client.accounts.revoke_key(account or client.accounts.get().id, key)


@periods.command("open")
@remote()
def open_period(
    client: "Client",
    name: str,
    starts_on: Annotated[str, typer.Option("--from", metavar="DAY")],
    ends_on: Annotated[str, typer.Option("--to", metavar="DAY", help="Inclusive.")],
    time_zone: str = "UTC",
    mode: Literal["periodic", "continuous"] = "periodic",
    schedule: Schedule = None,
    offer_lifetime_seconds: Lifetime = None,
    max_goods: MaxGoods = None,
    pins: Pins = None,
    firm_only: Annotated[bool, typer.Option("--firm-only", help="Admit only firm demand.")] = False,
    shortfall_penalty: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="Of the price of what a publisher fails to deliver, such as 0.2."),
    ] = None,
    cancellation_days: Annotated[
        str | None,
        typer.Option(
            metavar="DAYS",
            help="Buyers cancel for free until so many days before a flight, or 'none' for never. "
            "Default: 14, or never with --firm-only.",
        ),
    ] = None,
    cancellation_share: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="Of the price of what a buyer cancels later or leaves unused, such as 0.5. "
            "Default: it cannot cancel later, and owes nothing.",
        ),
    ] = None,
) -> object:
    """Open a period for trading."""
    terms = _terms(schedule, offer_lifetime_seconds, max_goods, pins) | chosen(
        firm_only=firm_only or None,
        shortfall_penalty=shortfall_penalty,
        cancellation_days=_days(cancellation_days),
        cancellation_share=cancellation_share,
    )
    return client.periods.open(name, starts_on, ends_on, time_zone=time_zone, mode=mode, **terms)


@periods.command("change")
@remote()
def change_period(
    client: "Client",
    period: PeriodId,
    name: str | None = None,
    schedule: Schedule = None,
    offer_lifetime_seconds: Lifetime = None,
    max_goods: MaxGoods = None,
    pins: Pins = None,
) -> object:
    """Change only what is given. Pins replace the earlier ones, and '--pin none' removes them."""
    return client.periods.change(
        period, **chosen(name=name), **_terms(schedule, offer_lifetime_seconds, max_goods, pins)
    )


def _days(text: str | None) -> int | str | None:
    """The API takes days only as a number, and refuses any other text itself."""
    return int(text) if text and re.fullmatch(r"-?\d{1,9}", text) else text


def _terms(schedule: str | None, lifetime: int | None, max_goods: int | None, pins: list[str] | None) -> dict[str, Any]:
    pinned = [read_targeting(pin) for pin in pins if pin != "none"] if pins else None
    return chosen(schedule=schedule, offer_lifetime_seconds=lifetime, max_goods=max_goods, pinned_goods=pinned)


@periods.command("list")
@remote("id", "name", "starts_on", "ends_on", "time_zone", "mode", "state")
def list_periods(client: "Client") -> object:
    """List every period."""
    return client.periods.list()


@periods.command("show")
@remote()
def show_period(client: "Client", period: PeriodId) -> object:
    """Show a period's terms."""
    return client.periods.get(period)


@periods.command("delete")
@remote()
def delete_period(client: "Client", period: PeriodId) -> None:
    """Delete a period that has no contract or open offer, with its demand, declared lots and rate cards."""
    client.periods.delete(period)


@periods.command("settle")
@remote()
def settle_period(
    client: "Client",
    period: PeriodId,
    early: Annotated[bool, typer.Option("--early", help="End the period now, though it has days left.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the amounts and doubts; change nothing.")] = False,
) -> object:
    """Bill what was delivered, pay publishers, and release the rest. This is final."""
    with progress_bar() as progress:
        return client.periods.settle(period, early=early, dry_run=dry_run, progress=progress)


@clearings.command("run")
@remote()
def run_clearing(
    client: "Client",
    period: PeriodId,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Publish nothing.")] = False,
    method: Literal["newton", "ascending"] = "newton",
    step: Annotated[float | None, typer.Option(help="By how much the ascending method raises a price.")] = None,
    deadline: Annotated[float | None, typer.Option(help="Give up after this many seconds.")] = None,
) -> object:
    """Find equilibrium prices, publish them, and make offers."""
    with progress_bar() as progress:
        return client.clearings.run(
            period, dry_run=dry_run, method=method, step=step, deadline_seconds=deadline, progress=progress
        )


@clearings.command("list")
@remote("id", "created_at", "dry_run", "outcome", "rate_card_version", "offers", "offered_total")
def list_clearings(client: "Client", period: PeriodId) -> object:
    """List a period's clearings."""
    return client.clearings.list(period)


@clearings.command("goods")
@remote(
    "targeting",
    "flight",
    "publisher_ids",
    "previous_cpm",
    "cpm",
    "demanded",
    "supplied",
    "matched",
    "set_by",
    "set_by_good",
)
def list_goods(client: "Client", clearing: AnyId) -> object:
    """Show each good's price, demand and supply, and what set the price."""
    return client.clearings.goods(clearing)


@clearings.command("market")
@remote()
def print_market(client: "Client", clearing: AnyId) -> object:
    """Print the clearing's market file, which `exchange solve market` replays."""
    return orjson.dumps(client.clearings.market(clearing), option=orjson.OPT_APPEND_NEWLINE).decode()
