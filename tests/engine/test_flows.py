import numpy as np
import pytest

from exchange.engine.flows.flow import Arcs, max_flow, serve_in_order
from exchange.engine.flows.sampled import SampledNetwork


def smallest_cut(arcs, offered, room):
    """By trying every set of nodes, in Python's own integers."""
    nodes, edges = range(len(room)), list(zip(*(field.tolist() for field in arcs), strict=True))
    return min(
        sum(int(room[node] if inside >> node & 1 else offered[node]) for node in nodes)
        + sum(capacity for tail, head, capacity in edges if inside >> tail & 1 and not inside >> head & 1)
        for inside in range(1 << len(room))
    )


@pytest.mark.parametrize("bits", [4, 30, 31, 33, 50])
def test_the_flow_equals_the_smallest_cut_to_the_impression(bits):
    rng = np.random.default_rng(bits)
    for _ in range(25):
        tails, heads = np.nonzero((rng.random((7, 7)) < 0.35) & ~np.eye(7, dtype=bool))
        arcs = Arcs(tails, heads, rng.integers(1 << bits, size=len(tails)) >> rng.integers(3, size=len(tails)))
        offered, room = rng.integers(1 << bits, size=(2, 7)) * (rng.random((2, 7)) < 0.5)
        flow = max_flow(arcs, offered, room)
        assert flow.sent.sum() == flow.received.sum() == smallest_cut(arcs, offered, room)
        assert (flow.along(tails, heads) <= arcs.capacities).all()


def test_many_small_offers_can_add_up_past_32_bits_on_one_arc():
    arcs = Arcs.unlimited(np.r_[0:20, 20, np.full(20, 21)], np.r_[np.full(20, 20), 21, 22:42])
    amounts = np.full(20, 500_000_001)
    flow = max_flow(arcs, np.r_[amounts, np.zeros(22, int)], np.r_[np.zeros(22, int), amounts])
    assert flow.along(np.array([20]), np.array([21])) == 10_000_000_020


def test_serving_in_order_gives_each_what_it_adds_to_those_before_it():
    rng = np.random.default_rng(0)
    for _ in range(30):
        tails, heads = np.nonzero(rng.random((4, 3)) < 0.5)
        arcs, room = Arcs.unlimited(tails, heads + 4), np.r_[np.zeros(4, int), rng.integers(40, size=3)]
        nodes, amounts, priorities = rng.integers(4, size=9), rng.integers(20, size=9), rng.permutation(9)
        served = serve_in_order(arcs, room, nodes, amounts, priorities)
        for turn in range(9):
            offered = np.bincount(nodes, amounts * (priorities <= turn), 7)
            assert served[priorities <= turn].sum() == smallest_cut(arcs, offered, room)


@pytest.mark.parametrize(
    ("offered", "received", "stuck"),
    [([3, 2], [3, 2], [0, 0, 0, 0]), ([6, 2], [5, 2], [1, 0, 1, 0]), ([6, 6], [5, 5], [1, 1, 1, 1])],
)
def test_what_is_stuck_is_one_side_of_a_smallest_cut_even_when_all_room_is_filled(offered, received, stuck):
    network = SampledNetwork(Arcs.unlimited(np.array([0, 1]), np.array([2, 3])), np.array([0, 0, 5, 5]))
    flow = network.flow(np.array([*offered, 0, 0]))
    assert (flow.received[2:].tolist(), flow.stuck.tolist()) == (received, stuck)
