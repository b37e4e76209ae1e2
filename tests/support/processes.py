"""`exchange` commands as real processes. Each is forked from one that has done the imports, which take seconds."""

import atexit
import json
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from contextlib import ExitStack
from itertools import count

from tests.support.market import ADMIN_KEY, Market

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload([__name__, "exchange.cli.main", "exchange.cli.process", "tests.support.databases"])


def _run(arguments, environment, stdout, stderr, prepare):
    from exchange.cli.main import main

    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in [(1, stdout), (2, stderr)]:
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    sys.argv = ["exchange", *arguments]
    threading.Thread(target=_end_with_parent, daemon=True).start()
    prepare and prepare()
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # As an interpreter does when it ends, and a forked child does not.


def _end_with_parent():
    multiprocessing.parent_process().join()
    os._exit(1)


class Process:
    def __init__(self, arguments, environment, stdout, stderr, prepare):
        self._stdout, self._stderr = stdout, stderr
        for path in (stdout, stderr):
            path.exists() or path.touch()
        self._process = _forks.Process(target=_run, args=(arguments, environment, stdout, stderr, prepare))
        self._process.start()
        self.pid = self._process.pid

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text()

    def printed(self, pattern):
        give_up_at = time.monotonic() + 180
        while not (found := re.search(pattern, self.stdout)):
            assert self.alive and time.monotonic() < give_up_at, self.stderr
            time.sleep(0.02)
        return found

    @property
    def url(self):
        return self.printed(r"Serving on (\S+)\n")[1]

    def market(self):
        return Market(self.url)

    @property
    def alive(self):
        return self._process.is_alive()

    def entries(self):
        """Its log, which must be JSON throughout."""
        return [json.loads(line) for line in self.stderr.splitlines(keepends=True) if line.endswith("\n")]

    def send(self, number):
        if self.alive:
            os.kill(self.pid, number)

    def wait(self):
        """The exit status."""
        self._process.join(180)
        return self._process.exitcode

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)


def exchange_environment(database_url, data_dir, **settings):
    """The variables for an `exchange` command. A setting of None is left unset."""
    chosen = {
        "database_url": database_url and database_url.render_as_string(hide_password=False),
        "data_dir": data_dir,
        "admin_key": ADMIN_KEY,
    } | settings
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("EXCHANGE_")}
    return inherited | {f"EXCHANGE_{name.upper()}": str(value) for name, value in chosen.items() if value is not None}


class Deployment(ExitStack):
    """The processes of one exchange. Any that still run at the end are killed."""

    def __init__(self, database_url, folder, **settings):
        super().__init__()
        self.database_url, self.folder, self.settings = database_url, folder, settings
        self.data_dir = folder / "data"
        self.processes = []
        self._numbers = count()
        folder.mkdir(parents=True, exist_ok=True)

    def start(self, *arguments, prepare=None, stderr=None, **settings):
        """`prepare` is an importable function that the process runs first."""
        chosen = {"database_url": self.database_url, "data_dir": self.data_dir} | self.settings | settings
        name = self.folder / f"{next(self._numbers)}-{arguments[0]}"
        outputs = name.with_suffix(".out"), stderr or name.with_suffix(".log")
        process = Process(list(map(str, arguments)), exchange_environment(**chosen), *outputs, prepare)
        self.callback(process.kill)
        self.processes.append(process)
        return process

    def serve(self, *flags, **options):
        return self.start("serve", "--port", "0", *flags, **options)

    def run(self, *arguments, status=0, **settings):
        process = self.start(*arguments, **settings)
        assert process.wait() == status, process.stdout + process.stderr
        return process
