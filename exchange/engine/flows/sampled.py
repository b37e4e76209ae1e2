"""Maximum flow in a network with far more arcs than a flow needs."""

from typing import NamedTuple

import numpy as np

from exchange.engine.arrays import Ints, Mask
from exchange.engine.flows.flow import UNLIMITED, Arcs, Paths, max_flow
from exchange.engine.groups import sums

_ARCS_PER_NODE = 3


class SampledFlow(NamedTuple):
    received: Ints
    stuck: Mask
    """One side of a smallest cut: the nodes that what could not be sent can reach, or all once no room is left."""


class SampledNetwork:
    """A flow starts on a sample: every limited arc, and some of the others, above all those that lead to `room`."""

    def __init__(self, arcs: Arcs, room: Ints) -> None:
        tails, heads, capacities = self._arcs = arcs
        self._room, chance = room, np.zeros(len(tails))
        for appeal in room.take(heads), np.ones(len(heads)):
            chance += _ARCS_PER_NODE * appeal / np.maximum(sums(tails, appeal, 0), 1).take(tails)
        self._waiting = (capacities == UNLIMITED) & (np.random.default_rng(0).random(len(tails)) >= chance)
        self._sample = arcs.where(np.flatnonzero(~self._waiting))

    def flow(self, offered: Ints, filled: Ints | int = 0, barred: Mask | None = None) -> SampledFlow:
        """While some is stuck, the arcs that lead out of where it can go are added. It passes no `barred` node."""
        (tails, heads, _), room = self._arcs, self._room - filled
        barred = np.zeros(len(room), bool) if barred is None else barred
        arcs, waiting, received = self._sample, self._waiting.copy(), np.zeros_like(room)
        while True:
            arcs = arcs.where(np.flatnonzero(~barred.take(arcs.tails) & ~barred.take(arcs.heads)))
            flow = max_flow(arcs, offered, room - received)
            offered, received = offered - flow.sent, received + flow.received
            if not offered.any() or (received == room).all():
                return SampledFlow(received, np.full(len(room), offered.any()))
            arcs = flow.residual(arcs)
            stuck = Paths(arcs.tails, arcs.heads, len(room)).reachable(offered > 0)
            leaving = np.flatnonzero(stuck.take(tails) & waiting)
            if (stuck | barred).take(heads.take(leaving)).all():
                return SampledFlow(received, stuck)
            waiting[leaving] = False
            arcs = Arcs.join(arcs, self._arcs.where(leaving))
