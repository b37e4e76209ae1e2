"""Rate cards as everyone reads them."""

from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import bindparam, select

from exchange.engine.targeting.scope import audience_of, flight_of, is_scoped, publishers_of
from exchange.engine.targeting.statements import ANY, Statement, statement_json
from exchange.errors import NotFound
from exchange.infra.money import from_micros
from exchange.infra.recent import Recent
from exchange.market.core.context import Exchange
from exchange.market.inventory.rate_cards import PostedCards
from exchange.market.periods.tables import PERIODS_IN_MEMORY, Period
from exchange.market.prices.schemas import FlightPrice, PriceView, RateCardView
from exchange.market.stock.avails import AvailsCache

_LATEST_VERSION = select(Period.rate_card_version).where(Period.id == bindparam("period_id"))


def rate_card(exchange: Exchange, period_id: str, version: int | None = None) -> RateCardView:
    """The card in force, or an earlier published one."""
    return _view(exchange, period_id, _resolve(exchange, period_id, version))


class RateCardFiles:
    """Cards as JSON. Most requests are for a card, and writing one out costs far more than finding it."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._files: Recent[tuple[str, int], bytes] = Recent(PERIODS_IN_MEMORY)

    def json(self, period_id: str, version: int | None) -> bytes:
        resolved = _resolve(self._exchange, period_id, version)

        def write() -> bytes:
            return _view(self._exchange, period_id, resolved).model_dump_json().encode()

        return self._files.get((period_id, resolved), write) if resolved else write()


def _resolve(exchange: Exchange, period_id: str, version: int | None) -> int:
    if (found := exchange.database.peek(_LATEST_VERSION, period_id=period_id)) is None:
        raise NotFound("period")
    latest: int = found.rate_card_version
    if version is None or version == latest:
        return latest
    if not 0 < version < latest:
        raise NotFound("version of the rate card")
    return version


def _view(exchange: Exchange, period_id: str, version: int) -> RateCardView:
    prices: Mapping[Statement, int]
    published_at: datetime | None = None
    if version == 0:
        avails = exchange.shared(AvailsCache).current(period_id)
        version = avails.period.rate_card_version  # The first clearing may have ended meanwhile.
    if version == 0:
        prices = avails.prices.opening_card
    else:
        card = exchange.shared(PostedCards).get(period_id, version)
        prices, published_at = card.cpm_micros, card.published_at
    return RateCardView(
        period_id=period_id,
        version=version,
        published_at=published_at,
        currency=exchange.settings.currency,
        prices=[
            PriceView(targeting=statement_json(good), cpm=from_micros(cpm))
            for good, cpm in prices.items()
            if not is_scoped(good)
        ],
        flights=[
            FlightPrice(targeting=statement_json(audience_of(good)), cpm=from_micros(cpm), **flight._asdict())
            for good, cpm in prices.items()
            if (flight := flight_of(good)) and publishers_of(good) == ANY  # Others would give blocks away.
        ],
    )
