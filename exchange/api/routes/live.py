"""The routes that run once per impression. They read their own bodies and skip the rate limit, to stay fast."""

import math
import zlib
from dataclasses import replace
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import ValidationError
from sqlalchemy.orm import Session
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from exchange.api.call import Call, exchange_of
from exchange.api.idempotency import Idempotency, Replay
from exchange.api.observing import skip_log_line
from exchange.errors import InvalidInput, TooLarge, Unauthenticated
from exchange.limits import MAX_CPM
from exchange.market.notices.counting import NoticeCounter
from exchange.market.serving import openrtb
from exchange.market.serving.ad_server import AdServer, AdServers
from exchange.market.serving.schemas import Decision, DecisionRequest

router = APIRouter(tags=["Serving"])

MAX_REQUEST_BYTES = 128 << 10
_JSON = "application/json"
_OPENRTB_HEADERS = {"x-openrtb-version": "2.6"}


class _JsonResponse(Response):
    """Skips the general constructor, which is slow beside a decision."""

    def __init__(self, document: object) -> None:
        self.status_code, self.background, self.body = 200, None, orjson.dumps(document)
        self.raw_headers = [(b"content-length", b"%d" % len(self.body)), (b"content-type", b"application/json")]


def _takes(schema: dict[str, Any]) -> dict[str, Any]:
    body = {"required": True, "content": {_JSON: {"schema": schema}}}
    return {"security": [{"HTTPBearer": ["publisher"]}], "requestBody": body}


@router.post("/decisions", response_model=Decision, openapi_extra=_takes(DecisionRequest.model_json_schema()))
async def decide(request: Request) -> Response:
    """For a publisher's ad server: which booking, if any, gets this impression."""
    ad_server, body, idempotency = await _admit(request)
    try:
        asked = DecisionRequest.model_validate_json(body)
    except ValidationError as error:
        faults = [fault | {"loc": ("body", *fault["loc"]), "input": None} for fault in error.errors()]
        if faults[0]["type"] == "json_invalid":
            raise InvalidInput(f"is not valid JSON: {faults[0]['ctx']['error']}", field="body") from None
        raise RequestValidationError(faults) from None
    decision = await ad_server.decide(asked.attributes, frozenset(asked.sizes), notice_prefix(request))
    response = _JsonResponse(decision)
    return await _kept(request, idempotency, response) if idempotency else response


@router.post(
    "/openrtb",
    responses={204: {"description": "No bid."}},
    openapi_extra=_takes({"type": "object", "required": ["id", "imp"], "description": "An OpenRTB 2.x bid request."}),
)
async def bid(request: Request) -> Response:
    """For a publisher's auction: an OpenRTB 2.6 bidder that stands for its bookings."""
    ad_server, body, idempotency = await _admit(request)
    try:
        asked = openrtb.read_request(orjson.loads(body))
    except (InvalidInput, orjson.JSONDecodeError) as error:
        raise HTTPException(400, f"The bid request is malformed: {error}", _OPENRTB_HEADERS) from None
    bids = await openrtb.bid_response(ad_server, asked, exchange_of(request).settings.currency, notice_prefix(request))
    response = (
        Response(orjson.dumps(bids), 200, _OPENRTB_HEADERS, _JSON) if bids else Response(b"", 204, _OPENRTB_HEADERS)
    )
    return await _kept(request, idempotency, response) if idempotency else response


@router.get("/notices/{token}", status_code=204, name="send_notice_by_get")
@router.post("/notices/{token}", status_code=204)
async def send_notice(
    request: Request,
    token: str,
    price: Annotated[str, Query(description="The auction's clearing CPM. Anything else is ignored.")] = "",
    rate: Annotated[float, Query(ge=0, le=1, description="The rate of a local decision, when below 1.")] = 1,
) -> Response:
    """Count a shown ad. The signature is the authority, so no key is needed, and repeating it changes nothing."""
    skip_log_line(request.scope)
    try:
        cpm = float(price)
    except ValueError:
        cpm = math.nan
    await exchange_of(request).shared(NoticeCounter).receive(token, rate, cpm if 0 <= cpm <= MAX_CPM else None)
    return Response(status_code=204, headers={"Cache-Control": "no-store"})


class Shortcut:
    """Takes decisions and bid requests straight to their routes. FastAPI's dispatch costs more than deciding does."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        routes = (route for route in router.routes if isinstance(route, APIRoute))
        self._routes = {f"/v1{route.path}": route for route in routes if route.endpoint in (decide, bid)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or (route := self._routes.get(scope["path"])) is None:
            return await self._app(scope, receive, send)
        scope["route"] = route
        try:
            response = await route.endpoint(Request(scope, receive))
        except Replay as replay:
            response = replay.response
        except ClientDisconnect:  # Auctions hang up on a bidder that is late.
            response = Response(status_code=400)
        await response(scope, receive, send)
        return None


def notice_prefix(request: Request) -> str:
    """Notices go to the address at which the caller reached us."""
    scope = request.scope
    for name, host in scope["headers"]:
        if name == b"host":
            return f"{scope['scheme']}://{host.decode('latin-1')}{scope.get('root_path', '')}/v1/notices/"
    return f"{request.base_url}v1/notices/"


async def _admit(request: Request) -> tuple[AdServer, bytes, Idempotency | None]:
    exchange, headers = exchange_of(request), dict(request.scope["headers"])
    scheme, _, api_key = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
    if scheme.lower() != "bearer" or not (api_key := api_key.strip()):
        raise Unauthenticated("Send an API key in the header Authorization: Bearer KEY.")
    ad_server = await exchange.shared(AdServers).open(api_key)
    skip_log_line(request.scope)
    body, more = b"", True
    while more and len(body) <= MAX_REQUEST_BYTES:
        if (message := await request.receive())["type"] != "http.request":
            raise ClientDisconnect
        body, more = body + message.get("body", b""), message.get("more_body", False)
    if headers.get(b"content-encoding") == b"gzip" and len(body) <= MAX_REQUEST_BYTES:
        try:
            body = zlib.decompressobj(wbits=31).decompress(body, MAX_REQUEST_BYTES + 1)
        except zlib.error:
            raise HTTPException(400, "The body is not valid gzip.") from None
    if len(body) > MAX_REQUEST_BYTES:
        raise TooLarge(f"The body is larger than this route's limit of {MAX_REQUEST_BYTES:,} bytes.")
    if b"idempotency-key" not in headers:
        return ad_server, body, None
    return (
        ad_server,
        body,
        (await run_in_threadpool(Call(exchange, ad_server.caller, api_key).with_body, request, body)).idempotency,
    )


async def _kept(request: Request, idempotency: Idempotency, response: Response) -> Response:
    claim = replace(idempotency, status=response.status_code)

    def keep(db: Session) -> None:
        claim.claim(db)
        claim.keep(db, bytes(response.body), secret=False)

    await run_in_threadpool(exchange_of(request).database.write, keep)
    return response
