"""Remote commands as a user types them, run in this process against a real server."""

import json
import shlex

import typer
from typer.testing import CliRunner

from exchange.cli.main import app

COMMANDS = typer.main.get_command(app)


def shell(market, api_key, ran=None):
    def run(line, status=0):
        """Returns parsed JSON with --json, and otherwise all that was printed."""
        words = shlex.split(line)
        if ran is not None:
            ran.update([tuple(words[:1]), tuple(words[:2])])
        with CliRunner().isolation(env={"EXCHANGE_URL": market.url, "EXCHANGE_API_KEY": api_key}) as (out, _, both):
            assert (COMMANDS.main(words, standalone_mode=False) or 0) == status, both.getvalue()
            return json.loads(out.getvalue()) if "--json" in words else both.getvalue().decode()

    return run
