"""Who may call each operation of the API, and a call of it that succeeds. A test fails if an operation is missing."""

import re
from typing import NamedTuple

from tests.support.serving import BANNER
from tests.support.world import ALIASES, LABELS, MICHIGAN, NOT_OHIO, OHIO, VALUED

ROLES = ("advertiser", "publisher", "admin")
_BY_ROLES = {
    (): "health readiness metrics send_notice send_notice_by_get",
    ROLES: """get_own_account get_account list_keys add_key revoke_key list_periods get_period list_attributes
        get_rate_card download_rate_card list_contracts get_contract list_bookings download_bookings get_booking
        list_entries download_statement list_events list_jobs get_job list_booking_creatives get_contract_serving
        get_pacing list_pacing download_pacing list_contingent_sales get_contingent_sale list_contingent_contracts
        get_contingent_contract get_aliases""",
    ("admin",): """create_account list_accounts change_account open_period change_period start_clearing list_clearings
        get_clearing list_goods get_market get_result settle list_admin_actions delete_period set_aliases""",
    ("publisher",): """upload_log preview_log list_logs get_log withdraw_log get_log_options save_log_options get_floors
        set_floors get_forecast_settings set_forecast_settings get_inventory declare_lots withdraw_declared_lots
        get_supply_tree report_delivery decide bid get_serving_settings set_serving_settings get_booking_serving
        set_booking_serving get_delivery_plan remake_delivery_plan download_delivery_plan get_bid_landscape
        reserve_notices open_contingent_sale get_blocks set_blocks get_labels set_labels get_live_values
        list_creatives_for_review approve_creative reject_creative""",
    ("advertiser",): """create_campaign submit_demand withdraw_demand state_utility retract_utility get_what_if
        answer_what_if preview accept_offer decline_offer purchase add_creative set_contract_serving submit_valuation
        get_valuation withdraw_valuation list_contingent_offers get_contingent_offer accept_contingent_offer
        decline_contingent_offer change_campaign place_order""",
    ("advertiser", "admin"): """quote list_campaigns get_campaign list_demand get_utility list_offers get_offer
        list_creatives retire_creative quote_order get_order list_publishers""",
    ("admin", "advertiser"): "cancel_contract",
    ("publisher", "admin"): "close_contingent_sale cancel_contingent_sale list_advertisers",
}
ALLOWED = {name: roles for roles, names in _BY_ROLES.items() for name in names.split()}

_LINE = {"targeting": MICHIGAN, "impressions": 1_000}
_ITEMS = [{"targeting": MICHIGAN, "weight": 1}, {"targeting": OHIO, "weight": 2}]
_BANNER_REQUEST = {"id": "r", "imp": [{"id": "1", "banner": {"w": 300, "h": 250}}], "device": {"geo": {"region": "MI"}}}
_BODIES = {
    "create_account": lambda w: {"name": "New", "role": "advertiser", "credit_limit": "10.50"},
    "change_account": lambda w: {"name": "Renamed", "credit_limit": 10**6},
    "open_period": lambda w: {
        "name": "New",
        "starts_on": "2100-01-01",
        "ends_on": "2100-01-02",
        "time_zone": "UTC",
        "cancellation_days": 7,
        "cancellation_share": "0.5",
    },
    "change_period": lambda w: {
        "schedule": "0 0 29 2 *",
        "max_goods": 100,
        "pinned_goods": [OHIO],
        "offer_lifetime_seconds": 9_000,
    },
    "upload_log": lambda w: w.log_file(),
    "preview_log": lambda w: w.log_file(),
    "save_log_options": lambda w: {"time_column": "date"},
    "set_floors": lambda w: {"default_cpm": 1, "rules": [{"targeting": MICHIGAN, "cpm": 2}]},
    "set_forecast_settings": lambda w: {"confidence": 0.8, "max_lots": 10},
    "declare_lots": lambda w: {"lots": [{"attributes": MICHIGAN, "impressions": 1_000, "floor_cpm": 1}]},
    "set_aliases": lambda w: ALIASES,
    "set_labels": lambda w: LABELS,
    # These two name every field, since the fuzzer sends them to undo its own changes.
    "set_blocks": lambda w: w.blocks | {"require_approval": False},
    "change_campaign": lambda w: {
        "name": "Renamed",
        "paused": False,
        "only_publishers": [w.publisher.id],
        "except_publishers": None,
    },
    "quote": lambda w: {"targeting": NOT_OHIO, "campaign_id": w.campaign, **w.flight(311, 312)},
    "quote_order": lambda w: {"targeting": MICHIGAN, "impressions": 1_000, "purchase": True, **w.flight(30, 39)},
    "place_order": lambda w: {"lines": [_LINE | w.flight(31, 38)], "max_cpm": 9, "purchase": True, **w.flight(30, 39)},
    "create_campaign": lambda w: {"name": "New", "only_publishers": [w.publisher.id]},
    "submit_demand": lambda w: {
        "period_id": w.period,
        "lines": [_LINE],
        "budget": 5,
        "max_cpm": 9,
        **w.flight(311, 315),
    },
    "state_utility": lambda w: {"rho": 0.5, "items": _ITEMS},
    "answer_what_if": lambda w: {"lines": [_LINE | {"cpm": 3}]},
    "preview": lambda w: {"budget": 10, "period_id": w.period, "prices": [{"targeting": OHIO, "cpm": 1}], "max_cpm": 9},
    "start_clearing": lambda w: {"dry_run": True, "step": 0.1, "deadline_seconds": 60},
    "purchase": lambda w: {
        "period_id": w.running,
        "rate_card_version": 0,
        "lines": [_LINE | {"cpm": 9} | w.flight(40, 49)],
    },
    "cancel_contract": lambda w: {"reason": "A test", "part": "all", "max_fee": 100},
    "report_delivery": lambda w: {"rows": [{"booking_id": w.ids["booking_id"], "day": str(w.today), "impressions": 5}]},
    "settle": lambda w: {"early": True},
    "decide": lambda w: {"attributes": MICHIGAN, "sizes": ["300x250"]},
    "bid": lambda w: _BANNER_REQUEST,
    "add_creative": lambda w: BANNER | {"categories": ["IAB2"]} | w.flight(0, 9),
    "reject_creative": lambda w: {"reason": "A test"},
    "set_serving_settings": lambda w: {"objective": "kl"},
    "set_booking_serving": lambda w: {"priority": 3.0, "target_cpm": 2, "deal_id": "deal"},
    "set_contract_serving": lambda w: {"count_unknown": ["state"]},
    "reserve_notices": lambda w: {"count": 2},
    "open_contingent_sale": lambda w: {"closes_at": None},
    "submit_valuation": lambda w: {"campaign_id": w.campaign, "sets": [VALUED]},
}
# An operation that uses an object up gets a new one.
_OWN_IDS = {
    "revoke_key": lambda w: {"key_id": w.new_key()},
    "withdraw_log": lambda w: {"log_id": w.new_log()},
    "withdraw_demand": lambda w: {"demand_id": w.new_demand()},
    "get_what_if": lambda w: {"demand_id": w.new_demand()},
    "answer_what_if": lambda w: {"demand_id": w.new_demand()},
    "decline_offer": lambda w: {"offer_id": w.new_offer()},
    "cancel_contract": lambda w: {"contract_id": w.new_contract()},
    **dict.fromkeys(["retire_creative", "reject_creative"], lambda w: {"creative_id": w.new_creative()}),
    **dict.fromkeys(["send_notice", "send_notice_by_get"], lambda w: {"token": w.new_notice()}),
    **dict.fromkeys(
        ["declare_lots", "withdraw_declared_lots", "settle", "open_contingent_sale", "delete_period"],
        lambda w: {"period_id": w.new_period()},
    ),
    **dict.fromkeys(
        ["close_contingent_sale", "cancel_contingent_sale", "withdraw_valuation"], lambda w: {"sale_id": w.new_sale()}
    ),
    **dict.fromkeys(
        ["accept_contingent_offer", "decline_contingent_offer"], lambda w: {"offer_id": w.new_contingent_offer()}
    ),
}


class Operation(NamedTuple):
    name: str
    method: str
    template: str
    spec: dict

    @property
    def path_names(self):
        return re.findall(r"{(\w+)}", self.template)

    def example(self, world):
        """The ids and the body of a call that succeeds."""
        ids = world.ids_for(self.template) | _OWN_IDS.get(self.name, lambda w: {})(world)
        return ids, _BODIES[self.name](world) if "requestBody" in self.spec else None

    def send(self, market, api_key, ids, body=None, headers=None, params=None):
        headers = ({"Authorization": f"Bearer {api_key}"} if api_key else {}) | (headers or {})
        content = {"content": body} if isinstance(body, bytes) else {"json": body}
        return market.http.request(self.method, self.template.format(**ids), headers=headers, params=params, **content)


def operations(document):
    return [
        Operation(spec["operationId"], method.upper(), template, spec)
        for template, methods in document["paths"].items()
        for method, spec in methods.items()
    ]
