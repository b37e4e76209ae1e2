"""One publisher's serving state in this process, refreshed off the path of its requests. For one event loop."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping
from random import choice
from typing import Any

from fastapi.concurrency import run_in_threadpool

from exchange.errors import Refusal
from exchange.infra.database import is_outage
from exchange.market.accounts.caller import Caller
from exchange.market.accounts.keys import authenticate
from exchange.market.context import Exchange
from exchange.market.serving.fallback import Standby
from exchange.market.serving.lineup import Bars, Lineup, Sizes, current_lineup
from exchange.market.serving.notices import Signer, SigningKey
from exchange.market.serving.reservations import Allowance

log = logging.getLogger(__name__)

_FRESH_SECONDS = 1
_USABLE_SECONDS = 5
_IDLE_SECONDS = 600
_NO_DECISION: dict[str, object] = {"booking_id": None, "creative": None, "notice_url": None}


class Desk:
    """Serves the holder of one API key."""

    caller: Caller
    lineup: Lineup
    signer: Signer

    def __init__(self, exchange: Exchange, api_key: str) -> None:
        self._exchange, self._api_key = exchange, api_key
        self._standby: Standby | None = None
        self._refreshing: asyncio.Task[Exception | None] | None = None
        self._allowance = Allowance(exchange.database)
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
            self.caller, self.signer, self._standby, self.lineup = await run_in_threadpool(self._load)
            await self._allowance.ask_again(self.lineup.campaign_of)
        except Refusal as refusal:
            self.loaded_at = -math.inf
            return refusal
        except Exception as error:
            log.warning("serving could not refresh", exc_info=not is_outage(error))
            return error
        self.loaded_at = time.monotonic()
        return None

    def _load(self) -> tuple[Caller, Signer, Standby | None, Lineup]:
        exchange = self._exchange
        caller = authenticate(exchange.database, self._api_key)
        caller.require("publisher")
        try:
            standby = exchange.shared(exchange.hooks.fallback).load(caller.id) if exchange.hooks.fallback else None
        except Exception as error:  # Guarantees are served whatever becomes of the other contracts.
            log.error("the fallback could not load", exc_info=not is_outage(error))
            standby = None
        with exchange.database.read() as db:
            lineup = current_lineup(db, caller.id, standby, getattr(self, "lineup", None))
        return caller, exchange.shared(SigningKey).signer(), standby, lineup

    def candidates(self, lineup: Lineup, sizes: Sizes, bars: Bars | None = None) -> int:
        """The set of bookings that are running, have a creative that fits, and are short of their goals."""
        running = lineup.decider.running_at(time.time())
        return running & lineup.showable(sizes, bars) & ~lineup.set_of(self._allowance.used_up)

    async def notice_for(self, booking_id: str, rate: float) -> str | None:
        """The token of one ad's billing notice, or None if the booking has no ad to spare."""
        minute = await self._allowance.take(booking_id, self.lineup.campaign_of)
        return None if minute is None else self.signer.issue(self.caller.id, booking_id, rate, minute)

    async def decide(self, attributes: Mapping[str, Any], sizes: Sizes, notice_prefix: str) -> dict[str, object]:
        """A `Decision`, ready for orjson."""
        lineup, standby = self.lineup, self._standby
        impression = lineup.rows.statement(attributes)
        pick = lineup.decider.pick(impression, self.candidates(lineup, sizes))
        if pick and (token := await self.notice_for(pick.booking.id, pick.rate)):
            booking_id, campaign_id = pick.booking.id, lineup.campaign_of[pick.booking.id]
        elif standby and (spare := standby.choose(impression, lambda campaign: bool(lineup.ads(campaign, sizes)))):
            booking_id, campaign_id = spare.booking_id, spare.campaign_id
            token = self.signer.issue(self.caller.id, booking_id, 1.0, None, spare.detail)
        else:
            return _NO_DECISION
        creative = choice(lineup.ads(campaign_id, sizes)).json
        return {"booking_id": booking_id, "creative": creative, "notice_url": notice_prefix + token}


class Desks:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._by_key: dict[str, Desk] = {}

    async def open(self, api_key: str) -> Desk:
        """The desk of the publisher with this key."""
        if (desk := self._by_key.get(api_key)) is None:
            idle = time.monotonic() - _IDLE_SECONDS
            self._by_key = {key: kept for key, kept in self._by_key.items() if not -math.inf < kept.loaded_at < idle}
            desk = self._by_key[api_key] = Desk(self._exchange, api_key)
        try:
            await desk.freshen()
        except Exception:
            self._by_key.pop(api_key, None)
            raise
        return desk

    def expire(self) -> None:
        """Make every desk read the database again before it next serves."""
        for desk in list(self._by_key.values()):
            desk.loaded_at = min(desk.loaded_at, time.monotonic() - _USABLE_SECONDS)
