"""Commands that work on the exchange's database directly, at the server's own command line."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from exchange.cli.output import JsonFlag, print_json, print_line, print_table

if TYPE_CHECKING:
    from exchange.infra.backup import Manifest
    from exchange.market.core.context import Exchange

_FAULTS_SHOWN = 20


def audit(as_json: JsonFlag = False) -> None:
    """Recompute every invariant from the database. The exit status is 1 if any is broken."""
    from exchange.market.audit import service

    with existing_exchange() as exchange:
        results = service.audit(exchange)
    faults = [fault for result in results for fault in result.faults]
    if as_json:
        print_json({"passed": not faults, "checks": [asdict(result) for result in results]})
    else:
        print_table("Audit", ["Check", "Faults>"], [(result.check, len(result.faults)) for result in results])
        print_line("\n".join(faults[:_FAULTS_SHOWN]) or "No faults.")
    raise typer.Exit(1 if faults else 0)


def reset_admin_key(as_json: JsonFlag = False) -> None:
    """Revoke the first admin's keys, and print a new one."""
    from exchange.market.accounts.first_admin import replace_admin_key

    with existing_exchange() as exchange:
        api_key = exchange.database.write(replace_admin_key)
    if as_json:
        print_json({"api_key": api_key})
    else:
        print_line(f"Admin key, shown only this once: {api_key}")


def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to make.", show_default=False)], as_json: JsonFlag = False
) -> None:
    """Copy the whole exchange into one file. It can keep running meanwhile."""
    from exchange.infra.backup import back_up
    from exchange.infra.settings import load_settings

    _print_manifest(f"Backed up to {file}", back_up(load_settings(), file), as_json)


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `exchange backup` made.", show_default=False)],
    as_json: JsonFlag = False,
) -> None:
    """Fill a new SQLite or PostgreSQL database from a backup of either."""
    from exchange.infra import backup
    from exchange.infra.settings import load_settings

    _print_manifest(f"Restored from {file}", backup.restore(load_settings(), file), as_json)


def _print_manifest(done: str, manifest: "Manifest", as_json: bool) -> None:
    rows = {name: table.rows for name, table in manifest.tables.items()}
    if as_json:
        print_json({"created_at": manifest.created_at, "rows": rows})
    else:
        print_line(f"{done}: {sum(rows.values()):,} rows, as they were at {manifest.created_at:%Y-%m-%d %H:%M:%S} UTC.")


@contextmanager
def existing_exchange() -> Iterator["Exchange"]:
    from exchange.app import create_exchange
    from exchange.infra.migrate import require_current_schema
    from exchange.infra.settings import load_settings

    with closing(create_exchange(load_settings())) as exchange:
        require_current_schema(exchange.database)
        yield exchange
