"""Runs migrations on the connection that the exchange passes in, or from the `alembic` command on its own."""

from typing import Any, Literal

from alembic import context
from sqlalchemy import Connection, TypeDecorator

import exchange.app  # noqa: F401  Importing the application declares every table.
from exchange.infra.database import Database
from exchange.infra.settings import load_settings
from exchange.infra.tables import Base


def is_ours(name: str | None, kind: str, parents: object) -> bool:
    """On SQLite the job queue's tables share the file."""
    return kind != "table" or name in Base.metadata.tables


def render(kind: str, item: Any, _: object) -> str | Literal[False]:
    """Write our column types as the plain ones beneath them, so that a migration never imports code that may change."""
    return f"sa.{item.impl!r}" if kind == "type" and isinstance(item, TypeDecorator) else False


def run(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=Base.metadata,
        include_name=is_ours,
        render_item=render,
        render_as_batch=True,
        transactional_ddl=True,
    )
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with Database(load_settings().database).writer.begin() as own:
        run(own)
