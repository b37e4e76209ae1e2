"""The one place where things are wired."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version

from fastapi import APIRouter, FastAPI

from exchange.console.site import add_console
from exchange.infra.chores import Chores
from exchange.infra.currency import fix_currency
from exchange.infra.jobs.running import RunningJob
from exchange.infra.jobs.worker import Worker
from exchange.infra.migrate import migrate
from exchange.infra.settings import Settings
from exchange.market.accounts import routes as accounts
from exchange.market.audit import money as money_checks
from exchange.market.audit import trade as trade_checks
from exchange.market.campaigns import routes as campaigns
from exchange.market.campaigns.demand import open_demand_exposure
from exchange.market.clearings import routes as clearings
from exchange.market.clearings.running import run_clearing
from exchange.market.clearings.service import CLEARING_JOB, start_scheduled_clearings
from exchange.market.context import Exchange, Hooks
from exchange.market.contingent import audit as contingent_checks
from exchange.market.contingent import routes as contingent
from exchange.market.contingent.closing import close_sale
from exchange.market.contingent.contracts import contingent_contract_exposure
from exchange.market.contingent.offers import contingent_offer_exposure, expire_contingent_offers
from exchange.market.contingent.sales import CLOSE_JOB, close_due_sales
from exchange.market.contingent.serving import ContingentServing, save_contingent_supply
from exchange.market.contingent.settlement import prepare_bills, settle_sales
from exchange.market.contingent.valuations import open_valuation_exposure
from exchange.market.contracts import routes as contracts
from exchange.market.contracts.closing import settle_contracts
from exchange.market.contracts.offers import open_offer_exposure
from exchange.market.contracts.release import expire_offers
from exchange.market.contracts.signing import active_contract_exposure
from exchange.market.events import routes as events
from exchange.market.inventory import routes as inventory
from exchange.market.jobs import routes as jobs
from exchange.market.ledger import routes as ledger
from exchange.market.ledger.settlement import SETTLE_JOB, settle_period
from exchange.market.logs import routes as logs
from exchange.market.logs.counting import count_upload
from exchange.market.logs.uploads import COUNT_JOB, discard_leftover_uploads
from exchange.market.periods import routes as periods
from exchange.market.prices import routes as prices
from exchange.market.serving import live_routes as live_serving
from exchange.market.serving import routes as serving
from exchange.market.serving.counting import forget_expired_notices
from exchange.market.serving.plans import plan_delivery
from exchange.market.serving.reservations import forget_lapsed_reservations
from exchange.market.serving.schedule import PLAN_JOB, request_due_plans
from exchange.market.stock.review import review_supply
from exchange.market.stock.versions import REVIEW_JOB
from exchange.market.web import health
from exchange.market.web.call import list_roles_as_alternatives
from exchange.market.web.idempotency import Replay, answer_replay, forget_old_answers
from exchange.market.web.limits import BodyLimit
from exchange.market.web.observing import Observer
from exchange.market.web.problems import PROBLEM_RESPONSES, answer_with_problems

ROUTERS: list[APIRouter] = [
    live_serving.router,  # First, because routes are tried in order and these run once per impression.
    accounts.router,
    periods.router,
    logs.router,
    inventory.router,
    prices.router,
    campaigns.router,
    clearings.router,
    contracts.router,
    contingent.router,
    serving.router,
    ledger.router,
    events.router,
    jobs.router,
]

# A job's kind is stored with it, so a kind that was ever released stays here.
JOBS: dict[str, Callable[[Exchange, RunningJob], None]] = {
    COUNT_JOB: count_upload,
    REVIEW_JOB: review_supply,
    CLEARING_JOB: run_clearing,
    SETTLE_JOB: settle_period,
    PLAN_JOB: plan_delivery,
    CLOSE_JOB: close_sale,
}

# Each with the seconds between its runs.
CHORES: list[tuple[Callable[[Exchange], None], float]] = [
    (expire_offers, 1),
    (start_scheduled_clearings, 1),
    (close_due_sales, 1),
    (save_contingent_supply, 1),
    (expire_contingent_offers, 5),
    (discard_leftover_uploads, 30),
    (forget_old_answers, 3_600),
    (request_due_plans, 5),
    (forget_lapsed_reservations, 60),
    (forget_expired_notices, 60),
]

HOOKS = Hooks(
    fallback=ContingentServing,
    exposures=[
        open_demand_exposure,
        open_offer_exposure,
        active_contract_exposure,
        open_valuation_exposure,
        contingent_offer_exposure,
        contingent_contract_exposure,
    ],
    before_settling=[prepare_bills],
    settlers=[
        settle_contracts,
        settle_sales,
    ],
    auditors=[
        money_checks.ledger_balances,
        money_checks.ledger_matches_contracts,
        trade_checks.contracts_equal_offers,
        trade_checks.bookings_fit_supply,
        trade_checks.clearings_are_whole,
        trade_checks.settlements_are_whole,
        contingent_checks.contingent_contracts_equal_offers,
        contingent_checks.ledger_matches_contingent_contracts,
        contingent_checks.contingent_bills_are_fair,
    ],
)


def create_exchange(settings: Settings) -> Exchange:
    return Exchange(settings, HOOKS)


def prepare_database(exchange: Exchange) -> None:
    migrate(exchange.database)
    exchange.database.write(lambda db: fix_currency(db, exchange.settings.currency))


def create_app(exchange: Exchange) -> FastAPI:
    app = FastAPI(
        title="Posted-price exchange",
        version=version("posted-price-exchange"),
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.exchange = exchange
    app.include_router(health.router)
    for router in ROUTERS:
        app.include_router(router, prefix="/v1", responses=PROBLEM_RESPONSES)
    list_roles_as_alternatives(app)
    add_console(app)
    answer_with_problems(app)
    app.add_exception_handler(Replay, answer_replay)
    app.add_middleware(live_serving.Shortcut)
    app.add_middleware(BodyLimit, settings=exchange.settings)
    app.add_middleware(Observer, exchange=exchange)
    return app


def create_worker(exchange: Exchange) -> Worker:
    handlers = {kind: partial(handler, exchange) for kind, handler in JOBS.items()}
    return Worker(exchange.settings, exchange.database, exchange.jobs, handlers)


@contextmanager
def running_chores(exchange: Exchange) -> Iterator[None]:
    chores = Chores()
    for chore, seconds in CHORES:
        chores.repeat(chore.__name__, seconds, partial(chore, exchange))
    try:
        yield
    finally:
        chores.stop()
        save_contingent_supply(exchange)  # What was counted since its last run is only in memory.
