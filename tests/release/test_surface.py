"""A program written against a release keeps working."""

import pytest

from tests.release.surface import breaks, read_record, surface

DEMAND = "POST /v1/campaigns/{campaign_id}/demand"


@pytest.mark.parametrize("backend", ["sqlite"])
def test_all_that_was_released_is_still_offered_and_nothing_more_is_required(market):
    assert list(breaks(read_record(), surface(market))) == []


@pytest.mark.parametrize(
    ("subject", "name"),
    [
        (DEMAND, "body.max_cpm"),
        (DEMAND, "role=advertiser"),
        (f"{DEMAND} answers 201", "lines.available"),
        ("POST /v1/periods", "body.mode(continuous)"),
        ("POST /v1/periods", "body.offer_lifetime_seconds=86400"),
        ("GET /v1/pacing.csv columns", "2=day"),
        ("error codes", "stale_rate_card"),
        ("event kinds", "booking_behind"),
        ("settings", "EXCHANGE_TICK=0.01"),
        ("exchange solve market", "--json"),
        ("Client.offers.accept()", "0=offer_id"),
        ("Client.offers.accept() returns", "lines.cpm"),
        ("DeliveryPlan.decide()", "at"),
    ],
)
def test_the_loss_of_a_name_is_a_break(subject, name):
    current = read_record()
    current[subject].remove(name)
    assert list(breaks(read_record(), current)) == [f"{subject}: {name} is gone"]


def test_the_loss_of_a_route_is_a_break():
    current = read_record()
    del current["GET /v1/account"]
    assert list(breaks(read_record(), current)) == ["GET /v1/account: is gone"]


@pytest.mark.parametrize(
    ("subject", "name", "is_break"),
    [
        (DEMAND, "body.budget", True),
        (DEMAND, "body.lines.colour", True),
        (DEMAND, "body.flight.starts_on", False),
        ("exchange audit", "--since", True),
        ("Client.offers.list()", "state", True),
        ("POST /v1/sites", "body.domains", False),
    ],
)
def test_a_newly_required_input_is_a_break_unless_it_is_part_of_something_new(subject, name, is_break):
    current = read_record()
    current.setdefault(f"{subject} requires", set()).add(name)
    assert list(breaks(read_record(), current)) == [f"{subject} requires {name}, and did not"] * is_break
