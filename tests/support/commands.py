"""Run the `exchange` command as a user does."""

import json
import subprocess
import sys


def run_exchange(*arguments, **options):
    command = [sys.executable, "-m", "exchange", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def exchange_json(*arguments, **options):
    finished = run_exchange(*arguments, "--json", **options)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)
