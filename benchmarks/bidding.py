"""Whether randomised bids deliver their goals at their target prices in simulated auctions."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.real_data import SHARED
from exchange.cli.output import print_line, print_table
from exchange.engine.arrays import Floats
from exchange.engine.bidding.landscape import Landscape
from exchange.engine.bidding.solver import BiddingProblem, UnreachableTarget, solve_bidding
from exchange.engine.representative.objectives import Objective
from tests.support.delivery import run_auctions

HISTOGRAMS = SHARED / "data/ipinyou_price_histograms.csv"
ROUND = 250_000
STANDARD_ERROR = 0.002

Draw = Callable[[], Floats]


def landscapes(random: np.random.Generator) -> Iterator[tuple[str, Landscape, Draw]]:
    """Each with a source of spot prices. A lognormal's come from the distribution itself, not from its bins."""
    if HISTOGRAMS.exists():
        table = np.genfromtxt(HISTOGRAMS, delimiter=",", names=True)
        for name in table.dtype.names[1:]:
            landscape = Landscape.histogram(table["price"], table[name])
            yield f"iPinYou {name}", landscape, partial(random.choice, landscape.cpm, ROUND, p=landscape.weight)
    else:
        print_line("The real price histograms are absent, so only lognormals are used.")
    for sigma in 0.5, 1.0, 1.5, 2.0:
        yield f"lognormal, σ = {sigma}", Landscape.lognormal(0, sigma), partial(random.lognormal, 0, sigma, ROUND)


def simulate(bid_cdfs: list[Floats], draw: Draw, random: np.random.Generator) -> Floats:
    """Impressions and spend per auction, from as many auctions as it takes to tell a miss from chance."""
    sums, auctions = np.zeros((3, len(bid_cdfs))), 0
    while not auctions or (np.sqrt(sums[2]) > STANDARD_ERROR * sums[1]).any():
        spot_cpm = draw()
        winner = run_auctions(bid_cdfs, spot_cpm, random)
        sums += [np.bincount(winner + 1, spot_cpm**power)[1:] for power in range(3)]
        auctions += ROUND
    return sums[:2] / auctions


def settings(landscape: Landscape) -> Iterator[tuple[Floats, Floats]]:
    """The paper's two experiments, then three contracts with loose targets and with targets that need scaling."""
    for share in np.array([[0.25], [0.5], [0.75]]):
        yield share, landscape.least_spend(share) / share
    for part in 0.25, 0.5, 0.75:
        yield np.array([0.8]), np.array([part * landscape.mean_cpm])
    for share in np.array([[0.1, 0.1, 0.15], [0.2, 0.25, 0.3]]):
        lowest = landscape.least_spend(share) / share
        yield share, lowest + (landscape.mean_cpm - lowest) * np.array([0.4, 0.5, 0.6])


def main() -> None:
    random, rows = np.random.default_rng(0), []
    for name, landscape, draw in landscapes(random):
        misses: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
        refused = 0
        for objective, (share, target) in itertools.product(Objective, settings(landscape)):
            try:
                solution = solve_bidding(BiddingProblem(objective, 1.0, landscape, share, target))
            except UnreachableTarget:
                refused += 1
                continue
            won, spent = simulate(solution.bid_cdfs, draw, random)
            # A target above the mean price is a limit that no representative sample reaches.
            budget = share * np.minimum(target * solution.target_scale, landscape.mean_cpm)
            misses[len(share) > 1].append((np.abs(won / share - 1).max(), np.abs(spent / budget - 1).max()))
        rows.append([name, *(f"{worst:.2%}" for found in misses.values() for worst in np.max(found, axis=0)), refused])
    columns = ["landscape", "one: delivery>", "one: spend>", "three: delivery>", "three: spend>", "refused>"]
    print_table(f"Worst miss over L2 and KL with a standard error of {STANDARD_ERROR:.1%}", columns, rows)


if __name__ == "__main__":
    main()
