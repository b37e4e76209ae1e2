"""Refusals, warnings and events in the console's words.

They are keyed on codes, kinds and facts, and never on a sentence, which the API may reword at any time.
"""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, cast

from pydantic import ValidationError

from exchange.api.problems import MAX_FAULTS, FieldFault, Problem, field_fault, problem_of, problem_of_faults
from exchange.console.wording import capitalised, money
from exchange.errors import Code, Refusal, naming_inputs
from exchange.market.events.schemas import EventKind, EventView

_LABELS = {
    "allow_overlap": "“This is further traffic”",
    "attributes": "“Columns to target”",
    "budget": "budget",
    "count_column": "“Impressions column”",
    "date_order": "“01/02/03 begins with”",
    "decimal_mark": "“Decimal mark”",
    "delimiter": "“Delimiter”",
    "encoding": "“Encoding”",
    "ends_on": "the last day",
    "goal": "goal",
    "header": "“Column names”",
    "impressions": "impressions",
    "map_values": "“Respell values”",
    "max_cpm": "highest CPM",
    "max_fee": "the fee that was shown",
    "min_impressions": "minimum",
    "max_rejected_share": "“Share of bad rows allowed”",
    "max_total": "the most that the contract can cost",
    "money_scale": "“Multiply money by”",
    "price_column": "“Price column”",
    "purchase": "purchase",
    "rename": "“Rename columns”",
    "revenue_column": "“Revenue column”",
    "sampling_rate": "“Share of traffic logged”",
    "set_columns": "“Columns that hold lists”",
    "sheet": "“Sheet”",
    "starts_on": "the first day",
    "time_column": "“Date column”",
    "time_zone": "“Time zone”",
}
_REFUSALS: dict[Code, str] = {
    "credit_limit_exceeded": "Your requests, offers and contracts would come to {credit_needed}, "
    "and your credit limit is {credit_limit}.",
    "not_continuous": "Some of these days are sold by offers, and cannot be bought at once. Send a request instead.",
    "period_has_trade": "This period has contracts or open offers, so it cannot be deleted.",
    "price_changed": "Cancelling now costs {cancellation_fee}, which is more than you were shown. "
    "Nothing was cancelled.",
    "period_not_ended": "The period has not ended. Tick the box to end it now and bill what was delivered.",
}
_EVENTS: dict[EventKind, str] = {
    "offer_made": "You have an offer of {total} for {period}.",
    "contract_made": "You have a contract for {total}.",
    "contract_settled": "A contract for {total} is billed {billed}.",
    "contingent_contract_made": "You have a contingent contract for at most {max_total}.",
    "contingent_contract_settled": "A contingent contract is billed {billed}.",
    "booked_values_missing": "Booked values are not arriving from your ad server, so their ads cannot run: {values}.",
    "unknown_live_values": "Your ad server sends values that are in none of your logs or lots: {values}.",
    "period_deleted": "{period} was deleted, with the requests, lots and sales in it.",
    # Only the message has the names.
    "campaign_paused": "{message} Its ads have stopped, and its bookings stand.",
    "campaign_resumed": "{message} Its ads can run again.",
    "creative_pending": "{message} They do not run on your sites until you approve them.",
}
_MOST_VALUES_NAMED = 5
_AMOUNTS = ("billed", "cancellation_fee", "credit_limit", "credit_needed", "max_total", "total")
# By pydantic's type of error, whose context fills the blanks.
_FAULTS = {
    **dict.fromkeys(["missing", "string_too_short"], "Fill this in"),
    **dict.fromkeys(["int_parsing", "int_parsing_size", "int_type", "int_from_float"], "Enter a whole number"),
    **dict.fromkeys(
        ["decimal_parsing", "decimal_type", "float_parsing", "float_type", "finite_number"],
        "Enter a number, such as 4.50",
    ),
    **dict.fromkeys(
        ["date_parsing", "date_from_datetime_parsing", "date_from_datetime_inexact", "date_type"], "Enter a date"
    ),
    **dict.fromkeys(
        ["url_parsing", "url_scheme", "url_syntax_violation"], "Enter an address that begins with https://"
    ),
    "greater_than": "Must be above {gt}",
    "greater_than_equal": "Must be at least {ge}",
    "less_than": "Must be below {lt}",
    "less_than_equal": "Must be at most {le}",
    "literal_error": "Must be {expected}",
    "markup_or_image": "Give an image address or HTML, and not both",
    "same_targeting": "Two lines have the same audience. Join them into one",
    "string_pattern_mismatch": "Holds characters that are not allowed here",
    "string_too_long": "Must have at most {max_length} characters",
    "too_long": "Must have at most {max_length} entries",
    "too_short": "Fill in at least one",
    "url_too_long": "Must have at most {max_length} characters",
}


def labelled(message: str) -> str:
    """A message of the API's, with the inputs that it names called as the forms call them."""
    return naming_inputs(message, _LABELS)


def event_text(event: EventView, currency: str) -> str:
    facts = {**event.details, "message": event.message}
    if values := [f"{each['attribute']} = {each['value']}" for each in event.details.get("values", ())]:
        more = len(values) - _MOST_VALUES_NAMED
        facts["values"] = ", ".join(values[:_MOST_VALUES_NAMED]) + f" and {more:,} more" * (more > 0)
    return _filled(_EVENTS.get(cast(EventKind, event.kind)), facts, currency) or event.message


def worded_problem(error: Exception, currency: str) -> Problem:
    """The API's problem document, with a sentence to stand above the page and one beside each field."""
    if isinstance(error, ValidationError):
        found = error.errors()[:MAX_FAULTS]
        problem, sentences = problem_of_faults(found), list(map(_fault_words, found))
    else:
        problem = problem_of(error)
        sentences = [fault.detail for fault in problem.errors]
    own = _filled(_REFUSALS.get(error.code), error.facts, currency) if isinstance(error, Refusal) else None
    faults = [
        FieldFault(field=fault.field, detail=f"{capitalised(labelled(sentence)).rstrip('.')}.")
        for fault, sentence in zip(problem.errors, sentences, strict=True)
    ]
    return problem.model_copy(update={"detail": own or labelled(problem.detail), "errors": faults})


def _fault_words(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    cause = context.get("error")
    kind = "missing" if isinstance(cause, Refusal) and cause.facts.get("missing") else error["type"]
    return _FAULTS[kind].format_map(context) if kind in _FAULTS else field_fault(error)[1]


def _filled(template: str | None, facts: Mapping[str, Any], currency: str) -> str | None:
    """None without a template or one of its facts, which an old event may lack."""
    amounts = {name: money(Decimal(facts[name]), currency) for name in _AMOUNTS if name in facts}
    try:
        return template and template.format_map({**facts, **amounts})
    except KeyError:
        return None
