"""The generator and the checker, run as the manual says."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.markets import cleared

ROOT = Path(__file__).resolve().parents[3]


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("generator", ["benchmarks.make_market", "benchmarks.markets"])
def test_the_checker_passes_a_cleared_market_and_fails_a_wrong_price(generator, tmp_path):
    market, result = tmp_path / "market.json", tmp_path / "result.json"
    market.write_text(python("-m", generator, "small", 2).stdout)
    answer = cleared(json.loads(market.read_text()))
    result.write_text(json.dumps(answer))
    checked = python("-m", "benchmarks.check_market", market, result)
    assert (checked.returncode, checked.stdout) == (0, "0 faults\n")

    answer["prices"][answer["sold"][0]["good"]] *= 1.001
    result.write_text(json.dumps(answer))
    checked = python("-m", "benchmarks.check_market", market, result)
    assert checked.returncode == 1 and "wants" in checked.stdout


def test_the_checker_loads_nothing_of_the_product():
    assert python("-c", "import sys, benchmarks.check_market; print('exchange' in sys.modules)").stdout == "False\n"
