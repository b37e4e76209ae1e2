import numpy as np
import pytest

from exchange.engine.flows.flow import UNLIMITED, Arcs, max_flow
from exchange.engine.groups import whole_sums
from exchange.engine.stock import contraction
from exchange.engine.stock.slack import Slack


@pytest.mark.parametrize("closure_nodes", [0, 2_048])
@pytest.mark.parametrize("seed", range(25))
def test_a_contracted_network_answers_as_the_whole_one_does(seed, closure_nodes, monkeypatch):
    monkeypatch.setattr(contraction, "_MAX_CLOSURE_NODES", closure_nodes)
    rng = np.random.default_rng(seed)
    count = int(rng.integers(5, 150))

    def amounts(size, share):
        return (10 ** rng.uniform(0, 4, size)).astype(np.int64) * (rng.random(size) < share)

    tails, heads = np.nonzero((rng.random((count, count)) < rng.uniform(1, 3) / count) & ~np.eye(count, dtype=bool))
    arcs = Arcs(tails, heads, np.where(rng.random(len(tails)) < 0.4, UNLIMITED, amounts(len(tails), 1)))
    free = amounts(count, rng.choice([0.05, 0.5]))
    slack = Slack(*contraction.contract(arcs, free))
    for share in 0.02, 0.05, 0.1, 0.3, 1:
        offered = amounts(count, share)
        freed = slack.freed_by(whole_sums(slack.node_of_pool, offered, len(slack.free)))
        assert freed.sum() == max_flow(arcs, offered, free).sent.sum()


def test_a_cycle_of_ample_arcs_becomes_one_node():
    arcs = Arcs(np.array([0, 1, 2]), np.array([1, 2, 0]), np.array([50, UNLIMITED, 60]))
    merged_into, free, arcs, _ = contraction.contract(arcs, np.array([3, 4, 5]))
    assert (merged_into.tolist(), free.tolist(), len(arcs.tails)) == ([0, 0, 0], [12], 0)
