"""Clear a market: find prices, settle the ties fairly, allocate, and certify the result."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from exchange.engine.arrays import Floats
from exchange.engine.clearing.allocation import allocate
from exchange.engine.clearing.ascending import ascend
from exchange.engine.clearing.certificate import certify
from exchange.engine.clearing.fairness import FairShares, fair_shares
from exchange.engine.clearing.graph import Graph, build_graph
from exchange.engine.clearing.lowest import lowest_prices
from exchange.engine.clearing.market import Market
from exchange.engine.clearing.monitor import Monitor
from exchange.engine.clearing.newton.prices import newton_prices
from exchange.engine.clearing.oracle import least_imbalance
from exchange.engine.clearing.result import Bought, Certificate, Equilibrium, GoodReport, Method, PriceCause, Sold
from exchange.engine.clearing.segments import entries_reaching, reduce_rows
from exchange.engine.clearing.ties import TIE, Ties, find_ties
from exchange.engine.control import NO_DEADLINE, Deadline, Progress, no_progress
from exchange.engine.documents import read_number
from exchange.engine.groups import owners_of, sums
from exchange.engine.noise import RELATIVE_NOISE, best_of_each
from exchange.errors import InvalidInput, NotCertified

_MOST_GRID_ERROR = 0.25
_MOST_SECOND_CHANCES = 2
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
    monitor = Monitor(deadline, progress)
    return clear_graph(checked_graph(market, method, step, start_prices, monitor), method, step, start_prices, monitor)


def checked_graph(market: Market, method: Method, step: float, start_prices: Floats | None, monitor: Monitor) -> Graph:
    read_number(step, "step", positive=True)
    if method not in ("newton", "ascending"):
        raise InvalidInput("must be newton or ascending", "method")
    if start_prices is not None and len(start_prices) != len(market.goods):
        raise InvalidInput(f"has {len(start_prices):,} prices for {len(market.goods):,} goods", "start_prices")
    monitor.reached(0.0, "matching lots to goods")
    return build_graph(market, monitor.deadline)


def clear_graph(
    graph: Graph, method: Method, step: float, start_prices: Floats | None, monitor: Monitor
) -> Equilibrium:
    refusal = NotCertified("prices did not converge")
    # A diverging attempt overflows. It is dropped, and the certificate judges whatever is kept.
    # BLAS threads only cost time at these sizes, and would make the last digits depend on the machine's cores.
    with np.errstate(all="ignore"), _THREADS.limit(limits=1, user_api="blas"):
        for ties, shares in _with_shares(_candidates(graph, method, step, start_prices, monitor), monitor):
            try:
                return _settle(graph, ties, shares, method, step, monitor)
            except NotCertified as error:
                refusal = error
    raise NotCertified(f"no certified equilibrium after {len(monitor.points):,} iterations: {refusal}")


def _candidates(
    graph: Graph, method: Method, step: float, start_prices: Floats | None, monitor: Monitor
) -> Iterator[Ties]:
    monitor.reached(0.1, "adjusting prices")
    if not graph.items:
        yield find_ties(graph, np.zeros(0))
    elif method == "ascending":
        yield ascend(graph, step, monitor)
    else:
        start = None if start_prices is None else graph.item_prices(start_prices)
        yield from (find_ties(graph, prices) for prices in newton_prices(graph, start, monitor))


def _with_shares(candidates: Iterator[Ties], monitor: Monitor) -> Iterator[tuple[Ties, FairShares]]:
    """A tie-break must not sink a clearing. So those that were refused come again, with fair shares only a guide."""
    refused: list[tuple[Ties, FairShares]] = []
    for ties in candidates:
        monitor.reached(0.85, "allocating")
        shares = fair_shares(ties, monitor.deadline)
        yield ties, shares
        if shares.finished and len(refused) < _MOST_SECOND_CHANCES:
            refused.append((ties, FairShares(shares.targets, np.ones_like(shares.usable), False)))
    yield from refused


def _settle(graph: Graph, ties: Ties, shares: FairShares, method: Method, step: float, monitor: Monitor) -> Equilibrium:
    targets, usable, fair = shares
    option_money = least_imbalance(ties, targets, usable, monitor.deadline, rough=not fair)
    sold, bought = allocate(graph, ties, option_money)
    item_prices = lowest_prices(graph, ties, option_money) if method == "newton" else ties.prices
    prices = graph.cheapest(graph.good_kinds, graph.best_offers(item_prices))
    monitor.reached(0.95, "certifying")
    grid_error = min(2 * step / ties.prices.min(initial=np.inf), _MOST_GRID_ERROR) if method == "ascending" else 0.0
    proof = certify(graph, prices, sold, bought, grid_error)
    goods = _explain(graph, prices, sold, bought)
    certificate = Certificate(
        method,
        proof.largest_imbalance,
        proof.duality_gap,
        len(monitor.points),
        monitor.seconds(),
        monitor.trace(),
        fair,
    )
    return Equilibrium(prices, sold, bought, goods, certificate)


def _explain(graph: Graph, prices: Floats, sold: Sold, bought: Bought) -> tuple[GoodReport, ...]:
    """A good costs what its cheapest stock is worth. That is a floor, or else the bid of whoever takes most of it."""
    goods = len(prices)
    kind_worth = np.maximum(reduce_rows(np.fmax, graph.kind_goods, prices, 0.0), graph.kind_floor)
    cheapest = entries_reaching(graph.good_kinds, -kind_worth, -prices * (1 + TIE))
    # Only a lot that is worth its floor can have set a price, and then that floor is its kind's worth.
    worth = kind_worth[graph.lot_kind]
    kind_at_floor = sums(graph.lot_kind, np.isclose(graph.lot_floor, worth, rtol=TIE, atol=0) * 1.0, graph.kinds)
    at_floor = reduce_rows(np.maximum, cheapest, kind_at_floor, 0.0) > 0

    kind = graph.lot_kind[np.searchsorted(graph.lot_position, sold.lot)]
    takings = cheapest @ sparse.csr_array((sold.impressions, (kind, sold.good)), shape=(graph.kinds, goods))
    takings.sort_indices()
    demanded, supplied = sums(bought.good, bought.impressions, goods), sums(sold.good, sold.impressions, goods)
    matched = 1000 * (graph.good_kinds @ graph.kind_stock)
    largest = best_of_each(owners_of(takings.indptr), takings.data)
    main_taker, taken = np.zeros(goods, np.int64), np.zeros(goods)
    has_takers = np.diff(takings.indptr) > 0
    main_taker[has_takers], taken[has_takers] = takings.indices[largest], takings.data[largest]
    reports = []
    for good, amounts in enumerate(zip(demanded.tolist(), supplied.tolist(), matched.tolist(), strict=True)):
        cause: PriceCause = "no_supply" if not matched[good] else "floor" if at_floor[good] else "scarcity"
        taker = None
        if cause == "scarcity" and taken[good] > supplied[good] * (1 + RELATIVE_NOISE):
            cause, taker = "another_good", int(main_taker[good])
        reports.append(GoodReport(*amounts, cause, taker))
    return tuple(reports)
