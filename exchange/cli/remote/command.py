"""What turns a function of a client into a command: the connection, `--json`, and the printing of its answer."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exchange.cli.building import with_parameters
from exchange.cli.output import JsonFlag, print_file, print_line

if TYPE_CHECKING:
    from exchange.client import Client

DEFAULT_URL = "http://127.0.0.1:8000"

PeriodId = Annotated[str, typer.Argument(metavar="PERIOD", help="A period's id.")]
CampaignId = Annotated[str, typer.Argument(metavar="CAMPAIGN", help="A campaign's id.")]
AnyId = Annotated[str, typer.Argument(metavar="ID")]
PeriodFilter = Annotated[str | None, typer.Option("--period", metavar="ID", help="Only this period's.")]
ContractFilter = Annotated[str | None, typer.Option("--contract", metavar="ID", help="Only this contract's.")]
StartsOn = Annotated[str | None, typer.Option(metavar="DAY", help="The first day. Default: the period's.")]
EndsOn = Annotated[str | None, typer.Option(metavar="DAY", help="The last day. Default: the period's.")]
CsvFlag = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


def remote(*columns: str) -> Callable[[Callable[..., object]], Callable[..., None]]:
    """Give a command its `client`, and print what it returns. `columns` are the fields to show of a list's items."""

    def decorate(command: Callable[..., object]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(*, context: typer.Context, as_json: bool, **arguments: Any) -> None:
            from exchange.cli.remote.showing import show
            from exchange.client import ExchangeError

            if as_json and arguments.get("csv"):
                raise typer.BadParameter("give --csv or --json, not both")
            try:
                with _connect() as client:
                    answer = command(client=client, **arguments)
                    answer = list(answer) if isinstance(answer, Iterator) else answer
            except ExchangeError as error:
                print_line(f"error: {_with_flags(error.detail, context)} [{error.code}]", error=True)
                raise typer.Exit(1) from None
            if isinstance(answer, str):
                print_file(answer.encode())
            else:
                show(answer, columns, as_json=as_json)

        own = [it for it in inspect.signature(command).parameters.values() if it.name != "client"]
        flag = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=JsonFlag)
        context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
        return with_parameters(run, [*own, context, flag])

    return decorate


def chosen(**flags: object) -> dict[str, Any]:
    """The flags that were given, with 'none' as the API's null for all but a name."""
    given = {flag: value for flag, value in flags.items() if value is not None}
    return {flag: None if value in ("none", ["none"]) and flag != "name" else value for flag, value in given.items()}


def _with_flags(message: str, context: typer.Context) -> str:
    """A refusal of `ends_on` as one of --ends-on, if that is how this command takes it."""
    from exchange.cli.logs.options import naming_flags
    from exchange.errors import naming_inputs

    flags = {it.name: it.opts[0] for it in context.command.params if it.name and it.param_type_name == "option"}
    message = re.sub(r"^(\w+)(\[\d+\])?(?=: )", lambda field: flags.get(field[1], field[0]), message)
    return naming_flags(naming_inputs(message, flags))


def _connect() -> "Client":
    """The key comes only from the environment, so that it stays out of shell history and process lists."""
    from exchange.client import Client
    from exchange.errors import InvalidInput

    if not (api_key := os.environ.get("EXCHANGE_API_KEY")):
        raise InvalidInput(f"set it to your API key, and EXCHANGE_URL if that is not {DEFAULT_URL}", "EXCHANGE_API_KEY")
    return Client(os.environ.get("EXCHANGE_URL") or DEFAULT_URL, api_key)
