"""The tree of commands, and the one place where a failure becomes a message and an exit status."""

import sys

from exchange.cli.building import group
from exchange.cli.demo import demo
from exchange.cli.logs.forecast import forecast_log
from exchange.cli.logs.reading import count_logs, inspect_log
from exchange.cli.output import print_line
from exchange.cli.remote import administration, blocks, contingent, creatives, demand, orders, supply, trade, vocabulary
from exchange.cli.serve import serve, worker
from exchange.cli.simulate import simulate
from exchange.cli.solve.bidding import solve_bidding
from exchange.cli.solve.contingent import solve_contingent
from exchange.cli.solve.delivery import solve_delivery
from exchange.cli.solve.market import solve_market
from exchange.cli.solve.utility import solve_utility
from exchange.cli.upkeep import audit, backup, reset_admin_key, restore
from exchange.errors import Refusal

_RUN = "Run an exchange"
_OFFLINE = "Work with no server"
_REMOTE = "Use a running exchange, with EXCHANGE_URL and EXCHANGE_API_KEY"

app = group("A posted-price exchange for guaranteed display advertising.")
for command in (demo, serve, worker, audit, backup, restore, reset_admin_key):
    app.command(rich_help_panel=_RUN)(command)
app.command(rich_help_panel=_OFFLINE)(simulate)

solve = group("Run the engine on a file.")
app.add_typer(solve, name="solve", rich_help_panel=_OFFLINE)
solve.command("market")(solve_market)
solve.command("utility")(solve_utility)
solve.command("delivery")(solve_delivery)
solve.command("bidding")(solve_bidding)
solve.command("contingent")(solve_contingent)

logs = group("Inspect, count or forecast a log. With a server, also upload, list and withdraw.")
app.add_typer(logs, name="logs", rich_help_panel=_OFFLINE)
logs.command("inspect", rich_help_panel=_OFFLINE)(inspect_log)
logs.command("count", rich_help_panel=_OFFLINE)(count_logs)
logs.command("forecast", rich_help_panel=_OFFLINE)(forecast_log)
logs.command("upload", rich_help_panel=_REMOTE)(supply.upload_log)
logs.command("list", rich_help_panel=_REMOTE)(supply.list_logs)
logs.command("withdraw", rich_help_panel=_REMOTE)(supply.withdraw_log)
logs.command("options", rich_help_panel=_REMOTE)(supply.log_options)

for remote in (
    demand.attributes,
    demand.publishers,
    blocks.advertisers,
    demand.rate_card,
    demand.quote,
    demand.purchase,
    vocabulary.live_values,
    trade.statement,
    trade.events,
):
    app.command(rich_help_panel=_REMOTE)(remote)
for name, commands in {
    "accounts": administration.accounts,
    "keys": administration.keys,
    "periods": administration.periods,
    "clearings": administration.clearings,
    "aliases": vocabulary.aliases,
    "labels": vocabulary.labels,
    "blocks": blocks.blocks,
    "floors": supply.floors,
    "inventory": supply.inventory,
    "campaigns": demand.campaigns,
    "demand": demand.demand,
    "orders": orders.orders,
    "creatives": creatives.creatives,
    "offers": trade.offers,
    "contracts": trade.contracts,
    "bookings": trade.bookings,
    "contingent": contingent.contingent,
}.items():
    app.add_typer(commands, name=name, rich_help_panel=_REMOTE)


def main() -> None:
    try:
        app()
    except (Refusal, OSError) as error:
        print_line(f"error: {error}", error=True)
        sys.exit(1)
