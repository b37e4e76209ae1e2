"""Rounding differs between processors, and must decide nothing that a user sees."""

import json
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from exchange.engine.supply.forecast.traffic import forecast
from tests.support.cells import cells_of
from tests.support.kernel_cases import PARTS, START
from tests.support.shared import unavailable

SEEDS = 30
# Seeds past the first few at which Haswell and Nehalem once disagreed.
RARE_CASES = ["daily_log:115", "utility:67", "utility:254", "delivery:169"]
CASES = [f"{part}:{seed}" for part in PARTS for seed in range(SEEDS)] + RARE_CASES


def run(*flags, **environment):
    finished = subprocess.run(
        [sys.executable, "-m", "tests.support.kernel_cases", *flags, *CASES],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(finished.stdout)


def differences(one, other):
    return [case for case in CASES if one["answers"][case] != other["answers"][case]]


@pytest.fixture(scope="module")
def native():
    return run()


def test_another_blas_kernel_gives_the_same_answers(native):
    # Every x86 processor that NumPy runs on can run Nehalem's kernel. Elsewhere the name is ignored.
    other = run(OPENBLAS_CORETYPE="Prescott" if native["kernels"] == ["Nehalem"] else "Nehalem")
    if other["kernels"] == native["kernels"]:
        unavailable(f"no second BLAS kernel can be chosen here, beside {native['kernels']}")
    assert differences(native, other) == []


def test_the_last_bit_of_a_logarithm_decides_nothing(native):
    assert differences(native, run("--jitter")) == []


@pytest.mark.parametrize("size", [10, 30, 100, 1_000, 2_500, 70_000])
@pytest.mark.parametrize(
    ("day", "factor", "fault"), [(27, 0.8, "as partial"), (10, 2.5, "as far from"), (10, 0.4, "as far from")]
)
def test_a_day_exactly_on_a_threshold_is_left_out_at_any_size(size, day, factor, fault):
    counts = np.where(np.arange(28) == day, size * factor, size)
    cells = cells_of([({}, START + timedelta(offset), count) for offset, count in enumerate(counts)])
    result = forecast(cells, START + timedelta(28), START + timedelta(34), "UTC")
    assert fault in result.warnings[0]
    assert result.expected.tolist() == [7 * size]
