"""Running the same code under two BLAS kernels, as two processors would."""

import json
import os
import platform
import subprocess
import sys

from threadpoolctl import threadpool_info

from tests.support.manual import ROOT
from tests.support.shared import unavailable


def kernels_in_use():
    return sorted({library["architecture"] for library in threadpool_info() if "architecture" in library})


def run_script(arguments, **environment):
    """The JSON that a script prints, which has its `kernels` and its `answers`."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)} | environment
    return json.loads(subprocess.check_output([sys.executable, *arguments], cwd=ROOT, env=environment))


def answers_under_another_kernel(arguments, native):
    # Every x86 processor that NumPy runs on can run Nehalem's kernel.
    oldest = "ARMV8" if platform.machine().lower() in ("aarch64", "arm64") else "Nehalem"
    other = run_script(arguments, OPENBLAS_CORETYPE="Prescott" if native["kernels"] == [oldest] else oldest)
    if other["kernels"] == native["kernels"]:
        unavailable(f"no second BLAS kernel can be chosen here, beside {native['kernels']}")
    return other["answers"]
