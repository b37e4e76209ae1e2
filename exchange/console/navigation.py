"""Each role's menu, and where an id leads."""

from collections.abc import Mapping
from typing import Any

_RATE_CARD, _CONTRACTS = ("/rate-card", "Rate card", "tag"), ("/contracts", "Contracts", "file")
_DELIVERY, _SALES = ("/delivery", "Delivery", "gauge"), ("/sales", "Contingent sales", "wave")
_OFFERS, _ACTIVITY = ("/offers", "Offers", "inbox"), ("/activity", "Activity", "bell")
_LOGS, _INVENTORY = ("/logs", "Logs", "upload"), ("/inventory", "Inventory", "tree")
_CREATIVES, _ALIASES = ("/creatives", "Creatives", "image"), ("/aliases", "Aliases", "words")
_OVERVIEW = ("", [("/", "Overview", "home")])

MENUS: dict[str, list[tuple[str, list[tuple[str, str, str]]]]] = {
    "advertiser": [
        _OVERVIEW,
        ("Buy", [_RATE_CARD, ("/campaigns", "Campaigns", "flag"), _OFFERS, _SALES]),
        ("Follow", [_CONTRACTS, _DELIVERY, ("/statement", "Statement", "coins"), _ACTIVITY]),
    ],
    "publisher": [
        _OVERVIEW,
        ("Supply", [_LOGS, ("/labels", "Labels", "words"), ("/floors", "Floors", "floor"), _INVENTORY]),
        ("Sell", [_RATE_CARD, _CONTRACTS, _SALES, ("/blocks", "Blocks", "block"), _CREATIVES]),
        (
            "Follow",
            [_DELIVERY, ("/live-values", "Live values", "pulse"), ("/statement", "Earnings", "coins"), _ACTIVITY],
        ),
    ],
    "admin": [
        _OVERVIEW,
        ("Run", [("/periods", "Periods", "calendar"), ("/accounts", "Accounts", "people"), _ALIASES]),
        ("Market", [_RATE_CARD, _OFFERS, _CONTRACTS, _DELIVERY, _SALES]),
        ("Records", [("/statement", "Ledger", "coins"), _ACTIVITY, ("/trail", "Admin trail", "list")]),
    ],
}

_PAGE_OF_ID = {
    "acc": "/accounts",
    "bkg": "/delivery",
    "cgc": "/contingent-contracts",
    "con": "/contracts",
    "off": "/offers",
    "per": "/periods",
    "sal": "/sales",
}

_PAGE_OF_EVENT = {
    "booked_values_missing": "/live-values",
    "campaign_paused": "/delivery",
    "campaign_resumed": "/delivery",
    "creative_pending": "/creatives?status=pending",
    "unknown_live_values": "/live-values",
}


def page_of(object_id: str) -> str | None:
    section = _PAGE_OF_ID.get(object_id[:3])
    return section and f"{section}/{object_id}"


def event_page(kind: str, details: Mapping[str, Any]) -> str | None:
    for name in "booking_id", "contract_id", "sale_id", "offer_id":
        if details.get(name):
            return page_of(details[name])
    if kind == "rate_card_published":
        return f"/rate-card?period={details['period_id']}&version={details['version']}"
    if kind == "period_settled":
        return f"/statement?period={details['period_id']}"
    if kind in ("creative_approved", "creative_rejected"):
        return f"/campaigns/{details['campaign_id']}#creatives"
    return "/delivery?at_risk=1" if "risk" in kind else _PAGE_OF_EVENT.get(kind)
