"""Demand, and the utility that the exchange learns from it."""

import pytest

MICHIGAN = {"state": "mi"}
OHIO = {"state": "oh"}


@pytest.fixture
def period(market):
    period = market.period()
    market.publisher().declare(period, (MICHIGAN | {"age": "young"}, 10**9, 2), (OHIO | {"age": "old"}, 400_000, 4))
    return period


def true_demand(prices, budget=1_000, rho=0.75, weights=(0.4, 0.6)):
    sigma = 1 / (1 - rho)
    shares = [weight**sigma * price ** (1 - sigma) for weight, price in zip(weights, prices, strict=True)]
    return [round(1_000 * budget * share / sum(shares) / price) for share, price in zip(shares, prices, strict=True)]


def test_a_typo_is_refused_with_the_nearest_known_words(market, period):
    buyer = market.advertiser()
    attribute = buyer.demand(period, (MICHIGAN, 1), ({"stat": "mi"}, 1), status=422)
    value = buyer.demand(period, ({"age": ["old", "yung"]}, 1), status=422)
    found = [(p["code"], p["errors"][0]["field"], p["suggestions"][0]) for p in (attribute, value)]
    assert found == [
        ("unknown_attribute", "lines[1].targeting", "state"),
        ("unknown_value", "lines[0].targeting.age", "young"),
    ]
    assert buyer.post(f"/periods/{period}/quotes", {"targeting": {"age": "yung"}}, 422)["code"] == "unknown_value"
    assert buyer.quote(period, {"state": ["oh", "tx"]})["available"] == 400_000, "whatever has supply can be quoted"


def test_targeting_that_matches_nothing_is_refused_and_a_gap_shows_before_commitment(market, period):
    buyer = market.advertiser()
    assert buyer.demand(period, (OHIO | {"age": "young"}, 1_000), status=422)["code"] == "no_supply"
    demand = buyer.demand(period, (OHIO, 500_000))
    assert (demand["budget"], demand["lines"][0]["available"]) == ("2000.00", 400_000)
    assert "500,000" in demand["warnings"][0]
    assert "400,000" in demand["warnings"][0]
    assert "5.00 per thousand or more" in demand["warnings"][1]

    assert "500,000" in buyer.demand(period, (OHIO, 1_000), budget=2_000)["warnings"][0]
    assert buyer.demand(period, (OHIO, 500_000), budget=1_600)["warnings"] == []
    assert buyer.demand(period, (OHIO, 400_000), (MICHIGAN, 10**9))["warnings"] == []
    [shared] = buyer.demand(period, (OHIO, 250_000), ({"age": "old"}, 250_000))["warnings"]
    assert "only 400,000" in shared

    campaign = buyer.demand(period, (OHIO, 1), ({}, 0))["campaign_id"]
    without_ohio = market.period()
    market.publisher().declare(without_ohio, (MICHIGAN, 1_000, 2))
    assert buyer.demand(without_ohio, campaign=campaign, budget=100, status=422)["code"] == "no_supply"


def test_new_demand_replaces_the_old_and_can_be_withdrawn(market, period):
    buyer = market.advertiser()
    campaign = buyer.campaign()
    buyer.demand(period, (MICHIGAN, 1_000), campaign=campaign)
    buyer.demand(period, (OHIO, 2_000), campaign=campaign)
    dropped = buyer.demand(period, (MICHIGAN, 3_000))
    buyer.delete(f"/campaigns/{dropped['campaign_id']}/demand/{dropped['id']}")
    market.clear(period)

    assert [[(line["targeting"], line["impressions"]) for line in o["lines"]] for o in buyer.list("/offers")] == [
        [(OHIO, 2_000)]
    ]
    assert [demand["state"] for demand in buyer.list(f"/campaigns/{campaign}/demand")] == ["replaced", "answered"]
    buyer.get(f"/campaigns/{campaign}/demand", 404, period_id="per_mistyped")


def test_a_second_submission_at_other_prices_identifies_the_utility(market, period):
    buyer, later = market.advertiser(), market.period(days=3)
    market.publisher().declare(later, (MICHIGAN, 10**9, 3), (OHIO, 10**9, 3))
    campaign = buyer.campaign()
    buyer.get(f"/campaigns/{campaign}/utility", 409)

    buyer.demand(period, *zip([MICHIGAN, OHIO], true_demand([2, 4]), strict=True), campaign=campaign)
    utility = buyer.get(f"/campaigns/{campaign}/utility")
    assert (utility["rho"], utility["identified"]) == (0.5, False)

    buyer.demand(later, *zip([MICHIGAN, OHIO], true_demand([3, 3]), strict=True), campaign=campaign)
    utility = buyer.get(f"/campaigns/{campaign}/utility")
    assert (utility["rho"], utility["identified"]) == (pytest.approx(0.75, abs=1e-4), True)
    assert [item["weight"] for item in utility["items"]] == pytest.approx([0.4, 0.6], abs=1e-4)


def test_the_what_if_answer_identifies_rho_and_leaves_the_request_as_it_was(market, period):
    buyer = market.advertiser()
    asked = true_demand([2, 4])
    campaign = buyer.campaign()
    what_if = f"/campaigns/{campaign}/what-if"
    assert buyer.get(what_if, 409)["code"] == "nothing_to_ask"
    buyer.demand(period, *zip([MICHIGAN, OHIO], asked, strict=True), campaign=campaign)

    question = buyer.get(what_if)
    amounts = true_demand([float(line["cpm"]) for line in question["lines"]], float(question["budget"]))
    lines = [
        {"targeting": line["targeting"], "cpm": line["cpm"], "impressions": amount}
        for line, amount in zip(question["lines"], amounts, strict=True)
    ]
    utility = buyer.post(what_if, {"lines": lines})
    assert (utility["rho"], utility["identified"]) == (pytest.approx(0.75, abs=1e-4), True)

    prices = [{"targeting": MICHIGAN, "cpm": 5}]
    preview = buyer.post(f"/campaigns/{campaign}/previews", {"budget": 1_000, "period_id": period, "prices": prices})
    assert [line["impressions"] for line in preview["lines"]] == pytest.approx(true_demand([5, 4]), rel=1e-3)
    vast = {"budget": 10**9, "period_id": period, "prices": [{"targeting": MICHIGAN, "cpm": "0.01"}]}
    assert float(buyer.post(f"/campaigns/{campaign}/previews", vast)["total"]) <= 10**9
    market.clear(period)
    assert [line["impressions"] for line in buyer.last_offer()["lines"]] == asked


def test_a_stated_utility_spends_a_budget_by_itself(market, period):
    buyer = market.advertiser()
    campaign = buyer.campaign()
    path = f"/campaigns/{campaign}/utility"
    buyer.demand(period, campaign=campaign, budget=100, status=422)
    stated = buyer.put(
        path, {"rho": 0, "items": [{"targeting": MICHIGAN, "weight": 3}, {"targeting": OHIO, "weight": 1}]}
    )
    assert ([item["weight"] for item in stated["items"]], stated["stated"]) == ([0.75, 0.25], True)

    buyer.demand(period, campaign=campaign, budget=100)
    market.clear(period)
    assert [line["total"] for line in buyer.last_offer()["lines"]] == ["75.00", "25.00"]

    buyer.demand(period, (OHIO, 1_000), campaign=campaign)
    assert (buyer.get(path)["rho"], buyer.get(path)["items"]) == (0, [{"targeting": OHIO, "weight": 1}])
    buyer.delete(path)
    assert (buyer.get(path)["rho"], buyer.get(path)["stated"]) == (0.5, False)


def test_a_credit_limit_covers_demand_offers_and_contracts(market, period):
    buyer = market.advertiser(credit_limit=100)
    campaign = buyer.campaign()

    def refused(budget):
        return buyer.demand(period, (MICHIGAN, 1), budget=budget, status=409)["code"] == "credit_limit_exceeded"

    assert refused("100.01")
    buyer.demand(period, (MICHIGAN, 1), budget=90, campaign=campaign)
    buyer.demand(period, (MICHIGAN, 1), budget=60, campaign=campaign)
    assert refused(41)
    market.clear(period)
    assert refused(41)
    contract = buyer.accept()
    assert refused(41)
    assert buyer.get("/account")["credit_used"] == "60.00"

    market.admin.post(f"/contracts/{contract['id']}/cancel", {"reason": "Asked for"})
    buyer.demand(period, (OHIO, 1), budget=100)
    market.admin.patch(f"/accounts/{buyer.id}", {"credit_limit": 10})
    assert market.clear(period)["buyers"] == 0, "demand beyond a lowered limit moves no price"
    assert buyer.last_offer()["left_out"][0]["reason"] == "over_credit_limit"
