"""Clear a market: find prices, settle the ties fairly, allocate, and certify the result."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import ThreadpoolController

from exchange.engine.arrays import Floats
from exchange.engine.clearing.allocation import allocate
from exchange.engine.clearing.ascending import ascend
from exchange.engine.clearing.certificate import certify
from exchange.engine.clearing.explanation import explain
from exchange.engine.clearing.fairness import fair_shares
from exchange.engine.clearing.graph import Graph, build_graph
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.newton import newton_prices
from exchange.engine.clearing.oracle import least_imbalance
from exchange.engine.clearing.result import Certificate, Equilibrium, Method
from exchange.engine.clearing.segments import reduce_rows
from exchange.engine.clearing.ties import Ties, find_ties
from exchange.engine.clearing.watch import Watch
from exchange.engine.control import NO_DEADLINE, Deadline, Progress, no_progress
from exchange.engine.documents import read_number
from exchange.errors import InvalidInput, NotCertified

_MOST_GRID_ERROR = 0.25
_THREADS = ThreadpoolController()


def clear_market(
    market: Market,
    *,
    method: Method = "newton",
    step: float = 0.01,
    start_prices: Floats | None = None,
    deadline: Deadline = NO_DEADLINE,
    progress: Progress = no_progress,
) -> Equilibrium:
    """A certified equilibrium, or else `NotCertified` with the reason, or `DeadlineExceeded`.

    `step` is for the ascending method. `start_prices`, one per good and NaN where unknown, are a hint that saves
    the Newton method time: the answer does not depend on them.
    """
    read_number(step, "step", positive=True)
    if method not in ("newton", "ascending"):
        raise InvalidInput("must be newton or ascending", "method")
    if start_prices is not None and len(start_prices) != len(market.goods):
        raise InvalidInput(f"has {len(start_prices):,} prices for {len(market.goods):,} goods", "start_prices")
    watch = Watch(deadline, progress)
    watch.reached(0.0, "matching lots to goods")
    graph = build_graph(market, deadline)
    refusal = NotCertified("prices did not converge")
    # A diverging attempt overflows. It is dropped, and the certificate judges whatever is kept.
    # BLAS threads only cost time at these sizes, and would make the last digits depend on the machine's cores.
    with np.errstate(all="ignore"), _THREADS.limit(limits=1, user_api="blas"):
        for ties in _candidates(graph, method, step, start_prices, watch):
            try:
                return _settle(graph, ties, method, step, watch)
            except NotCertified as error:
                refusal = error
    raise NotCertified(f"no certified equilibrium after {len(watch.points):,} iterations: {refusal}")


def _candidates(graph: Graph, method: Method, step: float, start_prices: Floats | None, watch: Watch) -> Iterator[Ties]:
    watch.reached(0.1, "adjusting prices")
    if not graph.items:
        yield find_ties(graph, np.zeros(0))
    elif method == "ascending":
        yield ascend(graph, step, watch)
    else:
        start = None
        if start_prices is not None:
            known = np.where((start_prices > 0) & np.isfinite(start_prices), start_prices, np.nan)
            start = reduce_rows(np.fmin, graph.item_goods, known, np.nan)
        yield from (find_ties(graph, prices) for prices in newton_prices(graph, start, watch))


def _settle(graph: Graph, ties: Ties, method: Method, step: float, watch: Watch) -> Equilibrium:
    watch.reached(0.85, "allocating")
    targets, usable = fair_shares(ties, watch.deadline)
    sold, bought = allocate(graph, ties, least_imbalance(ties, targets, usable, watch.deadline))
    prices = graph.cheapest(graph.good_kinds, graph.best_offers(ties.prices))
    watch.reached(0.95, "certifying")
    grid_error = min(2 * step / ties.prices.min(initial=np.inf), _MOST_GRID_ERROR) if method == "ascending" else 0.0
    proof = certify(graph, prices, sold, bought, grid_error)
    goods = explain(graph, prices, sold, bought)
    certificate = Certificate(
        method, proof.largest_imbalance, proof.duality_gap, len(watch.points), watch.seconds(), watch.trace()
    )
    return Equilibrium(prices, sold, bought, goods, certificate)
