"""The tree of commands, and the one place where a failure becomes a message and an exit status."""

import sys

import typer

from exchange.cli.logs import count_logs, inspect_log
from exchange.cli.logs_forecast import forecast_log
from exchange.cli.output import print_line
from exchange.cli.serve import serve, worker
from exchange.cli.simulate import simulate
from exchange.cli.solve_bidding import solve_bidding
from exchange.cli.solve_contingent import solve_contingent
from exchange.cli.solve_delivery import solve_delivery
from exchange.cli.solve_market import solve_market
from exchange.cli.solve_utility import solve_utility
from exchange.cli.upkeep import audit, backup, reset_admin_key, restore
from exchange.engine.errors import EngineError
from exchange.infra.errors import Refusal


def _group(description: str) -> typer.Typer:
    return typer.Typer(help=description, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


app = _group("A posted-price exchange for guaranteed display advertising.")
for command in (serve, worker, audit, backup, restore, reset_admin_key):
    app.command(rich_help_panel="Run an exchange")(command)
app.command("simulate")(simulate)

logs = _group("Read a log on this machine, with no server.")
app.add_typer(logs, name="logs")
logs.command("inspect")(inspect_log)
logs.command("count")(count_logs)
logs.command("forecast")(forecast_log)

solve = _group("Run the engine on a file, with no server.")
app.add_typer(solve, name="solve")
solve.command("market")(solve_market)
solve.command("utility")(solve_utility)
solve.command("delivery")(solve_delivery)
solve.command("bidding")(solve_bidding)
solve.command("contingent")(solve_contingent)


def main() -> None:
    try:
        app()
    except (EngineError, Refusal, OSError) as error:
        print_line(f"error: {error}", error=True)
        sys.exit(1)
