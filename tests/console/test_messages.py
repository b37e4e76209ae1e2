"""The console's words follow from codes and facts, so the API may reword any sentence."""

from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from exchange.console.messages import event_text, labelled, worded_problem
from exchange.errors import Conflict
from exchange.logs.options import LogOptions
from exchange.market.campaigns.schemas import NewDemand
from exchange.market.contingent.schemas import SubstitutionSet
from exchange.market.events.schemas import EventView
from tests.support.manual import ROOT


def event(kind, **details):
    return EventView(number=1, kind=kind, message="Reworded.", details=details, created_at=datetime.now(UTC))


def test_a_refusal_is_worded_from_its_code_and_facts():
    refusal = Conflict("Reworded.", code="credit_limit_exceeded", credit_limit="1000.00", credit_needed="1234.567")
    assert worded_problem(refusal, "EUR").detail.endswith("come to €1,234.57, and your credit limit is €1,000.00.")


def test_an_event_is_worded_from_its_kind_and_facts_and_an_older_one_keeps_its_message():
    assert (
        event_text(event("offer_made", total="1999.99784", period="{May}"), "USD")
        == "You have an offer of $2,000.00 for {May}."
    )
    assert event_text(event("offer_made", offer_id="off_1"), "USD") == "Reworded."


@pytest.mark.parametrize(
    ("model", "typed", "field", "words"),
    [
        (NewDemand, {}, "period_id", "Fill this in."),
        (NewDemand, {"period_id": "p", "budget": "lots"}, "budget", "Enter a number, such as 4.50."),
        (NewDemand, {"period_id": "p", "max_cpm": "0"}, "max_cpm", "Must be above 0."),
        (
            NewDemand,
            {"period_id": "p", "lines": [{"targeting": {}, "impressions": 1}] * 2},
            "lines",
            "Two lines have the same audience. Join them into one.",
        ),
        (SubstitutionSet, {"items": [{"targeting": {}}], "halved_at": 5}, ".first_cpm", "Fill this in."),
    ],
)
def test_a_fields_fault_is_worded_from_its_type(model, typed, field, words):
    with pytest.raises(ValidationError) as refused:
        model.model_validate(typed)
    assert [(fault.field, fault.detail) for fault in worded_problem(refused.value, "USD").errors] == [(field, words)]


def test_every_option_that_a_message_may_name_is_called_as_the_upload_form_calls_it():
    form = (ROOT / "exchange/console/templates/logs/upload.html").read_text()
    for option in LogOptions.model_fields:
        label = labelled(f"`{option}`").strip("“”")
        assert f'"{option}", "{label}' in form


def test_live_values_and_a_risen_fee_are_worded_from_their_facts():
    values = [{"attribute": "site", "value": f"s{number}"} for number in range(7)]
    assert event_text(event("unknown_live_values", values=values), "USD").endswith("site = s4 and 2 more.")
    risen = Conflict("Reworded.", code="price_changed", cancellation_fee="1200.5")
    assert worded_problem(risen, "USD").detail.startswith("Cancelling now costs $1,200.50")
    assert worded_problem(Conflict("Of a line.", code="price_changed"), "USD").detail == "Of a line."
