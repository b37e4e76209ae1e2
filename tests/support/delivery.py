"""Seeded delivery problems, and independent ways to solve and to judge them."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from exchange.engine.delivery.problem import DeliveryProblem
from exchange.engine.representative.objectives import Objective


def random_problem(seed, objective, pools=12, contracts=5, density=0.5, load=0.9, fractional=True):
    """Goals are `load` times what some allocation of all the supply delivers."""
    random = np.random.default_rng(seed)
    rates = sparse.random_array((pools, contracts), density=density, rng=random, format="csr")
    rates.data = np.where(fractional & (rates.data < 0.2), 0.3 + rates.data, 1.0)
    supply = random.lognormal(8, 1, pools)
    split = rates.copy()
    split.data = random.lognormal(0, 1, rates.nnz) * random.lognormal(0, 1, contracts)[rates.indices]
    goal = load * (split.multiply(rates).T @ (supply / np.maximum(split.sum(axis=1), 1e-300)))
    floors, priority = random.uniform(0.5, 2, pools), random.uniform(0.5, 2, contracts)
    return certain_problem(Objective(objective), supply, floors, goal, priority, rates)


def certain_problem(objective, supply, floors, goal, priority, rates):
    count = len(goal)
    return DeliveryProblem(objective, supply, floors, goal, priority, rates, np.full(count, np.inf), np.zeros(count))


def _sums(problem):
    pairs = problem.rates.tocoo()
    each = np.arange(pairs.nnz)
    by_pool = sparse.csr_array((np.ones(pairs.nnz), (pairs.row, each)), (pairs.shape[0], pairs.nnz))
    return pairs, by_pool, sparse.csr_array((pairs.data, (pairs.col, each)), (pairs.shape[1], pairs.nnz))


def most_deliverable(problem):
    pairs, by_pool, by_contract = _sums(problem)
    limits = np.r_[problem.supply, problem.goal]
    return -linprog(-pairs.data, A_ub=sparse.vstack([by_pool, by_contract]), b_ub=limits).fun


def convex_program(problem):
    """The paper's objectives (1) and (7) in CVXPY: the program, its shares and its supply constraint."""
    import cvxpy as cp

    pairs, by_pool, by_contract = _sums(problem)
    unit = problem.supply.mean()
    supply, goal = problem.supply[pairs.row] / unit, problem.goal / unit
    even = (goal / np.maximum(by_contract @ supply, 1e-300))[pairs.col]
    weight = problem.priority[pairs.col] * pairs.data * supply
    share = cp.Variable(pairs.nnz, nonneg=True)
    if problem.objective == "l2":
        distance = (weight / even / 2) @ cp.square(share - even)
    else:
        distance = weight @ cp.kl_div(share, even)
    fits, delivered = by_pool @ share <= 1, by_contract @ cp.multiply(supply, share)
    cost = distance + (problem.floor_cpm[pairs.row] * supply) @ share
    if np.isinf(problem.penalty_cpm).all():
        return cp.Problem(cp.Minimize(cost), [fits, delivered == goal]), share, fits
    return cp.Problem(cp.Minimize(cost + problem.penalty_cpm @ cp.pos(goal - delivered)), [fits]), share, fits


def run_auctions(bid_cdfs, spot_cpm, random):
    """The winning contract of each auction, or -1, when each contract draws its bid on its own."""
    bids = []
    for cdf in map(np.asarray, bid_cdfs):
        draws = random.random(len(spot_cpm))
        bids.append(np.where(draws < cdf[0, 1], -1, np.interp(draws, cdf[:, 1], cdf[:, 0])))
    return np.where(np.max(bids, axis=0) > spot_cpm, np.argmax(bids, axis=0), -1)
