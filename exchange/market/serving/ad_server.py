"""One publisher's serving state in this process, refreshed off the path of its requests. For one event loop."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping
from random import choice
from typing import Any

from anyio import to_thread

from exchange.engine.targeting.statements import Statement
from exchange.errors import Refusal
from exchange.infra.database import is_outage
from exchange.market.accounts.keys import authenticate
from exchange.market.blocks.ads import BlockList
from exchange.market.contingent.dispatch import SaleDispatcher
from exchange.market.contingent.serving import ContingentServing
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.serving_changes import ServingListeners
from exchange.market.notices.reservations import ReservedAds
from exchange.market.notices.tokens import Signer, SigningKey
from exchange.market.serving.live_values import Arrivals
from exchange.market.serving.rotation import Rotation, Sizes, current_rotation

log = logging.getLogger(__name__)

_FRESH_SECONDS = 1
_USABLE_SECONDS = 5
_IDLE_SECONDS = 600
_NO_DECISION: dict[str, object] = {"booking_id": None, "creative": None, "notice_url": None}


class AdServer:
    """Serves the holder of one API key."""

    caller: Caller
    rotation: Rotation
    signer: Signer

    def __init__(self, exchange: Exchange, api_key: str) -> None:
        self._exchange, self._api_key = exchange, api_key
        self._dispatcher: SaleDispatcher | None = None
        self._refreshing: asyncio.Task[Exception | None] | None = None
        self._reserved = ReservedAds(exchange.database)
        self._arrivals = exchange.shared(Arrivals)
        self.loaded_at = -math.inf

    async def freshen(self) -> None:
        """Start a refresh if one is due, and wait for it only if what is in memory is too old to use."""
        age = time.monotonic() - self.loaded_at
        if age > _FRESH_SECONDS:
            if self._refreshing is None or self._refreshing.done():
                self._refreshing = asyncio.create_task(self._refresh())
            if age > _USABLE_SECONDS and (error := await asyncio.shield(self._refreshing)):
                raise error

    async def _refresh(self) -> Exception | None:
        try:
            self.caller, self.signer, self._dispatcher, self.rotation = await to_thread.run_sync(self._load)
            await self._reserved.ask_again(self.rotation.campaign_of)
        except Refusal as refusal:
            self.loaded_at = -math.inf
            return refusal
        except Exception as error:
            log.warning("serving could not refresh", exc_info=not is_outage(error))
            return error
        self.loaded_at = time.monotonic()
        return None

    def _load(self) -> tuple[Caller, Signer, SaleDispatcher | None, Rotation]:
        exchange = self._exchange
        caller = authenticate(exchange.database, self._api_key)
        caller.require("publisher")
        try:
            dispatcher = exchange.shared(ContingentServing).load(caller.id)
        except Exception as error:  # Guarantees are served whatever becomes of the other contracts.
            log.error("contingent contracts could not load", exc_info=not is_outage(error))
            dispatcher = None
        with exchange.database.read() as db:
            rotation = current_rotation(db, caller.id, dispatcher, getattr(self, "rotation", None))
        return caller, exchange.shared(SigningKey).signer(), dispatcher, rotation

    def read(self, rotation: Rotation, arrived: Statement) -> Statement:
        """An impression as the plan matches it."""
        self._arrivals.note(self.caller.id, arrived)
        return rotation.decider.plan.read(arrived)

    def candidates(self, rotation: Rotation, sizes: Sizes, blocked: BlockList | None = None) -> int:
        """The set of bookings that are running, have a creative that fits, and are short of their goals."""
        running = rotation.decider.running_at(time.time())
        return running & rotation.showable(sizes, blocked) & ~rotation.set_of(self._reserved.used_up)

    async def notice_for(self, booking_id: str, rate: float) -> str | None:
        """The token of one ad's billing notice, or None if the booking has no ad to spare."""
        minute = await self._reserved.take(booking_id, self.rotation.campaign_of)
        return None if minute is None else self.signer.issue(self.caller.id, booking_id, rate, minute)

    async def decide(self, attributes: Mapping[str, Any], sizes: Sizes, notice_prefix: str) -> dict[str, object]:
        """A `Decision`, ready for orjson."""
        rotation, dispatcher = self.rotation, self._dispatcher
        impression = rotation.rows.statement(attributes)
        pick = rotation.decider.pick(self.read(rotation, impression), self.candidates(rotation, sizes))
        if pick and (token := await self.notice_for(pick.booking.id, pick.rate)):
            booking_id, campaign_id = pick.booking.id, rotation.campaign_of[pick.booking.id]
        elif dispatcher and (
            spare := dispatcher.pick(
                rotation.read_for_sale(impression), lambda campaign: bool(rotation.ads(campaign, sizes))
            )
        ):
            booking_id, campaign_id = spare.contract_id, spare.campaign_id
            token = self.signer.issue(self.caller.id, booking_id, 1.0, None, spare.detail)
        else:
            return _NO_DECISION
        creative = choice(rotation.ads(campaign_id, sizes)).json
        return {"booking_id": booking_id, "creative": creative, "notice_url": notice_prefix + token}


class AdServers:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._by_key: dict[str, AdServer] = {}
        exchange.shared(ServingListeners).listeners.append(self.expire)

    async def open(self, api_key: str) -> AdServer:
        """The ad server of the publisher with this key."""
        if (ad_server := self._by_key.get(api_key)) is None:
            idle = time.monotonic() - _IDLE_SECONDS
            self._by_key = {key: kept for key, kept in self._by_key.items() if not -math.inf < kept.loaded_at < idle}
            ad_server = self._by_key[api_key] = AdServer(self._exchange, api_key)
        try:
            await ad_server.freshen()
        except Exception:
            self._by_key.pop(api_key, None)
            raise
        return ad_server

    def expire(self) -> None:
        """Make every ad server read the database again before it next serves."""
        for ad_server in list(self._by_key.values()):
            ad_server.loaded_at = min(ad_server.loaded_at, time.monotonic() - _USABLE_SECONDS)
