"""`exchange demo`: a whole generated market, through the real server."""

import shlex
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from exchange.cli.output import JsonFlag, print_json, print_line, print_table, progress_bar

if TYPE_CHECKING:
    from exchange.demo.story import Outcome


def demo(
    port: Annotated[int, typer.Option(min=0, max=65_535, help="The port to serve on, or 0 for any that is free.")] = 0,
    serve: Annotated[
        bool | None, typer.Option("--serve/--exit", help="Keep serving afterwards. Default: only at a terminal.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Start a throw-away exchange, and run a generated market through it."""
    from exchange.demo.server import throwaway_server
    from exchange.demo.story import play

    with throwaway_server(port) as server:
        with progress_bar() as progress:
            outcome = play(server.url, server.admin_key, progress)
        keep_serving = sys.stdin.isatty() and sys.stdout.isatty() if serve is None else serve
        if as_json:
            access = {"url": server.url, "api_keys": outcome.api_keys} if keep_serving else {}
            print_json(outcome.model_dump(mode="json", include={"rate_card", "offers"}) | access)
        else:
            _print_outcome(outcome)
        if keep_serving:
            if not as_json:
                _print_access(server.url, outcome)
            with suppress(KeyboardInterrupt):
                server.wait()


def _print_outcome(outcome: "Outcome") -> None:
    from exchange.engine.targeting.statements import describe, parse_statement

    print_line(f"\n{outcome.summary}\n")
    print_table(
        f"Rate card for {outcome.period.name}, version {outcome.rate_card.version}",
        ["Good", "Opening CPM>", "CPM>", "Impressions>", "Price set by"],
        [
            (describe(parse_statement(g.targeting)), g.previous_cpm, g.cpm, g.supplied, g.set_by.replace("_", " "))
            for g in outcome.goods
        ],
    )
    print_table(
        "Offers",
        ["Campaign", "Asked for>", "Offered>", "Total>", "State"],
        [
            (
                outcome.campaign_names[offer.campaign_id],
                sum(line.impressions for line in offer.requested),
                sum(line.impressions for line in offer.lines),
                f"{offer.total:,.2f}",
                offer.state,
            )
            for offer in outcome.offers
        ],
    )


def _print_access(url: str, outcome: "Outcome") -> None:
    print_line(f"The exchange is still running. Open {url} and sign in with one of these keys:\n")
    for role, api_key in outcome.api_keys.items():
        print_line(f"  {role:<12}{api_key}")
    print_line(f"\nThe API reference is at {url}/docs. From another terminal, try:\n")
    print_line(f"  export EXCHANGE_URL={url} EXCHANGE_API_KEY={outcome.api_keys['advertiser']}")
    print_line(f"  {shlex.quote(sys.argv[0]) if sys.argv[0].endswith('exchange') else 'exchange'} offers list\n")
    print_line("Ctrl-C stops it and deletes its data.")
