"""From file to cells, beside a bare DuckDB group-by of the same file.

python -m benchmarks.logs [--rows 10000000] [--cases csv,gzip]

Each measurement runs in a fresh process, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb

from exchange.cli.output import print_table
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions

ATTRIBUTES = "site, section, country, device, os, gender, size"
CASES = {
    "tenth": ("CSV, a tenth of the rows", "(FORMAT csv)"),
    "csv": ("CSV", "(FORMAT csv)"),
    "quoted": ("CSV, all quoted", "(FORMAT csv, FORCE_QUOTE *)"),
    "dirty": ("CSV, 1 bad row in 10,000", "(FORMAT csv, QUOTE '')"),
    "gzip": ("CSV in gzip", "(FORMAT csv, COMPRESSION gzip)"),
    "jsonl": ("JSON Lines", "(FORMAT json)"),
    "parquet": ("Parquet", "(FORMAT parquet)"),
    "wide": ("CSV, many cells", "(FORMAT csv)"),
}


def _database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect().execute("SET enable_progress_bar = false")


def write_log(path: Path, case: str, rows: int) -> None:
    """Ten columns over 28 days, in no order: a time, a user id, a price and seven attributes."""

    def pick(salt: int, prefix: str, values: int) -> str:
        return f"'{prefix}' || hash(16 * i + {salt}) % {values}"

    size = "['300x250', '728x90'][(hash(16 * i + 9) % 2 + 1)::INTEGER]"
    if case == "dirty":
        size += " || CASE WHEN i % 10000 = 5000 THEN ',stray' ELSE '' END"
    _database().execute(
        f"""COPY (
            SELECT TIMESTAMP '2026-03-01' + to_seconds((hash(16 * i + 0) % (28 * 86400))::BIGINT) AS timestamp,
                hash(16 * i + 1)::VARCHAR AS user_id, {pick(2, "site", 5)} AS site, {pick(3, "section", 4)} AS section,
                {pick(4, "c", 200 if case == "wide" else 10)} AS country, {pick(5, "device", 3)} AS device,
                {pick(6, "os", 2)} AS os, {pick(7, "g", 2)} AS gender, {size} AS size,
                (hash(16 * i + 8) % 2000 / 100)::DECIMAL(6, 2) AS price
            FROM range({rows}) t(i)
        ) TO '{path}' {CASES[case][1]}"""
    )


def bare(path: Path, case: str) -> tuple[int, int]:
    reader = {"jsonl": "read_json", "parquet": "read_parquet"}.get(case, "read_csv")
    settings = {"dirty": ", ignore_errors = true", "gzip": ", compression = 'gzip'"}.get(case, "")
    database = _database()
    database.execute(
        f"CREATE TABLE cells AS SELECT {ATTRIBUTES}, CAST(timestamp AS DATE), count(*) AS n, sum(price) "
        f"FROM {reader}('{path}'{settings}) GROUP BY ALL"
    )
    return database.execute("SELECT count(*), sum(n) FROM cells").fetchall()[0]


def ours(path: Path, case: str) -> tuple[int, int]:
    summary = count_log(path, LogOptions()).summary
    return summary.cells, int(summary.impressions)


def _timed(work, *arguments):
    started, cpu_started = time.perf_counter(), time.process_time()
    result = work(*arguments)
    seconds = time.perf_counter() - started
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, seconds, time.process_time() - cpu_started, int(peak[1]) / 1024


def measured(work, *arguments):
    """The result, the seconds, the processor seconds and the peak megabytes of `work`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, work, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--cases", default="tenth,csv,dirty,parquet,wide", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--repeats", type=int, default=2, help="the quickest run of each side counts")
    arguments = parser.parse_args()
    table = []
    for case in arguments.cases.split(","):
        rows = arguments.rows // 10 if case == "tenth" else arguments.rows
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log"
            measured(write_log, path, case, rows)
            runs = [(measured(bare, path, case), measured(ours, path, case)) for _ in range(arguments.repeats)]
        quickest = [min(side, key=lambda run: run[1]) for side in zip(*runs, strict=True)]
        (expected, bare_seconds, bare_cpu, _), (counted, seconds, cpu, _) = quickest
        megabytes = max(run[3] for _, run in runs)
        if counted != expected:
            raise SystemExit(f"{case}: counted {counted} cells and impressions, but DuckDB has {expected}")
        times = (f"{figure:.2f}" for figure in (bare_seconds, seconds, seconds / bare_seconds, cpu / bare_cpu))
        table.append((CASES[case][0], rows, counted[0], *times, round(megabytes)))
    columns = ["File", "Rows>", "Cells>", "Bare s>", "Ours s>", "Ratio>", "CPU ratio>", "Peak MB>"]
    print_table("Generated logs", columns, table)


if __name__ == "__main__":
    main()
