"""Random publishers, and their stock as a linear program over single slots that shares no code with the engine."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from exchange.engine.stock.model import Claim, Supply
from exchange.engine.targeting.statements import parse_statement
from exchange.engine.targeting.table import StatementTable
from tests.support.statements import satisfies

ANY_FLOOR = 10**9


def supply_of(*lots, first_slot=1, slot_weights=(1, 1, 1, 1)):
    """Lots are (attributes, impressions, floor)."""
    profiles = StatementTable.of(parse_statement(lot[0]) for lot in lots)
    impressions, floors = (np.array([lot[field] for lot in lots], np.int64) for field in (1, 2))
    return Supply(profiles, impressions, floors, first_slot, np.array(slot_weights, float))


def claim_of(targeting, impressions, max_floor=ANY_FLOOR, slots=(1, 4)):
    return Claim(parse_statement(targeting), impressions, max_floor, *slots)


def random_statement(rng, named_share):
    return {name: str(rng.integers(2)) for name in "abc" if rng.random() < named_share}


def random_supply(rng, first_slot=1):
    # The empty first lot names every attribute, so that no claim at risk has stock that merely might match.
    lots = [(dict.fromkeys("abc", "0"), 0, 0)]
    lots += [(random_statement(rng, 0.8), rng.integers(100), rng.integers(4)) for _ in range(rng.integers(1, 10))]
    return supply_of(*lots, first_slot=first_slot, slot_weights=rng.integers(1, 4, 4))


def random_claim(rng, spans, size=60):
    slots = spans[rng.integers(len(spans))]
    return claim_of(random_statement(rng, 0.35), int(rng.integers(size)), int(rng.integers(1, 5)), slots)


def random_publisher(rng):
    """A supply for slots 1 to 4, up to two neighbours, and claims in all their periods that may not fit."""
    supply, neighbours = random_supply(rng), [random_supply(rng, slot) for slot in (3, 6)[: rng.integers(3)]]
    spans = [(each.first_slot, each.last_slot) for each in (supply, *neighbours)]
    return supply, [random_claim(rng, spans) for _ in range(rng.integers(12))], neighbours


class Oracle:
    def __init__(self, supply, neighbours=()):
        self.cells, seen = [], set()
        for each in (supply, *neighbours):
            weights = [Fraction(weight) for weight in each.slot_weights]
            for offset in range(len(weights)):
                if (slot := each.first_slot + offset) not in seen:
                    seen.add(slot)
                    shares = sum(weights[:offset]) / sum(weights), sum(weights[: offset + 1]) / sum(weights)
                    for row, total in enumerate(each.impressions.tolist()):
                        size = math.floor(total * shares[1]) - math.floor(total * shares[0])
                        self.cells.append((slot, each.profiles[row], size, each.floor_micros[row], each is supply, row))

    def most(self, claims):
        """The most impressions that the claims can have together."""
        return round(self._solve(claims, lambda cell: 1))

    def least_cost(self, claims, cost):
        """The least cost of this period's stock that covers claims which fit."""
        reward = max(cost) + 1
        value = self._solve(claims, lambda cell: reward - (cost[cell[5]] if cell[4] else 0))
        return round(reward * sum(claim.impressions for claim in claims) - value)

    def fitting(self, claims):
        """The claims that can be kept in full, taken in order."""
        kept = []
        for claim in claims:
            if self.most([*kept, claim]) == sum(each.impressions for each in (*kept, claim)):
                kept.append(claim)
        return kept

    def _solve(self, claims, value_of):
        pairs = [
            (row, len(claims) + column, value_of(cell))
            for row, claim in enumerate(claims)
            for column, cell in enumerate(self.cells)
            if claim.first_slot <= cell[0] <= claim.last_slot
            and cell[3] <= claim.max_floor_micros
            and satisfies(cell[1], claim.targeting)
        ]
        if not pairs:
            return 0
        rows, columns, values = np.array(pairs).T
        limits = [claim.impressions for claim in claims] + [cell[2] for cell in self.cells]
        entries = np.append(rows, columns), np.tile(np.arange(len(pairs)), 2)
        matrix = sparse.csr_array((np.ones(2 * len(pairs)), entries), (len(limits), len(pairs)))
        return -linprog(-values, A_ub=matrix, b_ub=limits).fun
