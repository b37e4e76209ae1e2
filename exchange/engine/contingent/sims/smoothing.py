"""A fast approximate start for SIMS. Its quality decides only how many steps the exact search needs.

Each category is divided among its bidders in proportion to bid^(1/τ). Newton's method finds the marginal values at
which every agent gets what it then wants. As the temperature τ falls, arcs die and the rest approach a forest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import linalg

from exchange.engine.arrays import Floats, Mask
from exchange.engine.contingent.curves import Curves, risk_tolerance, units_at
from exchange.engine.contingent.problem import Problem
from exchange.engine.contingent.sims.arcs import ArcList, Arcs
from exchange.engine.contingent.sims.indicator import regular_part
from exchange.engine.control import Deadline
from exchange.engine.noise import denoised

_COOLING = 0.3
_COLDEST = 1e-9
_NEWTON_STEPS = 20
_LONGEST_STEP = 4.0
_LONGEST_COMMON_STEP = 1_000.0
_DEAD_ARC = np.exp(-5.0)
_FEW_ARCS_PER_AGENT = 12
_MAX_DENSE_AGENTS = 300
_LIKELIHOOD_BITS = 16
"""Low temperatures magnify noise, which must not rank the arcs of agents that are alike."""


@dataclass(frozen=True)
class Guess:
    arcs: ArcList
    """A regular matrix. Categories that it leaves out go to their highest bidders at `log_marginal`."""
    weights: Floats
    shortlist: ArcList
    log_marginal: Floats


def approximate(problem: Problem, deadline: Deadline) -> Guess:
    arcs, agents = problem.arcs, len(problem.curves)
    even_units = (problem.supply / np.maximum(arcs.bidders, 1)) @ arcs.matrix
    log_marginal = problem.curves.log_marginal(even_units)
    finite = np.append(log_marginal, problem.curves.step_log_value)
    curves = problem.curves.with_tail(finite[np.isfinite(finite)].min() - 3)
    log_marginal = curves.log_marginal(even_units)
    temperature = max(0.3, float(np.ptp(log_marginal[even_units > 0])) / 8)

    earlier, contested, is_dithered = None, len(arcs), False
    shortlist, guess = None, None
    while True:
        market = _Market(problem, curves, arcs, temperature, log_marginal)
        if not market.balance(deadline) and guess is not None:
            return guess
        alive, settled = market.alive(), market.log_marginal
        was_contested, contested = contested, int(alive.sum() - problem.live.sum())
        if contested <= _FEW_ARCS_PER_AGENT * agents or temperature < _COLDEST:
            likely, weights = market.likely(alive)
            shortlist = shortlist or likely[weights < 1][: 2 * _FEW_ARCS_PER_AGENT * agents]
            regular = regular_part(likely, agents)
            guess = Guess(likely[regular], weights[regular], shortlist, settled)
            if contested <= 1.15 * agents or temperature < _COLDEST:
                return guess
        del market
        if not is_dithered and temperature < 1e-3 and contested > max(0.9 * was_contested, 1.5 * agents):
            # What is left are ties, which no temperature separates. A little noise picks one of the tied optima.
            arcs, is_dithered = arcs.where(alive), True
            arcs.log_coefficient += np.random.default_rng(0).uniform(0, temperature, len(arcs))
        elif alive.mean() < 0.8 or guess is not None:
            arcs = arcs.where(alive)
        log_marginal = settled if earlier is None else settled + _COOLING * (settled - earlier)
        earlier, temperature = settled, temperature * _COOLING


class _Market:
    """The smoothed problem at one temperature."""

    def __init__(self, problem: Problem, curves: Curves, arcs: Arcs, temperature: float, log_marginal: Floats) -> None:
        self.problem, self.curves, self.arcs, self.temperature = problem, curves, arcs, temperature
        self.shares, self.units_per_share = np.empty(len(arcs)), np.empty(len(arcs))
        layout = arcs.agent, arcs.matrix.indptr
        self._share_matrix = sparse.csr_array((self.shares, *layout), shape=arcs.matrix.shape)
        self._unit_matrix = sparse.csr_array((self.units_per_share, *layout), shape=arcs.matrix.shape).T
        self.shares, self.units_per_share = self._share_matrix.data, self._unit_matrix.data
        # Added to both sides of each agent's balance, so that one that has dropped out is in balance.
        self._negligible = 1e-9 * np.minimum(problem.reach, np.minimum(curves.most_units, 1.0)) + 1e-200
        self._step_units = np.minimum(curves.step_units, 2 * problem.reach[curves.stepped, None])
        self._move_to(log_marginal)

    def balance(self, deadline: Deadline) -> bool:
        """Whether Newton's method came close."""
        for _ in range(_NEWTON_STEPS):
            deadline.check()
            step = np.nan_to_num(self._newton_step())
            matters = self.given + self._wanted > 100 * self._negligible
            if not matters.any():
                break
            # Shares depend only on differences, so a move that all make together may be long.
            together = np.median(step[matters])
            apart = step - together
            together = np.clip(together, -_LONGEST_COMMON_STEP, _LONGEST_COMMON_STEP)
            widest = np.abs(apart[matters]).max()
            origin, error = self.log_marginal, self._error
            scaled = min(1.0, _LONGEST_STEP / max(widest, 1e-9))
            for length, limit in ((1.0, _LONGEST_STEP), (scaled / 2, _LONGEST_STEP), (scaled / 10, 0.5)):
                move = length * together + np.clip(length * apart, -limit, limit)
                self._move_to(origin + self.temperature * move)
                if self._error < error:
                    break
            if widest < 0.7 and self._error < 0.01 * len(step):
                break
        return bool(self._error < 0.01 * len(self.given))

    def alive(self) -> Mask:
        """The arcs that matter to their category or to their agent."""
        arcs, alive = self.arcs, np.empty(len(self.arcs), bool)
        degree = sum(np.bincount(arcs.agent[block.arcs], minlength=len(self.given)) for block in arcs.blocks)
        notable = np.maximum(0.05 * self.given / np.maximum(degree, 1), self._negligible)
        for block in arcs.blocks:
            shares, supply = self.shares[block.arcs], self.problem.supply[block.categories].repeat(block.counts)
            near_best = shares > (_DEAD_ARC * np.maximum.reduceat(shares, block.starts)).repeat(block.counts)
            needed = self.units_per_share[block.arcs] * supply > notable[arcs.agent[block.arcs]]
            alive[block.arcs] = (near_best | needed) & (supply > 0)
        return alive

    def likely(self, alive: Mask) -> tuple[ArcList, Floats]:
        """The live arcs and their shares, the likeliest to be in the optimal matrix first."""
        arcs, shares = self.arcs.listed(np.flatnonzero(alive)), self.shares[alive]
        units = arcs.coefficient * shares * self.problem.supply[arcs.category]
        likelihood = np.maximum(shares, units / (self.given + self._negligible)[arcs.agent])
        order = np.argsort(-denoised(likelihood, _LIKELIHOOD_BITS), kind="stable")
        return arcs[order], shares[order]

    def _move_to(self, log_marginal: Floats) -> None:
        self.log_marginal = log_marginal
        for block, bids in self.arcs.log_bids(log_marginal):
            bids -= np.maximum.reduceat(bids, block.starts).repeat(block.counts)
            bids *= 1 / self.temperature
            # Clipped, because arithmetic on subnormal numbers is slow.
            np.exp(np.maximum(bids, -100, out=bids), out=bids)
            shares = self.shares[block.arcs]
            np.multiply(bids, (1 / np.add.reduceat(bids, block.starts)).repeat(block.counts), out=shares)
            np.multiply(shares, self.arcs.coefficient[block.arcs], out=self.units_per_share[block.arcs])
        self.given: Floats = self._unit_matrix @ self.problem.supply
        self._wanted, self._wanted_slope = self._demand()
        self._imbalance = np.log(self._wanted + self._negligible) - np.log(self.given + self._negligible)
        self._error = self._imbalance @ self._imbalance

    def _demand(self) -> tuple[Floats, Floats]:
        """What each agent wants, with its corners rounded, and how fast that falls per temperature."""
        curves, temperature = self.curves, self.temperature
        fall = (curves.log_dropout - self.log_marginal) / temperature
        wanted = units_at(temperature * np.logaddexp(0, fall), curves.growth, curves.base)
        slope = temperature * special.expit(fall) * risk_tolerance(wanted, curves.growth, curves.base)
        if len(self._step_units):
            taken = special.expit((curves.step_log_value - self.log_marginal[curves.stepped, None]) / temperature)
            wanted[curves.stepped] = (self._step_units * taken).sum(axis=1)
            slope[curves.stepped] = (self._step_units * taken * (1 - taken)).sum(axis=1)
        return wanted, slope

    def _newton_step(self) -> Floats:
        """In temperatures. Raising an agent's marginal value wins it units from the others, and it wants fewer."""
        agents, supply = len(self.given), self.problem.supply
        given = self.given + self._negligible
        own = self.given / given + self._wanted_slope / (self._wanted + self._negligible) + 1e-10
        pairs = self.arcs.bidders @ self.arcs.bidders
        is_nearly_forest = len(self.arcs) - np.count_nonzero(self.arcs.bidders) <= 3 * agents
        if pairs <= 10 * len(self.arcs) + 20_000 and (agents <= _MAX_DENSE_AGENTS or is_nearly_forest):
            lost = self._unit_matrix @ (sparse.diags_array(supply) @ self._share_matrix)
            if agents <= _MAX_DENSE_AGENTS:
                return np.linalg.solve(np.diag(own) - lost.toarray() / given[:, None], self._imbalance)
            jacobian = (sparse.diags_array(own * given) - lost).tocsc()
            exact: Floats = linalg.splu(jacobian, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(self._imbalance * given)
            return exact
        kept = np.zeros(agents)
        for block in self.arcs.blocks:
            squares = self.units_per_share[block.arcs] * self.shares[block.arcs]
            squares *= supply[block.categories].repeat(block.counts)
            kept += np.bincount(self.arcs.agent[block.arcs], squares, agents)
        diagonal = own - kept / given
        shares, units = self._share_matrix, self._unit_matrix

        def scaled_jacobian(step: Floats) -> Floats:
            product: Floats = (own * step - units @ (supply * (shares @ step)) / given) / diagonal
            return product

        operator = linalg.LinearOperator((agents, agents), scaled_jacobian, dtype=float)
        step: Floats = linalg.bicgstab(operator, self._imbalance / diagonal, rtol=1e-2, maxiter=100)[0]
        return step
