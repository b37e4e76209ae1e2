"""Rounding differs between processors, and must decide nothing that a user sees."""

from datetime import timedelta

import numpy as np
import pytest

from exchange.engine.supply.forecast.traffic import forecast
from tests.support.cells import cells_of
from tests.support.kernel_cases import PARTS, START
from tests.support.kernels import answers_under_another_kernel, run_script

SEEDS = 30
# Seeds past the first few at which Haswell and Nehalem once disagreed.
RARE_CASES = ["daily_log:115", "utility:67", "utility:254", "delivery:169"]
CASES = [f"{part}:{seed}" for part in PARTS for seed in range(SEEDS)] + RARE_CASES


SCRIPT = ["-m", "tests.support.kernel_cases", *CASES]


def differences(one, other):
    return [case for case in CASES if one[case] != other[case]]


@pytest.fixture(scope="module")
def native():
    return run_script(SCRIPT)


def test_another_blas_kernel_gives_the_same_answers(native):
    assert differences(native["answers"], answers_under_another_kernel(SCRIPT, native)) == []


def test_the_last_bit_of_a_logarithm_decides_nothing(native):
    assert differences(native["answers"], run_script([*SCRIPT, "--jitter"])["answers"]) == []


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
