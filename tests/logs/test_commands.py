import gzip
import json
import os
import signal
from datetime import date, timedelta

import pytest
from typer.testing import CliRunner

from exchange.cli.main import app
from exchange.errors import InvalidInput
from exchange.logs.counting.files import count_files, dask_executor
from exchange.logs.formats.counts_file import counts_file_bytes
from exchange.logs.options import LogOptions
from tests.support.commands import run_exchange
from tests.support.logs import HEADER, as_csv, report_rows


def run(*arguments):
    return CliRunner().invoke(app, ["logs", *map(str, arguments)], catch_exceptions=False).stdout


def daily_files(folder, days):
    paths = [folder / f"{day:02}.csv" for day in range(days)]
    for day, path in enumerate(paths):
        path.write_text(as_csv([HEADER, *report_rows(1, date(2026, 3, 1) + timedelta(day), seed=day)]))
    return paths


def test_inspect_says_what_it_chose(tmp_path):
    (tmp_path / "log").write_text("Day,Where,Sold,uid\n2026-03-01,\x1b[31mMI,70,1\n")
    flags = ["--count-column", "sold", "--rename", "where:state", "--sampling-rate", "0.5"]
    summary = json.loads(run("inspect", tmp_path / "log", *flags, "--json"))
    assert (summary["impressions"], summary["rows"], summary["first_day"]) == (140, 1, "2026-03-01")
    text = run("inspect", tmp_path / "log", *flags)
    assert all(word in text for word in ("Sold", "state", "an identifier")) and "\x1b" not in text


def test_an_ambiguity_names_the_flag_that_settles_it():
    finished = run_exchange("logs", "inspect", "/dev/stdin", "--json", input="date\n01/02/2026\n")
    assert (finished.returncode, finished.stdout) == (1, "")
    assert finished.stderr.startswith("error: column date: the date 01/02/2026 is ambiguous; set --date-order")


def test_count_adds_files_up_and_counts_a_copy_once(tmp_path):
    paths = daily_files(tmp_path, 3)
    (tmp_path / "copy.gz").write_bytes(gzip.compress(paths[0].read_bytes()))
    run("count", *paths, tmp_path / "copy.gz", paths[1], "--output", tmp_path / "counts")
    summary = json.loads(run("inspect", tmp_path / "counts", "--json"))
    expected = sum(row[3] for day in range(3) for row in report_rows(1, seed=day))
    assert (summary["impressions"], summary["rows"], summary["last_day"]) == (expected, 12, "2026-03-03")


def test_count_refuses_a_second_report_and_never_overwrites_a_log(tmp_path):
    [first] = daily_files(tmp_path, 1)
    (tmp_path / "again").write_text("date,impressions\n2026-03-01,5\n")
    arguments = ["count", first, tmp_path / "again", "--output", tmp_path / "counts"]
    with pytest.raises(InvalidInput, match=r"again: repeats 00\.csv.*--allow-overlap"):
        run(*arguments)
    assert not (tmp_path / "counts").exists()
    assert json.loads(run(*arguments, "--allow-overlap", "--json"))["rows"] == 5
    with pytest.raises(InvalidInput, match="would be overwritten"):
        run("count", first, "--output", first)


def test_a_cluster_gives_the_same_bytes_even_when_a_worker_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # A killed worker cannot clear up.
    distributed = pytest.importorskip("distributed")
    paths = daily_files(tmp_path, 16)
    expected = counts_file_bytes(count_files(paths, LogOptions()))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        killed = []

        def kill_a_busy_worker(share, step):
            if share and not killed:
                busiest = max(cluster.scheduler.workers.values(), key=lambda worker: len(worker.processing))
                killed.append(len(busiest.processing))
                os.kill(busiest.pid, signal.SIGKILL)

        with dask_executor(cluster.scheduler_address) as executor:
            assert counts_file_bytes(count_files(paths, LogOptions(), kill_a_busy_worker, executor)) == expected
        assert killed[0] > 0
        run("count", *paths[::-1], "--scheduler", cluster.scheduler_address, "--output", tmp_path / "counts")
        assert (tmp_path / "counts").read_bytes() == expected
        paths[3].write_text("1,2\n")
        with pytest.raises(InvalidInput, match=r"03\.csv: no row names"):
            run("count", *paths, "--scheduler", cluster.scheduler_address, "--output", tmp_path / "counts")
