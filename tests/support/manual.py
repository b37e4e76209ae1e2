"""Running the commands of a page of the manual.

A block fenced as `sh` is run, and one fenced as `json` or `text` directly after it is what it must print. A block
fenced as `console` is only shown: it starts a server, or needs files of the reader's own.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.shared import unavailable

ROOT = Path(__file__).resolve().parents[2]
_BLOCK = re.compile(r"^```sh\n(.*?)^```\n(?:```(?:json|text)\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
_SEPARATOR = "--- next block ---"


def run_page(page, folder, **variables):
    """Run the page's blocks in one shell, and check what each prints."""
    for tool in ("bash", "curl", "jq"):
        if not shutil.which(tool):
            unavailable(f"{tool} is not installed")
    blocks = _BLOCK.findall((ROOT / page).read_text())
    assert blocks, f"{page} has no commands"
    script = f"echo {_SEPARATOR}\n".join(commands for commands, _ in blocks)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | variables
    finished = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    printed = finished.stdout.split(f"{_SEPARATOR}\n")
    assert [output for output, (_, shown) in zip(printed, blocks, strict=True) if shown] == [s for _, s in blocks if s]
