"""What a database itself says of our tables."""

from contextlib import closing

from sqlalchemy import inspect

import exchange.app  # noqa: F401  Declares every table.
from exchange.infra.database import Database
from exchange.infra.tables import Base


def described(url):
    """Columns, indexes and constraints, in no order."""
    with closing(Database(url)) as database, database.reader.connect() as connection:
        found = inspect(connection)
        parts = [found.get_multi_columns, found.get_multi_check_constraints, found.get_multi_foreign_keys]
        parts += [found.get_multi_indexes, found.get_multi_unique_constraints, found.get_multi_pk_constraint]
        return {
            (table, _plain(item))
            for part in parts
            for (_, table), items in part(filter_names=list(Base.metadata.tables)).items()
            for item in (items if isinstance(items, list) else [items])
        }


def _plain(value):
    if isinstance(value, dict):
        return tuple(sorted((key, _plain(part)) for key, part in value.items()))
    return tuple(map(_plain, value)) if isinstance(value, list) else str(value)
