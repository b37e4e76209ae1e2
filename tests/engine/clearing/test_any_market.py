import numpy as np
import pytest

from benchmarks import check_market
from benchmarks.make_market import make_market
from benchmarks.markets import overlapping_market
from benchmarks.sweep import with_quantities
from exchange.engine.clearing.files import parse_market
from exchange.engine.clearing.newton import linear_solver, prices, working_set
from exchange.engine.clearing.solve import clear_market
from exchange.engine.control import Deadline
from exchange.errors import DeadlineExceeded, InvalidInput
from tests.support.markets import TRAITS, amounts, awkward_market, cleared, with_orders
from tests.support.statements import satisfies

# Seeds and scales of markets that are hard for the solver.
HARD = [(s, 1) for s in (5, 17, 76, 169, 256, 392, 714, 1032, 1484, 1818, 2274, 2352, 10045)] + [
    (6, 8),
    (197, 8),
    (341, 8),
]


def faults(document):
    return list(check_market.faults(document, cleared(document)))


@pytest.mark.parametrize("trait", TRAITS)
def test_every_kind_of_market_passes_the_independent_checker(trait):
    for seed in range(6):
        assert faults(awkward_market(seed, {trait}, scale=2)) == [], seed


def test_mixtures_of_all_kinds_pass_the_independent_checker():
    for seed in range(10_000, 10_120):
        assert faults(awkward_market(seed)) == [], seed


@pytest.mark.parametrize(("seed", "scale"), HARD)
def test_hard_markets_are_certified(seed, scale):
    assert cleared(awkward_market(seed, scale=scale))["certificate"]["largest_imbalance"] < 1e-6


@pytest.mark.parametrize(("seed", "scale"), [(1707, 2), (285, 4)])
def test_hard_markets_of_quantities_pass_the_checker(seed, scale):
    assert faults(with_orders(awkward_market(seed, scale=scale), seed)) == []


def test_a_market_large_enough_for_clusters_and_sampling_passes_the_checker():
    document = make_market(2_500, 900, 50, 200, seed=3)
    for position, buyer in enumerate(document["buyers"]):
        buyer["rho"] = (1, -2, 0.97, *[buyer["rho"]] * 5)[position % 8]
        buyer["max_cpm"] = 4 if position % 3 == 0 else None
    assert faults(document) == []


@pytest.mark.parametrize("shortlisted", [False, True])
def test_prices_are_the_same_from_a_sample_of_edges_and_clustered_solves(monkeypatch, shortlisted):
    documents = [overlapping_market("small", seed) for seed in range(4)]
    documents += [with_quantities(make_market(200, 60, 5, 60, seed), seed) for seed in range(4)]
    whole = [cleared(document) for document in documents]
    monkeypatch.setattr(working_set, "_LEAST_SAMPLED", 0)
    monkeypatch.setattr(working_set, "_EDGES_PER_ITEM", 1)
    monkeypatch.setattr(linear_solver, "_MOST_DENSE_ITEMS", 0)
    monkeypatch.setattr(prices, "_MOST_EDGES", 0 if shortlisted else 10**9)
    for document, expected in zip(documents, whole, strict=True):
        result = cleared(document)
        assert list(check_market.faults(document, result)) == [] and result["certificate"]["fair"]
        np.testing.assert_allclose(*(np.array(each["prices"], float) for each in (result, expected)), 1e-7)
        lots = range(len(document["lots"]))
        assert amounts(result["sold"], "lot", lots) == pytest.approx(amounts(expected["sold"], "lot", lots), 1e-5, 1)


def test_mass_ties_give_few_rows():
    document = overlapping_market("medium")
    for lot in document["lots"]:
        lot["floor_cpm"] = 4
    assert faults(document) == []
    assert len(cleared(document)["sold"]) < len(document["lots"]) + 2 * len(document["goods"])


def convex_program_prices(market):
    """Canonical prices from the duals of the Eisenberg-Gale program, written out one buyer at a time."""
    import cvxpy as cp

    serves = np.array([[satisfies(lot.attributes, good) for good in market.goods] for lot in market.lots])
    stock, floor = np.array([(lot.impressions / 1e5, lot.floor_cpm) for lot in market.lots]).T
    flow = cp.Variable(serves.shape, nonneg=True)
    welfare, taken = -floor @ cp.sum(flow, axis=1), np.zeros(len(market.goods))
    for buyer in market.buyers:
        fills = np.array([[satisfies(good, item.targeting) for good in market.goods] for item in buyer.items])
        fills &= serves.any(axis=0)
        weights = np.array([item.weight for item in buyer.items])[fills.any(axis=1)]
        if not len(weights):
            continue
        fills = fills[fills.any(axis=1)]
        take = cp.multiply(fills, cp.Variable(fills.shape, nonneg=True))
        amount, taken = cp.sum(take, axis=1), taken + cp.sum(take, axis=0)
        if buyer.rho == 1:
            utility = weights / weights.max() @ amount
        elif buyer.rho == 0:
            shares = weights / weights.sum()
            utility = cp.geo_mean(amount / shares, list(shares), approx=False) if len(shares) > 1 else amount[0]
        else:
            mix = weights ** (1 / (1 - buyer.rho)) / np.sum(weights ** (1 / (1 - buyer.rho)))
            utility = cp.pnorm(cp.multiply(mix ** (1 / buyer.rho - 1), amount), buyer.rho)
        kept = cp.Variable(nonneg=True) if buyer.max_cpm else 0
        welfare += buyer.budget / 100 * cp.log(utility + kept / (buyer.max_cpm or 1)) - kept
    capacity = cp.sum(flow, axis=1) <= stock
    cp.Problem(cp.Maximize(welfare), [capacity, taken <= cp.sum(cp.multiply(serves, flow), axis=0)]).solve(
        "CLARABEL", max_step_fraction=0.8
    )
    worth = np.where(serves, (floor + capacity.dual_value)[:, None], np.nan)
    return np.fmin.reduce(worth, axis=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_prices_agree_with_a_general_convex_solver(seed):
    document = awkward_market(seed, {"caps", "off_card", "value_lists"})
    for position, buyer in enumerate(document["buyers"]):
        buyer["rho"] = (0.5, 1, -1, 0, 0.75)[position % 5]
    market = parse_market(document)
    np.testing.assert_allclose(clear_market(market).prices, convex_program_prices(market), rtol=1e-3)


@pytest.fixture(scope="module")
def small():
    return parse_market(overlapping_market("small"))


def test_the_same_input_gives_the_same_output():
    first, second = (cleared(awkward_market(3, {"ties", "linear", "caps"}, 4)) for _ in range(2))
    assert first | {"certificate": None} == second | {"certificate": None}


@pytest.mark.parametrize("stale", [1, 1.02, 50, 0, -1, np.nan, np.inf, 1e300])
def test_start_prices_never_change_the_answer(small, stale):
    cold = clear_market(small).prices
    start = np.ceil(cold * 100) / 100
    start[::2] *= stale
    np.testing.assert_allclose(clear_market(small, start_prices=start).prices, cold, rtol=1e-9)


@pytest.mark.parametrize("method", ["newton", "ascending"])
def test_a_deadline_stops_the_solver_midway(small, method):
    deadline = Deadline()

    def run_out(share, step):
        if share > 0.1:
            deadline.__init__(0)

    with pytest.raises(DeadlineExceeded):
        clear_market(small, method=method, deadline=deadline, progress=run_out)


def test_progress_only_rises_and_the_trace_shows_convergence(small):
    shares = []
    trace = clear_market(small, progress=lambda share, step: shares.append(share)).certificate.trace
    assert shares == sorted(shares) and 0.9 < shares[-1] <= 1
    assert trace[0].imbalance > 1e-3 and trace[-1].imbalance < 1e-9


@pytest.mark.parametrize("options", [{"step": 0}, {"step": np.nan}, {"method": "x"}, {"start_prices": np.ones(1)}])
def test_bad_options_are_refused_by_name(small, options):
    with pytest.raises(InvalidInput, match=f"^{next(iter(options))}"):
        clear_market(small, **options)
