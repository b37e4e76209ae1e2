import numpy as np
import pytest

from exchange.engine.flows.flow import Arcs
from exchange.engine.flows.sampled import SampledNetwork


@pytest.mark.parametrize(
    ("offered", "received", "stuck"),
    [([3, 2], [3, 2], [0, 0, 0, 0]), ([6, 2], [5, 2], [1, 0, 1, 0]), ([6, 6], [5, 5], [1, 1, 1, 1])],
)
def test_what_is_stuck_is_one_side_of_a_smallest_cut_even_when_all_room_is_filled(offered, received, stuck):
    network = SampledNetwork(Arcs.unlimited(np.array([0, 1]), np.array([2, 3])), np.array([0, 0, 5, 5]))
    flow = network.flow(np.array([*offered, 0, 0]))
    assert (flow.received[2:].tolist(), flow.stuck.tolist()) == (received, stuck)
