"""Independent bid distributions that win an allocation: the paper's equation (7)."""

import numpy as np

from exchange.engine.arrays import Floats
from exchange.engine.bidding.allocation import Allocation
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.representative.objectives import Objective

_RISE_TOLERANCE = 1e-6
_LEAST_SLACK = 1e-9
# The distributions are powers of the share that is left to the spot market, and bend most where that is near 0.
_SLACK_LEVELS = np.linspace(0, 1, 301)[1:-1] ** 3


def is_decentralisable(allocation: Allocation, cpm: Floats) -> bool:
    """Theorem 2: independent bids can win the shares if and only if none of them rises with the price."""
    lifts = allocation.lifts(cpm)[0]
    return bool((lifts - np.minimum.accumulate(lifts)).max() <= _RISE_TOLERANCE)


def bid_cdfs(allocation: Allocation, landscape: Landscape) -> list[Floats]:
    """For each contract, rows of a bid and the chance of bidding no more. The first chance is that of no bid."""
    cpm = np.union1d(landscape.cpm, _corners(allocation, float(landscape.cpm[-1])))
    if not is_decentralisable(allocation, cpm):  # Only the prices that occur have to be served.
        cpm = landscape.cpm
    shares = np.vstack([np.minimum.accumulate(allocation.shares(cpm)), np.zeros(len(allocation.level))])
    cpm = np.r_[cpm, landscape.winning_cpm]
    slack = 1 - shares.sum(axis=1)
    fine = np.union1d(cpm, np.interp(_SLACK_LEVELS[slack[0] < _SLACK_LEVELS], slack, cpm))
    shares = np.column_stack([np.interp(fine, cpm, column) for column in shares.T])
    # Where shares are linear, (7) gives each contract a part of the rise in log slack in proportion to its fall.
    falls = np.maximum(-np.diff(shares, axis=0), 0)
    parts = falls / np.maximum(falls.sum(axis=1, keepdims=True), 1e-300)
    rises = np.maximum(np.diff(np.log(np.maximum(1 - shares.sum(axis=1), _LEAST_SLACK))), 0)
    logs = np.vstack([(parts * rises[:, None])[::-1].cumsum(axis=0)[::-1], np.zeros(shares.shape[1])])
    chances = np.exp(-logs)
    chances[chances < 2 * _LEAST_SLACK] = 0
    return [_thinned(fine, chances[:, j], 1e-6 * share) for j, share in enumerate(allocation.even_share)]


def _corners(allocation: Allocation, top_cpm: float) -> Floats:
    """Price 0, the price up to which everything is taken, and under L2 those at which a share reaches 0."""
    low, high = 0.0, top_cpm
    for _ in range(60):
        middle = (low + high) / 2
        gains = np.minimum(
            allocation.gains(np.array([middle]))[0], 1e300 if allocation.objective is Objective.L2 else 600
        )
        low, high = (middle, high) if allocation.even_share @ allocation.objective.lift(gains) > 1 else (low, middle)
    falling = (allocation.decay > 0) & (allocation.objective is Objective.L2)
    ends = allocation.target_cpm[falling] + (1 + allocation.level[falling]) / allocation.decay[falling]
    corners: Floats = np.clip(np.append(ends, [0, low]), 0, top_cpm)
    return corners


def _thinned(cpm: Floats, chance: Floats, tolerance: float) -> Floats:
    """Drop the flat ends, and the points that lie on the line between those that are kept."""
    first = int(np.flatnonzero(chance <= chance[0] + tolerance / 100)[-1])
    last = int(np.flatnonzero(chance >= 1 - tolerance / 100)[0])
    if last <= first:
        return np.array([[0.0, 1.0]])
    kept, spans = [first, last], [(first, last)]
    while spans:
        start, end = spans.pop()
        gaps = np.abs(chance[start:end] - np.interp(cpm[start:end], cpm[[start, end]], chance[[start, end]]))
        if gaps.max() > tolerance:
            kept.append(worst := start + int(gaps.argmax()))
            spans += [(start, worst), (worst, end)]
    kept.sort()
    return np.column_stack([cpm[kept], np.r_[chance[kept[:-1]], 1]])
