"""The flags that say how to read a log, declared once for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from exchange.cli.building import with_parameters
from exchange.errors import InvalidInput, naming_inputs
from exchange.logs.options import LogOptions

_PANEL = "Reading"
_METAVARS = {"attributes": "A,B", "set_columns": "A,B", "header": "A,B", "rename": "OLD:NEW", "map_values": "A:OLD=NEW"}


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `options: LogOptions` parameter by a flag for each option.

    Only the flags that were given count as set, so that they can override saved options.
    """

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in LogOptions.model_fields}
        try:
            options = LogOptions.model_validate({name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            fault = error.errors()[0]
            raise InvalidInput(fault["msg"].removeprefix("Value error, "), _flag(str(fault["loc"][0]))) from None
        try:
            command(options=options, **arguments)
        except InvalidInput as error:
            raise InvalidInput(naming_flags(error.detail), error.field) from None

    own = [it for it in inspect.signature(command).parameters.values() if it.name != "options"]
    return with_parameters(run, [*own, *map(_parameter, LogOptions.model_fields)])


def naming_flags(message: str) -> str:
    """A message about `time_column` as one about --time-column."""
    return naming_inputs(message, {option: _flag(option) for option in LogOptions.model_fields})


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _parameter(option: str) -> inspect.Parameter:
    field = LogOptions.model_fields[option]
    is_switch = field.annotation is bool
    description = f"{field.description}{f' Default: {field.default}.' if field.default else ''}"
    metavar = None if is_switch else _METAVARS.get(option, option.rpartition("_")[2].upper())
    flag = typer.Option(_flag(option), help=description, metavar=metavar, rich_help_panel=_PANEL)
    annotation = Annotated[bool | None, flag] if is_switch else Annotated[str | None, flag]
    return inspect.Parameter(option, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
