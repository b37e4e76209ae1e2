from typing import Annotated

from fastapi import APIRouter, Query, Response

from exchange.api.call import AnyCall, BuyerOrAdminCall
from exchange.api.spreadsheets import CsvResponse, csv_download
from exchange.engine.targeting.statements import parse_statement, statement_key
from exchange.market.core.schemas import Id, Page
from exchange.market.prices import quotes
from exchange.market.prices.cards import RateCardFiles, rate_card
from exchange.market.prices.schemas import OrderQuoteRequest, QuoteRequest, QuoteView, RateCardView

router = APIRouter(tags=["Prices"])

Version = Annotated[int | None, Query(ge=0, description="An earlier version. By default, the one in force.")]


@router.get("/periods/{period_id}/rate-card", response_model=RateCardView)
def get_rate_card(call: AnyCall, period_id: Id, version: Version = None) -> Response:
    return Response(call.exchange.shared(RateCardFiles).json(period_id, version), media_type="application/json")


@router.get("/periods/{period_id}/rate-card.csv", response_class=CsvResponse)
def download_rate_card(call: AnyCall, period_id: Id, version: Version = None) -> CsvResponse:
    card = rate_card(call.exchange, period_id, version)
    rows = [(statement_key(parse_statement(p.targeting)), p.cpm, card.currency, card.version) for p in card.prices]
    return csv_download(f"rate-card-{card.version}.csv", ["targeting", "cpm", "currency", "version"], rows)


@router.post("/periods/{period_id}/quotes")
def quote(call: BuyerOrAdminCall, period_id: Id, asked: QuoteRequest) -> QuoteView:
    """The price and availability of any statement. A quote holds nothing."""
    return call.answer(quotes.quote(call.exchange, call.caller, period_id, asked))


@router.post("/quotes")
def quote_order(call: BuyerOrAdminCall, asked: OrderQuoteRequest) -> Page[QuoteView]:
    """For days that may cross periods: a quote for each period's part."""
    return call.answer(quotes.quote_order(call.exchange, call.caller, asked))
