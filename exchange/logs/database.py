"""A private DuckDB with bounded memory, no network and no extensions."""

import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

import duckdb

from exchange.errors import InvalidInput
from exchange.logs.table import Report

Database = duckdb.DuckDBPyConnection

_MEMORY_MB_PER_THREAD = 100
_MEMORY_MB = 300
_MAX_THREADS = 4


@contextmanager
def open_database(folder: Path) -> Iterator[Database]:
    threads = min(_MAX_THREADS, os.cpu_count() or 1)
    database = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "memory_limit": f"{_MEMORY_MB + threads * _MEMORY_MB_PER_THREAD}MB",
            "threads": threads,
            "temp_directory": str(folder / "spill"),
        }
    )
    try:
        database.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
        database.execute("SET TimeZone = 'UTC'")
        # This optimiser would lift the slow fallbacks out of their CASE and run them on every row.
        database.execute("SET disabled_optimizers = 'common_subexpressions'")
        yield database
    except duckdb.OutOfMemoryException:
        raise InvalidInput("the log has too many distinct values to count; list fewer `attributes`") from None
    except duckdb.Error as error:
        if "No space left" in str(error):
            raise OSError("no space is left on the disk for counting the log") from None
        # Only the first line, without paths: the rest may quote a row.
        cause = re.sub(r"""["']?/\S+""", "the file", str(error).partition("\n")[0])[:200]
        raise InvalidInput(f"the file is damaged ({cause})") from None
    finally:
        database.close()


def run_watched(database: Database, sql: str, report: Report) -> None:
    """Run a long statement, reporting its progress from this thread, which may raise to stop it."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(database.execute, sql)
        try:
            while not wait([running], timeout=0.25).done:
                report(min(1.0, max(0.0, database.query_progress() / 100)))
        finally:
            while not running.done():
                database.interrupt()
                wait([running], timeout=0.05)
        running.result()


def literal(text: str) -> str:
    return "'" + text.replace("\0", "").replace("'", "''") + "'"


def file_literal(path: Path) -> str:
    """A path that DuckDB will not read as a pattern."""
    return literal(re.sub(r"[*?\[]", r"[\g<0>]", str(path.resolve())))
