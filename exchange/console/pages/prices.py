"""The rate card and its history, and what the pickers ask as someone types."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from decimal import Decimal

from starlette.responses import JSONResponse, Response

from exchange.api.routes import prices as api
from exchange.console.messages import worded_problem
from exchange.console.ordering import Days, parts_of
from exchange.console.posted import statement_document
from exchange.console.routing import ANYONE, MENDABLE, Pages
from exchange.console.suggestions import suggestions
from exchange.console.visit import Visit
from exchange.console.wording import audience, exact_money
from exchange.engine.targeting.scope import Flight, during
from exchange.engine.targeting.statements import Statement, StatementJson, fold, parse_statement, statement_json
from exchange.errors import InvalidInput
from exchange.market.inventory.catalogue import Catalogues
from exchange.market.periods.schemas import PeriodView
from exchange.market.prices.cards import rate_card
from exchange.market.prices.history import card_history
from exchange.market.prices.quotes import quote, quote_order
from exchange.market.prices.schemas import (
    FlightPrice,
    OrderQuoteRequest,
    PriceView,
    QuoteRequest,
    QuoteView,
    RateCardView,
)

pages = Pages()


@dataclass(frozen=True)
class ListedPrice:
    targeting: StatementJson
    flight: Flight | None
    cpm: Decimal
    previous_cpm: Decimal | None
    history: list[Decimal | None]
    quote: QuoteView | None


@pages.get("/rate-card", *ANYONE)
def rate_card_page(visit: Visit) -> Response:
    periods = visit.periods()
    if (period := visit.chosen_period(periods)) is None:
        return visit.page("no_period.html", title="Rate card")
    card = rate_card(visit.exchange, period.id, visit.number("version"))
    history = card_history(visit.exchange, period.id, card.version)
    earlier = history[:-1] if card.version else history
    found = _searched(visit, _with_flights(card))
    if (order := visit.query("order")) in ("cheapest", "dearest"):
        found.sort(key=lambda price: price.cpm, reverse=order == "dearest")
    quoting = _can_quote(visit, period) and card.version == period.rate_card_version
    shown, prices = visit.slice(found), []
    for price in shown.rows:
        good, quoted = parse_statement(price.targeting), None
        flight = Flight(price.starts_on, price.ends_on) if isinstance(price, FlightPrice) else None
        before = [past.cpm(during(good, flight)) for past in earlier]
        if quoting:
            with suppress(InvalidInput):  # Its days are over, or its stock has been withdrawn.
                quoted = _quote(visit, period.id, good, Days(**flight._asdict()) if flight else Days())
        previous = before[-1] if before else None
        prices.append(ListedPrice(price.targeting, flight, price.cpm, previous, [*before, price.cpm], quoted))
    return visit.page(
        "prices/rate_card.html", periods=periods, period=period, card=card, shown=shown, prices=prices, quoting=quoting
    )


def _with_flights(card: RateCardView) -> list[PriceView]:
    """Each audience's flights follow its price for the whole period."""
    by_audience: dict[str, list[PriceView]] = {}
    for price in [*card.prices, *sorted(card.flights, key=lambda flight: (flight.starts_on, flight.ends_on))]:
        by_audience.setdefault(str(price.targeting), []).append(price)
    return [price for prices in by_audience.values() for price in prices]


def _searched(visit: Visit, prices: list[PriceView]) -> list[PriceView]:
    """Those that hold every word of the search, or a value of which it is another spelling."""
    if not (search := fold(visit.query("search") or "")):
        return prices
    with visit.read() as db:
        meanings = visit.exchange.shared(Catalogues).current(db).lexicon.meanings

    def matches(targeting: StatementJson) -> bool:
        return all(word in audience(targeting) for word in search.split()) or any(
            meanings(name, search) & meanings(name, value) for name, value, _ in parse_statement(targeting).mentions
        )

    return [price for price in prices if matches(price.targeting)]


def _can_quote(visit: Visit, period: PeriodView) -> bool:
    return period.trading and visit.caller.role != "publisher"


def _quote(visit: Visit, period_id: str, good: Statement, days: Days) -> QuoteView:
    asked = QuoteRequest.model_construct(targeting=good, starts_on=days.starts_on, ends_on=days.ends_on)
    return quote(visit.exchange, visit.caller, period_id, asked)


@pages.get("/rate-card.csv", *ANYONE)
def download_rate_card(visit: Visit) -> Response:
    return api.download_rate_card(visit.call, visit.query("period") or "", visit.number("version"))


@pages.get("/rate-card/audience", *ANYONE)
def audience_page(visit: Visit) -> Response:
    periods, good = visit.periods(), asked_statement(visit)
    if (period := visit.chosen_period(periods)) is None:
        return visit.page("no_period.html", title="Rate card")
    cards = card_history(visit.exchange, period.id, period.rate_card_version)
    quoted, fault, days = None, "", asked_days(visit)
    if _can_quote(visit, period):
        try:
            quoted = _quote(visit, period.id, good, days)
        except InvalidInput as error:
            fault = _fault(visit, error)
    flight = Flight(days.starts_on or period.starts_on, days.ends_on or period.ends_on)
    priced = during(good, None if flight == (period.starts_on, period.ends_on) else flight)
    return visit.page(
        "prices/audience.html",
        periods=periods,
        period=period,
        targeting=statement_json(good),
        cards=cards,
        history=[card.cpm(priced) for card in cards],
        asked=days,
        quote=quoted,
        fault=fault,
    )


def asked_statement(visit: Visit) -> Statement:
    return parse_statement(statement_document(visit.query("targeting") or ""))


def asked_days(visit: Visit) -> Days:
    asked = {name: visit.query(name) for name in ("starts_on", "ends_on")}
    return Days.model_validate(asked | {"period_id": visit.query("period")})


def _fault(visit: Visit, error: Exception) -> str:
    problem = worded_problem(error, visit.exchange.settings.currency)
    if not problem.errors:
        return problem.detail
    fault = problem.errors[0]
    return {"starts_on": "First day: ", "ends_on": "Last day: "}.get(fault.field, "") + fault.detail


def live_fault(visit: Visit, error: Exception) -> Response:
    """A refusal is an answer like any other to a script, which shows it in place of what it asked for."""
    return JSONResponse({"fault": _fault(visit, error)})


@pages.get("/live/quote", "advertiser", "admin")
def live_quote(visit: Visit) -> Response:
    try:
        quotes = _quotes_by_period(visit)
    except MENDABLE as error:
        return live_fault(visit, error)
    prices = [each.cpm for each in quotes if each.cpm]
    if len(prices) < len(quotes):
        return JSONResponse({"fault": f"No stock matches this audience on {'some of ' * bool(prices)}these days."})
    weights = [each.impressions or Flight(each.starts_on, each.ends_on).length for each in quotes]
    ends = [exact_money(cpm, visit.exchange.settings.currency) for cpm in sorted({min(prices), max(prices)})]
    return JSONResponse(
        {
            "cpm": float(sum(cpm * weight for cpm, weight in zip(prices, weights, strict=True)) / sum(weights)),
            "price": " – ".join(ends),
            # An order is split by days, so it runs out when its scarcest part does.
            "available": min(each.available * sum(weights) // w for each, w in zip(quotes, weights, strict=True)),
        }
    )


def _quotes_by_period(visit: Visit) -> list[QuoteView]:
    days = asked_days(visit)
    (period, flight), *later = parts_of(visit, days)
    asked = {
        "targeting": statement_json(asked_statement(visit)),
        "impressions": visit.number("impressions"),
        "campaign_id": visit.query("campaign"),
    }
    if not later:
        return [quote(visit.exchange, visit.caller, period.id, QuoteRequest.model_validate(asked | flight._asdict()))]
    whole = asked | {"starts_on": days.starts_on, "ends_on": days.ends_on}
    return quote_order(visit.exchange, visit.caller, OrderQuoteRequest.model_validate(whole)).data


@pages.get("/live/attributes", *ANYONE)
def live_attributes(visit: Visit) -> Response:
    with visit.read() as db:
        catalogue = visit.exchange.shared(Catalogues).current(db)
    return JSONResponse([asdict(found) for found in suggestions(catalogue, visit.query("search") or "")])
