"""The one place where things are wired."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version

from fastapi import APIRouter, FastAPI

from exchange.api.call import list_roles_as_alternatives
from exchange.api.idempotency import Replay, answer_replay, forget_old_answers
from exchange.api.limits import BodyLimit
from exchange.api.observing import Observer
from exchange.api.problems import PROBLEM_RESPONSES, answer_with_problems
from exchange.api.routes import (
    accounts,
    blocks,
    campaigns,
    clearings,
    contingent,
    contracts,
    creatives,
    events,
    health,
    inventory,
    jobs,
    ledger,
    live,
    logs,
    periods,
    plans,
    prices,
    reports,
    settlement,
    vocabulary,
)
from exchange.console.site import add_console
from exchange.infra.chores import Chores
from exchange.infra.currency import fix_currency
from exchange.infra.jobs.running import Handler, RunningJob
from exchange.infra.jobs.worker import Worker
from exchange.infra.migrate import migrate
from exchange.infra.settings import Settings
from exchange.market.clearings.running import run_clearing
from exchange.market.clearings.service import CLEARING_JOB, start_scheduled_clearings
from exchange.market.contingent.closing import close_sale
from exchange.market.contingent.sales import CLOSE_JOB, close_due_sales
from exchange.market.contingent.serving import save_contingent_supply
from exchange.market.contracts.offers import expire_offers
from exchange.market.core.context import Exchange
from exchange.market.core.stock_lock import REVIEW_JOB
from exchange.market.guaranteed.review import request_missed_reviews, review_supply
from exchange.market.housekeeping.pruning import prune
from exchange.market.inventory.inventories import count_and_forecast
from exchange.market.logs.uploads import COUNT_JOB, discard_leftover_uploads
from exchange.market.notices.counting import forget_expired_notices
from exchange.market.notices.reservations import forget_lapsed_reservations
from exchange.market.plans.planning import plan_delivery
from exchange.market.plans.schedule import PLAN_JOB, request_due_plans
from exchange.market.serving.live_values import save_live_values
from exchange.market.settlement.settling import SETTLE_JOB, settle_period

ROUTERS: list[APIRouter] = [
    live.router,  # First, because routes are tried in order and these run once per impression.
    accounts.router,
    periods.router,
    logs.router,
    inventory.router,
    vocabulary.router,
    blocks.router,
    prices.router,
    campaigns.router,
    clearings.router,
    contracts.router,
    contingent.router,
    creatives.router,
    plans.router,
    reports.router,
    settlement.router,
    ledger.router,
    events.router,
    jobs.router,
]

# A job's kind is stored with it, so a kind that was ever released stays here.
JOBS: dict[str, Callable[[Exchange, RunningJob], None]] = {
    COUNT_JOB: count_and_forecast,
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
    (save_live_values, 5),
    (discard_leftover_uploads, 30),
    (forget_old_answers, 3_600),
    (prune, 3_600),
    (request_due_plans, 5),
    (request_missed_reviews, 3_600),
    (forget_lapsed_reservations, 60),
    (forget_expired_notices, 60),
]


def create_exchange(settings: Settings) -> Exchange:
    return Exchange(settings)


def job_handlers(exchange: Exchange) -> dict[str, Handler]:
    return {kind: partial(handler, exchange) for kind, handler in JOBS.items()}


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
    app.add_middleware(live.Shortcut)
    app.add_middleware(BodyLimit, settings=exchange.settings)
    app.add_middleware(Observer, exchange=exchange)
    return app


def create_worker(exchange: Exchange) -> Worker:
    handlers = job_handlers(exchange)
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
