"""A publisher's say on who buys and what runs: its blocks, and its answer to each creative."""

import re
from functools import partial
from typing import get_args

from pydantic import ValidationError
from starlette.responses import Response

from exchange.console.messages import worded_problem
from exchange.console.pages.campaigns import creative_in, sandboxed
from exchange.console.rendering import url
from exchange.console.routing import Pages
from exchange.console.visit import Visit, every
from exchange.errors import InvalidInput
from exchange.market.blocks import service
from exchange.market.blocks.schemas import NewBlocks
from exchange.market.core.paging import Paging
from exchange.market.creatives import reviews
from exchange.market.creatives.schemas import CreativeView, Rejection, ReviewStatus

pages = Pages()

_IAB_CODE = re.compile(r"IAB\d+(-\d+)?|\d+")
_TYPED_LISTS = "domains", "categories"


@pages.get("/blocks", "publisher")
def blocks_page(visit: Visit) -> Response:
    with visit.read() as db:
        blocks, advertisers = service.get_blocks(db, visit.caller.id), every(partial(service.list_advertisers, db))
    saved = dict(blocks) | {"domains": "\n".join(blocks.domains), "categories": ", ".join(blocks.categories)}
    return visit.page("blocks/blocks.html", saved=saved, advertisers=advertisers)


@pages.post("/blocks", "publisher", page=blocks_page)
def set_blocks(visit: Visit) -> Response:
    typed = {name: visit.posted.text(name).replace(",", " ").split() for name in _TYPED_LISTS}
    try:
        new = visit.posted.read(NewBlocks, {}, require_approval=bool(visit.posted.text("require_approval")), **typed)
    except ValidationError as error:
        name, *inner = error.errors()[0]["loc"]
        if name not in typed or not inner:
            raise
        fault = worded_problem(error, visit.exchange.settings.currency).errors[0]
        raise InvalidInput(f"“{typed[name][int(inner[0])][:80]}”: {fault.detail}", field=name) from None
    with visit.read() as db:
        saved = service.get_blocks(db, visit.caller.id).categories
    if words := [code for code in new.categories if code not in saved and not _IAB_CODE.fullmatch(code)]:
        raise InvalidInput(
            f"“{words[0]}” is no IAB code, such as IAB7-39, so it would block nothing", field="categories"
        )
    return visit.act(
        lambda db: service.set_blocks(visit.exchange, db, visit.caller.id, new), "/blocks", "Your blocks are saved."
    )


@pages.get("/creatives", "publisher")
def creatives_page(visit: Visit, **_: str) -> Response:
    status = visit.choice("status", get_args(ReviewStatus))
    with visit.read() as db:
        creatives = reviews.list_for_review(db, visit.caller, visit.paging(), status)
        blocks = service.get_blocks(db, visit.caller.id)
    return visit.page("blocks/creatives.html", creatives=creatives, status=status, blocks=blocks)


@pages.get("/creatives/{creative_id}", "publisher")
def preview_for_review(visit: Visit, creative_id: str) -> Response:
    return sandboxed(_creative(visit, creative_id))


def _creative(visit: Visit, creative_id: str) -> CreativeView:
    with visit.read() as db:  # An id sorts just after its own beginning, so it is on the page that starts there.
        return creative_in(reviews.list_for_review(db, visit.caller, Paging(creative_id[:-1], 16)), creative_id)


@pages.post("/creatives/{creative_id}/approve", "publisher", page=creatives_page)
def approve_creative(visit: Visit, creative_id: str) -> Response:
    return _review(visit, creative_id, None, "The creative is approved.")


@pages.post("/creatives/{creative_id}/reject", "publisher", page=creatives_page)
def reject_creative(visit: Visit, creative_id: str) -> Response:
    creative, reason = _creative(visit, creative_id), visit.posted.read(Rejection).reason
    return _review(visit, creative.id, reason, "The creative is rejected, and the advertiser has been told why.")


def _review(visit: Visit, creative_id: str, reason: str | None, message: str) -> Response:
    return visit.act(
        lambda db: reviews.review_creative(visit.exchange, db, visit.caller, creative_id, reason),
        url("/creatives", status=visit.choice("status", get_args(ReviewStatus))),
        message,
    )
