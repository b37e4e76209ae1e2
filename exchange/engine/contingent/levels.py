"""Optimal values by maximum flows, where no agent prefers one of its categories to another.

Such problems are all ties, which cost SIMS many steps. Here all supply is shared out as if it were one category. If no
flow gives everyone that share, the flow's cut parts those who must pay more from the rest, and each part is solved
in the same way. This is the decomposition algorithm for a polymatroid.
"""

import numpy as np

from exchange.engine.arrays import Floats, Ints
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.sims.standardised import share_out
from exchange.engine.control import Deadline
from exchange.engine.flows.flow import Arcs
from exchange.engine.flows.sampled import SampledNetwork
from exchange.engine.groups import owners_of, sums

_FLOW_UNITS = 2.0**50
_LEAST_SHARE = 1e-8
"""A smaller share of the supply could hide in the rounding to whole units of flow."""


def values_by_levels(problem: Problem, deadline: Deadline) -> Floats | None:
    """Each agent's value at an optimum. None if an agent has weights, or a share is too small to check."""
    curves, matrix, categories = problem.curves, problem.arcs.matrix, len(problem.supply)
    if (takers := _takers(problem)) is None:
        return None
    agent, coefficient, taker_of_arc = takers
    tailed, nothing = curves.with_tail(problem.tail_log_value), np.zeros(len(curves))
    supply, units = np.append(problem.supply, np.zeros(len(agent))), np.zeros(len(agent))
    arcs = Arcs.unlimited(owners_of(matrix.indptr), categories + taker_of_arc)
    parts = [arcs.where(np.flatnonzero(supply.take(arcs.tails)))]
    while parts:
        deadline.check()
        if not len((arcs := parts.pop()).tails):
            continue
        offered = supply * (np.bincount(arcs.tails, minlength=len(supply)) > 0)
        nodes, total = np.flatnonzero(np.bincount(arcs.heads)), offered.sum()
        own = nodes - categories
        taken = share_out(tailed, agent[own], -np.log(coefficient[own]), total, nothing)[1]
        shares = taken / coefficient[own] / total
        if ((shares > 0) & (shares < _LEAST_SHARE)).any():
            return None
        # Supply is rounded down and shares up, so that rounding alone leaves nothing stuck.
        room = np.zeros(len(supply), np.int64)
        room[nodes] = np.ceil(shares * _FLOW_UNITS * (1 + 1e-13))
        cheap = SampledNetwork(arcs, room).flow((offered / total * _FLOW_UNITS).astype(np.int64)).stuck
        if not cheap.any():
            units[own] = taken
        elif cheap[nodes].all():
            return None
        else:
            dear = ~cheap.take(arcs.heads)
            contested = np.bincount(arcs.tails[dear], minlength=len(supply)) > 0
            parts += [arcs.where(np.flatnonzero(dear)), arcs.where(np.flatnonzero(~contested.take(arcs.tails)))]
    return curves.value(sums(agent, units, len(curves)))


def _takers(problem: Problem) -> tuple[Ints, Floats, Ints] | None:
    """Each taker's agent and coefficient, and each arc's taker. A linear agent may be several, as at several floors."""
    curves, arcs = problem.curves, problem.arcs
    coefficient = np.ones(len(curves))
    coefficient[arcs.agent] = arcs.coefficient
    other = np.flatnonzero(arcs.coefficient != coefficient.take(arcs.agent))
    if not (curves.stepped & np.isinf(curves.most_units)).take(arcs.agent[other]).all():
        return None
    more, position = np.unique(np.stack([arcs.agent[other], arcs.coefficient[other]]), axis=1, return_inverse=True)
    taker = arcs.agent.astype(np.int64)
    taker[other] = len(curves) + position.ravel()
    return np.append(np.arange(len(curves)), more[0].astype(np.int64)), np.append(coefficient, more[1]), taker
