"""The rate card and its history, and what the pickers ask as someone types."""

from dataclasses import dataclass
from decimal import Decimal

from starlette.responses import JSONResponse, Response

from exchange.api.routes import prices as api
from exchange.charts.axes import short_number
from exchange.console.messages import worded_problem
from exchange.console.posted import statement_document
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import Visit
from exchange.console.wording import audience, exact_money
from exchange.engine.targeting.statements import Statement, StatementJson, fold, parse_statement, statement_json
from exchange.errors import InvalidInput, Refusal
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.prices.cards import rate_card
from exchange.market.prices.history import card_history
from exchange.market.prices.quotes import quote
from exchange.market.prices.schemas import QuoteRequest

pages = Pages()

_SUGGESTIONS = 60


@dataclass(frozen=True)
class ListedPrice:
    targeting: StatementJson
    cpm: Decimal
    previous_cpm: Decimal | None
    history: list[Decimal | None]


@pages.get("/rate-card", *ANYONE)
def rate_card_page(visit: Visit) -> Response:
    periods = visit.periods()
    if (period := visit.chosen_period(periods)) is None:
        return visit.page("no_period.html", title="Rate card")
    card = rate_card(visit.exchange, period.id, visit.number("version"))
    history = card_history(visit.exchange, period.id, card.version)
    earlier = history[:-1] if card.version else history
    wanted = fold(visit.query("search") or "").split()
    found = [price for price in card.prices if all(word in audience(price.targeting) for word in wanted)]
    if (order := visit.query("order")) in ("cheapest", "dearest"):
        found.sort(key=lambda price: price.cpm, reverse=order == "dearest")
    shown, prices = visit.slice(found), []
    for price in shown.rows:
        good = parse_statement(price.targeting)
        before = [past.cpm(good) for past in earlier]
        prices.append(ListedPrice(price.targeting, price.cpm, before[-1] if before else None, [*before, price.cpm]))
    return visit.page("prices/rate_card.html", periods=periods, period=period, card=card, shown=shown, prices=prices)


@pages.get("/rate-card.csv", *ANYONE)
def download_rate_card(visit: Visit) -> Response:
    return api.download_rate_card(visit.call, visit.query("period") or "", visit.number("version"))


@pages.get("/rate-card/audience", *ANYONE)
def audience_page(visit: Visit) -> Response:
    periods, good = visit.periods(), asked_statement(visit)
    if (period := visit.chosen_period(periods)) is None:
        return visit.page("no_period.html", title="Rate card")
    cards = card_history(visit.exchange, period.id, period.rate_card_version)
    quoted, fault = None, ""
    if period.trading and visit.caller.role != "publisher":
        try:
            quoted = quote(visit.exchange, visit.caller, period.id, QuoteRequest.model_construct(targeting=good))
        except InvalidInput as error:
            fault = error.detail
    return visit.page(
        "prices/audience.html",
        periods=periods,
        period=period,
        targeting=statement_json(good),
        cards=cards,
        history=[card.cpm(good) for card in cards],
        quote=quoted,
        fault=fault,
    )


def asked_statement(visit: Visit) -> Statement:
    return parse_statement(statement_document(visit.query("targeting") or ""))


@pages.get("/live/quote", "advertiser", "admin")
def live_quote(visit: Visit) -> Response:
    """A refusal is an answer like any other here: the line shows it in place of a price."""
    try:
        quoted = quote(
            visit.exchange,
            visit.caller,
            visit.query("period") or "",
            QuoteRequest.model_construct(targeting=asked_statement(visit), impressions=visit.number("impressions")),
        )
    except Refusal as error:
        problem = worded_problem(error, visit.exchange.settings.currency)
        return JSONResponse({"fault": problem.errors[0].detail if problem.errors else problem.detail})
    if quoted.cpm is None:
        return JSONResponse({"fault": "No stock in this period matches this audience."})
    price = exact_money(quoted.cpm, visit.exchange.settings.currency)
    return JSONResponse({"cpm": float(quoted.cpm), "price": price, "available": quoted.available})


@pages.get("/live/attributes", *ANYONE)
def live_attributes(visit: Visit) -> Response:
    """The largest values that hold every word of the search. Each attribute's first few come before any one's many."""
    wanted = fold(visit.query("search") or "").replace("=", " ").split()[:10]
    with visit.read() as db:
        catalogue = visit.exchange.shared(Catalogues).current(db)
    attributes = catalogue.page(wanted[-1] if wanted else "", _SUGGESTIONS).data
    ranked = sorted(
        (value.value not in wanted, rank, -value.daily_impressions, attribute.name, value.value)
        for attribute in attributes
        for rank, value in enumerate(attribute.values)
        if all(word in f"{attribute.name} {value.value}" for word in wanted)
    )
    grouped = sorted(ranked[:_SUGGESTIONS], key=lambda found: (found[0], found[3], found[1]))
    return JSONResponse(
        [{"name": name, "value": value, "size": f"{short_number(-size)} a day"} for _, _, size, name, value in grouped]
    )
