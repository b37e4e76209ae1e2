"""Rounding noise, which differs between processors, decides nothing that a user sees.

Run as a script, this file prints the offers for its markets, and the BLAS kernels that computed them.
"""

import json
import sys

import numpy as np
import pytest

from benchmarks.markets import benchmark_market
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.rounding import round_equilibrium
from exchange.engine.clearing.solve import clear_market
from exchange.engine.noise import best_of_each, ranks
from tests.support.kernels import answers_under_another_kernel, kernels_in_use, run_script
from tests.support.markets import awkward_market, buyer, clear, lot

A = {"site": "a"}


def markets():
    """Round numbers and mass ties, where many allocations are equally good."""
    yield "medium", benchmark_market("medium", 3)[0]
    for seed in (114, 138, 150, 162, 180, 204, 228, 330):
        yield f"ties {seed}", awkward_market(seed, {"ties"}, 1 + seed // 6 % 4)
    for seed in range(10):
        yield f"choosy {seed}", awkward_market(seed, {"ties", "linear", "caps", "off_card", "cobb_douglas"}, 3)


def outcome(document):
    market = parse_market(document)
    found = clear_market(market)
    rounded = round_equilibrium(market, found, 10_000)
    return {
        "prices": rounded.price_micros.tolist(),
        "sales": [column.tolist() for column in vars(rounded.sales).values()],
        "left_out": sorted(rounded.left_out.items()),
        "set_by": [(good.set_by, good.set_by_good) for good in found.goods],
    }


def test_offers_are_the_same_under_two_blas_kernels():
    native = run_script([__file__])
    own, old = native["answers"], answers_under_another_kernel([__file__], native)
    assert [(name, part) for name in own for part in own[name] if own[name][part] != old[name][part]] == []


@pytest.mark.parametrize("noise", [-1e-12, 0, 1e-12])
def test_position_breaks_a_tie_between_values_that_differ_by_noise(noise):
    values = np.array([5, 5 * (1 + noise), 4.999, 0, 0])
    assert ranks(values).tolist() == [2, 2, 1, 0, 0]
    assert best_of_each(np.array([0, 0, 0, 2, 2]), values).tolist() == [0, 3]


@pytest.mark.parametrize("noise", [-1e-12, 1e-12])
def test_of_two_goods_that_take_equal_parts_the_first_is_said_to_set_the_price(noise):
    buyers = [buyer("x", 100, A), buyer("y", 100 * (1 + noise), {"age": "old"})]
    goods = clear([A, {"age": "old"}, {}], [lot(100_000, 1, site="a", age="old")], buyers)["goods"]
    assert (goods[2]["set_by"], goods[2]["set_by_good"]) == ("another_good", 0)


@pytest.mark.parametrize("cap", [0.7, 1.3, 1.9, 2, 2.3, 3.1])
def test_an_ascending_price_rises_all_the_way_to_a_cap_on_its_grid(cap):
    result = clear([A], [lot(100_000, 0, **A)], [buyer("b", 900, A, max_cpm=cap)], method="ascending", step=0.1)
    assert result["prices"] == pytest.approx([cap])


if __name__ == "__main__":
    outcomes = {name: outcome(document) for name, document in markets()}
    json.dump({"kernels": kernels_in_use(), "answers": outcomes}, sys.stdout)
