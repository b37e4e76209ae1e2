"""Thousands of bad requests to a real server: Schemathesis's, and good ones with one value spoilt at a time.

It runs on PostgreSQL when EXCHANGE_TEST_POSTGRES_URL is set, and otherwise on SQLite.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from itertools import chain
from pathlib import Path

from exchange.cli.output import print_line, print_table
from tests.support.databases import new_database
from tests.support.fuzzing import crashed_jobs, schemathesis_answers, spoilt_answers
from tests.support.processes import Deployment
from tests.support.world import World


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    backend = "postgresql" if os.environ.get("EXCHANGE_TEST_POSTGRES_URL") else "sqlite"
    statuses: Counter[int] = Counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        new_database(backend, Path(folder)) as url,
        Deployment(url, Path(folder)) as deployment,
    ):
        server = deployment.serve()
        world = World(server.market())
        generated = schemathesis_answers(world, options.examples, options.seed)
        for name, sent, response in chain(spoilt_answers(world), generated):
            statuses[response.status_code] += 1
            if response.is_server_error:
                print_line(f"{name} answered {response.status_code} to {sent!a:.300}")
        crashed = crashed_jobs(world)
        server.stop()
        for cause in {entry["exception"] for entry in server.entries() if "exception" in entry}:
            print_line(cause)
        deployment.run("audit")
    print_table(f"Answers on {backend}", ["Status", "Requests>"], sorted(statuses.items()))
    sys.exit(1 if crashed or max(statuses) >= 500 else 0)


if __name__ == "__main__":
    main()
