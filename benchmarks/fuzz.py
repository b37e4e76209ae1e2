"""Thousands of bad requests to a real server: Schemathesis's, and good ones with one value spoilt at a time.

It runs on PostgreSQL when EXCHANGE_TEST_POSTGRES_URL is set, and otherwise on SQLite.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from httpx import Response

from exchange.cli.output import print_line, print_table
from tests.support.databases import new_database
from tests.support.fuzzing import crashed_jobs, schemathesis_answers, spoilt_answers
from tests.support.processes import Deployment
from tests.support.world import World


def fuzz(backend: str, answers: Callable[[World], Iterable[tuple[str, object, Response]]]) -> bool:
    """Whether a new exchange stood these requests."""
    statuses: Counter[int] = Counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        new_database(backend, Path(folder)) as url,
        Deployment(url, Path(folder)) as deployment,
    ):
        server = deployment.serve()
        world = World(server.market())
        for name, sent, response in answers(world):
            statuses[response.status_code] += 1
            if response.is_server_error:
                print_line(f"{name} answered {response.status_code} to {sent!a:.300}")
        crashed = crashed_jobs(world)
        server.stop()
        for cause in {entry["exception"] for entry in server.entries() if "exception" in entry}:
            print_line(cause)
        deployment.run("audit")
    print_table(f"Answers on {backend}", ["Status", "Requests>"], sorted(statuses.items()))
    return not crashed and max(statuses) < 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    backend = "postgresql" if os.environ.get("EXCHANGE_TEST_POSTGRES_URL") else "sqlite"
    generated = partial(schemathesis_answers, examples=options.examples, chosen_seed=options.seed)
    stood = [fuzz(backend, answers) for answers in (generated, spoilt_answers)]
    sys.exit(0 if all(stood) else 1)


if __name__ == "__main__":
    main()
