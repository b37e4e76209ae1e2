"""Crash a trading exchange again and again, and check after each time that nothing is lost, doubled or half done.

It runs on SQLite, and on PostgreSQL too when EXCHANGE_TEST_POSTGRES_URL is set.
"""

import argparse
import os
import random
import shutil
import tempfile
import time
from collections import Counter
from itertools import cycle, islice, product
from pathlib import Path

from exchange.cli.output import print_line, print_table, progress_bar
from tests.support.crashes import CUTS, KILLS, PHASES, CrashTrial
from tests.support.databases import new_database

TOTALS = ("kills", "cuts", "repeated requests", "replayed answers", "jobs run again", "audits", "seconds")


def soak(backend: str, rounds: int, seed: int) -> Counter[str]:
    kinds = list(product(PHASES, KILLS + CUTS if backend == "postgresql" else KILLS))
    random.Random(seed).shuffle(kinds)
    folder, started_at = Path(tempfile.mkdtemp(prefix="exchange-soak-")), time.monotonic()
    print_line(f"{rounds} rounds on {backend} with seed {seed}. If one fails, the logs stay in {folder}.")
    with new_database(backend, folder) as url, CrashTrial(url, folder, seed) as trial, progress_bar() as progress:
        for done, (phase, fault) in enumerate(islice(cycle(kinds), rounds)):
            progress(done / rounds, f"{phase}: {fault}")
            struck = trial.seen[f"{phase}: {fault}"]
            while trial.seen[f"{phase}: {fault}"] == struck:  # A fault that came after its phase does not count.
                trial.play(phase, fault)
        trial.finish()
    shutil.rmtree(folder)
    return trial.seen + Counter(seconds=round(time.monotonic() - started_at))


def main() -> None:
    possible = ["sqlite", "postgresql"] if os.environ.get("EXCHANGE_TEST_POSTGRES_URL") else ["sqlite"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--only", choices=possible)
    options = parser.parse_args()
    backends = [options.only] if options.only else possible
    seen = [soak(backend, options.rounds, options.seed) for backend in backends]
    names = [*(f"{phase}: {fault}" for phase, fault in product(PHASES, KILLS + CUTS)), *TOTALS]
    rows = [(name, *(counts[name] for counts in seen)) for name in names]
    print_table("Every round passed", ["Rounds and totals", *(f"{backend}>" for backend in backends)], rows)


if __name__ == "__main__":
    main()
