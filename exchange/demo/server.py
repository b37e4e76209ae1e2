"""An `exchange serve` process that touches nothing of the user's, and leaves nothing behind."""

import os
import re
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_START_SECONDS = 120
_STOP_SECONDS = 10


@dataclass(frozen=True)
class Server:
    url: str
    admin_key: str
    process: subprocess.Popen[bytes]

    def wait(self) -> None:
        self.process.wait()


@contextmanager
def throwaway_server(port: int) -> Iterator[Server]:
    # By default these would end this process alone, and leave the server running.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    admin_key = f"exk_{secrets.token_urlsafe(32)}"
    with tempfile.TemporaryDirectory(prefix="exchange-demo-") as folder:
        log_path = Path(folder, "server.log")
        environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("EXCHANGE_")}
        environment |= {"EXCHANGE_DATA_DIR": folder, "EXCHANGE_ADMIN_KEY": admin_key, "EXCHANGE_FEE": "0.1"}
        with log_path.open("wb") as log:
            command = [sys.executable, "-P", "-m", "exchange", "serve", "--port", str(port)]
            process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            yield Server(_await_url(process, log_path), admin_key, process)
        finally:
            process.terminate()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _await_url(process: subprocess.Popen[bytes], log_path: Path) -> str:
    give_up_at = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < give_up_at:
        if serving := re.search(r"Serving on (\S+)\n", log_path.read_text(errors="replace")):
            return serving[1]
        time.sleep(0.05)
    raise ChildProcessError(f"the server did not start. It said:\n{log_path.read_text(errors='replace').strip()}")
