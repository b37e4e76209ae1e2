"""Bids for a publisher's bookings in its own OpenRTB 2.6 auction. Real requests bend the specification."""

import math
from collections.abc import Mapping, Sequence
from random import choice
from typing import Any, NamedTuple

import orjson

from exchange.engine.delivery.decider import Pick
from exchange.engine.documents import read_list, read_object, shown
from exchange.engine.targeting.statements import Statement
from exchange.errors import InvalidInput
from exchange.logs.formats.openrtb import impression_attributes
from exchange.market.blocks.ads import BlockList
from exchange.market.blocks.schemas import host_of
from exchange.market.serving.ad_server import AdServer
from exchange.market.serving.rotation import Rotation, Sizes

MAX_IMPS = 100
_BID_ID_LENGTH = 22
"""A token begins with 128 bits that are as good as random."""
_BANNER = 1
_FIXED_PRICE = "3"

Json = Mapping[str, Any]


class _Offer(NamedTuple):
    pick: Pick
    cpm: float
    blocked: BlockList
    deal: Json | None = None


def read_request(document: object) -> Json:
    try:
        orjson.dumps(document)  # It writes only a quarter of the depth that it reads, which is all that str() can take.
    except orjson.JSONEncodeError:
        raise InvalidInput("it is nested too deeply") from None
    request = read_object(document, "", ("id", "imp"))
    imps = read_list(request["imp"], "imp", MAX_IMPS)
    if not imps:
        raise InvalidInput("needs at least one impression", "imp")
    named = {"id": request} | {f"imp[{i}].id": read_object(imp, f"imp[{i}]", ["id"]) for i, imp in enumerate(imps)}
    for where, holder in named.items():
        if not isinstance(holder["id"], str | int):
            raise InvalidInput(f"must be a string, not {shown(holder['id'])}", where)
    return request


async def bid_response(ad_server: AdServer, request: Json, currency: str, notice_prefix: str) -> Json | None:
    accepted = _words(request.get("cur"))
    if accepted and currency.lower() not in accepted:
        return None
    bids = [bid for imp in request["imp"] if (bid := await _bid(ad_server, request, imp, currency, notice_prefix))]
    return {"id": str(request["id"]), "cur": currency, "seatbid": [{"bid": bids}]} if bids else None


async def _bid(ad_server: AdServer, request: Json, imp: Json, currency: str, notice_prefix: str) -> Json | None:
    if not isinstance(imp.get("banner"), dict):
        return None
    rotation, attributes = ad_server.rotation, impression_attributes(request, imp)
    sizes = frozenset(attributes.get("sizes", ()))
    impression, blocked = (
        ad_server.read(rotation, rotation.bid_requests.statement(attributes)),
        BlockList(_domains(request.get("badv")), _words(request.get("bcat"))),
    )
    if (
        offer := _offer(
            rotation, impression, ad_server.candidates(rotation, sizes, blocked), sizes, blocked, imp, currency
        )
    ) is None:
        return None
    booking_id = offer.pick.booking.id
    if _is_on(request.get("test")):
        token: str | None = ad_server.signer.issue(ad_server.caller.id, booking_id, 0.0, None)
    else:
        token = await ad_server.notice_for(booking_id, offer.pick.rate)
    if token is None:
        return None
    creative = choice(rotation.ads(rotation.campaign_of[booking_id], sizes, offer.blocked)).creative
    bid = {
        "id": token[:_BID_ID_LENGTH],
        "impid": str(imp["id"]),
        "price": offer.cpm,
        "burl": f"{notice_prefix}{token}?price=${{AUCTION_PRICE}}",
        "adm": creative.markup,
        "adomain": [creative.landing_domain],
        "cid": booking_id,
        "crid": creative.id,
        "cat": creative.categories,
        "w": creative.width,
        "h": creative.height,
        "mtype": _BANNER,
    }
    return bid | {"dealid": str(offer.deal["id"])} if offer.deal else bid


def _offer(
    rotation: Rotation, impression: Statement, among: int, sizes: Sizes, blocked: BlockList, imp: Json, currency: str
) -> _Offer | None:
    """A deal's bookings are served by their planned shares. The others bid in the open auction."""
    decider, market = rotation.decider, imp["pmp"] if isinstance(imp.get("pmp"), dict) else {}
    deals = [deal for deal in _listed(market.get("deals")) if isinstance(deal, dict) and "id" in deal]
    for deal in sorted(deals, key=lambda deal: not _is_on(deal.get("guar"))):
        if not (members := among & decider.set_of(rotation.bookings_by_deal.get(str(deal["id"]), ()))):
            continue
        among &= ~members
        floor, deal_blocked = _floor(deal, currency), blocked._replace(all_domains_but=_domains(deal.get("wadomain")))
        members &= rotation.showable(sizes, deal_blocked)
        if floor < math.inf and (pick := decider.pick(impression, members, always=_is_on(deal.get("guar")))):
            agreed = str(deal.get("at")) == _FIXED_PRICE and floor > 0
            return _Offer(
                pick, floor if agreed else max(floor, _rounded_up(pick.booking.top_bid_cpm)), deal_blocked, deal
            )
    if _is_on(market.get("private_auction")) or not (drawn := decider.bid(impression, among)):
        return None
    cpm = _rounded_up(drawn[1])
    return _Offer(drawn[0], cpm, blocked) if cpm >= _floor(imp, currency) else None


def _rounded_up(cpm: float) -> float:
    return max(math.ceil(round(cpm * 10_000, 6)), 1) / 10_000


def _floor(holder: Json, currency: str) -> float:
    """Infinite when it cannot be read or is in another currency, so that it is never undercut."""
    try:
        floor = float(holder.get("bidfloor") or 0)
    except (TypeError, ValueError):
        return math.inf
    if floor <= 0:
        return 0.0
    return floor if floor < math.inf and str(holder.get("bidfloorcur") or "USD").upper() == currency else math.inf


def _domains(value: object) -> frozenset[str]:
    return frozenset(map(host_of, _words(value)))


def _words(value: object) -> frozenset[str]:
    return frozenset(str(word).strip().lower() for word in _listed(value))


def _listed(value: object) -> Sequence[object]:
    return value if isinstance(value, list) else () if value is None else [value]


def _is_on(flag: object) -> bool:
    return flag in (1, "1")
