"""The commands that run an exchange."""

from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65_535, help="The port to listen on, or 0 for any that is free.")
    ] = 8000,
    jobs: Annotated[bool, typer.Option(help="Run jobs here too. Without, `exchange worker` must.")] = True,
) -> None:
    """Migrate the database, then serve the API and run jobs."""
    from exchange.cli import process

    process.serve(host, port, run_jobs=jobs)


def worker() -> None:
    """Run jobs, and serve no API."""
    from exchange.cli import process

    process.work()
