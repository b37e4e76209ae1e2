"""From demand to contracts in a periodic period."""

from decimal import Decimal

from benchmarks import check_market

MICHIGAN = {"state": "mi"}
OHIO = {"state": "oh"}


def michigan_market(market, **period_fields):
    """100,000 impressions with a floor of 2, and a buyer with 500 to spend on them."""
    period, publisher, buyer = market.period(**period_fields), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    buyer.demand(period, (MICHIGAN, 250_000))
    return period, publisher, buyer


def terms(document):
    return [(line["targeting"], line["impressions"], line["cpm"]) for line in document["lines"]]


def test_a_scarce_good_costs_the_budget_over_the_supply(market):
    period, publisher, buyer = michigan_market(market)
    clearing = market.clear(period)

    assert (clearing["outcome"], clearing["rate_card_version"], clearing["offers"]) == ("cleared", 1, 1)
    assert market.prices(period) == [(MICHIGAN, "5.00")]
    offer = buyer.last_offer()
    assert (offer["state"], offer["total"], terms(offer)) == ("open", "500.00", [(MICHIGAN, 100_000, "5.00")])
    assert offer["requested"] == [
        {"targeting": MICHIGAN, "impressions": 250_000, "cpm": "2.00", "starts_on": None, "ends_on": None}
    ]

    contract = buyer.accept()
    assert (contract["total"], contract["lines"]) == (offer["total"], offer["lines"])
    assert buyer.accept() == contract
    assert buyer.list("/contracts") == publisher.list("/contracts") == [contract]
    assert [(b["impressions"], b["cpm"], b["state"]) for b in publisher.list("/bookings")] == [
        (100_000, "5.00", "booked")
    ]


def test_the_files_of_a_clearing_pass_the_independent_check(market):
    period, _, _ = michigan_market(market)
    clearing = market.clear(period)["clearing_id"]
    files = [market.admin.get(f"/clearings/{clearing}/{name}") for name in ("market", "result")]
    assert list(check_market.faults(*files)) == []


def test_at_unchanged_prices_the_offer_is_the_request(market):
    period, publisher, buyer = market.period(), market.publisher(), market.advertiser()
    publisher.declare(period, (MICHIGAN, 10**6, "4.51"), (OHIO, 10**6, 1.13))
    buyer.demand(period, (MICHIGAN, 12_345), (OHIO, 67_891))
    market.clear(period)
    assert terms(buyer.last_offer()) == [(MICHIGAN, 12_345, "4.51"), (OHIO, 67_891, "1.13")]
    assert Decimal(buyer.accept()["total"]) == Decimal("4.51") * Decimal("12.345") + Decimal("1.13") * Decimal("67.891")


def test_a_clearing_with_no_demand_says_so_and_the_card_stands(market):
    period = market.period()
    assert market.clear(period)["outcome"] == "no_demand"
    market.publisher().declare(period, (MICHIGAN, 1_000, 2))
    clearing = market.clear(period)
    assert (clearing["outcome"], clearing["rate_card_version"]) == ("no_demand", None)
    assert "no demand" in clearing["message"]
    assert market.prices(period) == [({}, "2.00"), (MICHIGAN, "2.00")]


def test_a_clearing_with_no_supply_says_so_and_answers_the_demand(market):
    period, _, _ = michigan_market(market)
    market.clear(period)
    late = market.advertiser()
    warnings = late.demand(period, (MICHIGAN, 1_000))["warnings"]
    assert "0 are available" in warnings[0]

    assert market.clear(period)["outcome"] == "no_supply"
    offer = late.last_offer()
    assert (offer["state"], offer["lines"], offer["left_out"][0]["reason"]) == ("unfilled", [], "sold_out")
    assert late.post(f"/offers/{offer['id']}/accept", status=409)["code"] == "offer_unfilled"


def test_a_second_clearing_sells_only_what_is_neither_held_nor_booked(market):
    period, publisher = market.period(), market.publisher()
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    booker, holder, decliner, late = (market.advertiser() for _ in range(4))
    for buyer, impressions in [(booker, 30_000), (holder, 20_000), (decliner, 10_000)]:
        buyer.demand(period, (MICHIGAN, impressions))
    market.clear(period)
    booker.accept()
    decliner.post(f"/offers/{decliner.last_offer()['id']}/decline")

    quote = late.quote(period, MICHIGAN)
    assert (quote["matched"], quote["available"]) == (100_000, 50_000)
    assert quote["contention"] == {"booked": 30_000, "held": 20_000, "other_periods": 0, "above_price": 0}
    late.demand(period, (MICHIGAN, 500_000))
    market.clear(period)
    assert terms(late.last_offer()) == [(MICHIGAN, 50_000, "20.00")]
    assert terms(holder.accept()) == [(MICHIGAN, 20_000, "2.00")], "an open offer keeps its price"
    inventory = publisher.get(f"/periods/{period}/inventory")
    assert (inventory["booked"], inventory["held"], inventory["available"]) == (50_000, 50_000, 0)


def test_a_booking_for_anyone_makes_room_for_a_buyer_of_cyclists(market):
    period, cyclists = market.period(), {"cyclist": "yes"}
    market.publisher().declare(period, (cyclists, 40_000, 1), ({"cyclist": "no"}, 60_000, 1))
    broad, narrow = market.advertiser(), market.advertiser()
    broad.demand(period, ({}, 60_000))
    market.clear(period)
    broad.accept()

    assert narrow.quote(period, cyclists)["available"] == 40_000
    narrow.demand(period, (cyclists, 40_000))
    market.clear(period)
    assert terms(narrow.accept()) == [(cyclists, 40_000, "1.00")]


def test_an_expired_offer_releases_its_stock_and_cannot_be_accepted(market):
    period, _, buyer = michigan_market(market, offer_lifetime_seconds=1)
    market.clear(period)
    market.until(lambda: buyer.events("offer_expired"))

    offer = buyer.last_offer()
    assert offer["state"] == "expired"
    assert buyer.post(f"/offers/{offer['id']}/accept", status=409)["code"] == "offer_expired"
    assert buyer.quote(period, MICHIGAN)["available"] == 100_000


def test_a_declined_offer_cannot_be_accepted_nor_an_accepted_one_declined(market):
    period, _, buyer = michigan_market(market)
    market.clear(period)
    declined = f"/offers/{buyer.last_offer()['id']}"
    assert buyer.post(f"{declined}/decline")["state"] == buyer.post(f"{declined}/decline")["state"] == "declined"
    assert buyer.post(f"{declined}/accept", status=409)["code"] == "offer_declined"

    buyer.demand(period, (MICHIGAN, 1_000))
    market.clear(period)
    assert buyer.post(f"/offers/{buyer.accept()['offer_id']}/decline", status=409)["code"] == "offer_accepted"


def test_an_offer_says_which_lines_it_left_out_and_why(market):
    period = market.period(max_goods=1)
    market.publisher().declare(period, (MICHIGAN | {"age": "young"}, 100_000, 2), (OHIO | {"age": "old"}, 100_000, 2))
    buyer, capped = market.advertiser(), market.advertiser()
    nobody = OHIO | {"age": "young"}
    assert "No stock matches" in buyer.demand(period, (MICHIGAN, 90_000), (OHIO, 1_000), (nobody, 5))["warnings"][0]
    assert "max_cpm" in capped.demand(period, (MICHIGAN, 1_000), max_cpm="1.50")["warnings"][0]
    market.clear(period)

    reasons = [[(line["targeting"], line["reason"]) for line in b.last_offer()["left_out"]] for b in (buyer, capped)]
    assert reasons == [[(OHIO, "not_a_good"), (nobody, "no_supply")], [(MICHIGAN, "above_max_cpm")]]


def test_pinned_goods_are_priced_without_demand(market):
    period = market.period(pinned_goods=[OHIO])
    market.publisher().declare(period, (MICHIGAN, 1_000, 2), (OHIO, 1_000, 3))
    market.advertiser().demand(period, (MICHIGAN, 2_000))
    market.clear(period)
    assert market.prices(period) == [(MICHIGAN, "4.00"), (OHIO, "3.00")]


def test_a_statement_off_the_card_costs_the_lowest_worth_of_its_stock(market):
    period, buyer = market.period(), market.advertiser()
    young, old = {"age": "young"}, {"age": "old"}
    market.publisher().declare(period, (MICHIGAN | young, 1_000, 2), (MICHIGAN | old, 1_000, 2), (OHIO | old, 1_000, 3))
    buyer.demand(period, (MICHIGAN, 7_000))
    market.clear(period)
    either = {"state": ["mi", "oh"]}
    assert [buyer.quote(period, t)["cpm"] for t in (young, old, either, OHIO | young)] == ["7.00", "3.00", "3.00", None]


def test_publishers_at_one_floor_share_a_sale_and_see_only_their_share(market):
    period, small, large, buyer = market.period(), market.publisher(), market.publisher(), market.advertiser()
    small.declare(period, (MICHIGAN, 100_000, 2))
    large.declare(period, (MICHIGAN, 300_000, 2))
    buyer.demand(period, (MICHIGAN, 40_000))
    market.clear(period)
    buyer.accept()
    assert [terms(p.list("/contracts")[0]) for p in (small, large)] == [
        [(MICHIGAN, n, "2.00")] for n in (10_000, 30_000)
    ]


def test_a_dry_run_explains_prices_and_publishes_nothing(market):
    period, _, buyer = michigan_market(market)
    clearing = market.clear(period, dry_run=True)

    assert (clearing["offers"], clearing["offered_total"], clearing["rate_card_version"]) == (1, "500.00", None)
    assert clearing["certificate"]["largest_imbalance"] < 1e-6
    [good] = market.admin.list(f"/clearings/{clearing['clearing_id']}/goods")
    assert (good["previous_cpm"], good["cpm"], good["set_by"]) == ("2.00", "5.00", "scarcity")
    assert good["demanded"] == good["supplied"] == 100_000
    assert buyer.list("/offers") == []
    assert buyer.get(f"/periods/{period}/rate-card")["version"] == 0
    assert market.clear(period)["offers"] == 1


def test_the_ascending_method_can_clear_a_period(market):
    period, _, buyer = michigan_market(market)
    assert market.clear(period, method="ascending", step=0.05)["certificate"]["method"] == "ascending"
    assert abs(float(buyer.accept()["lines"][0]["cpm"]) - 5) <= 0.1


def test_a_clearing_that_fails_publishes_nothing(market):
    period, _, buyer = michigan_market(market)
    assert market.clear(period, "failed", deadline_seconds=1e-9)["code"] == "deadline_exceeded"
    assert buyer.get(f"/periods/{period}/rate-card")["version"] == 0
    assert buyer.list("/offers") == []


def test_earlier_rate_cards_stay_readable(market):
    period, _, buyer = michigan_market(market)
    market.clear(period)
    buyer.post(f"/offers/{buyer.last_offer()['id']}/decline")
    buyer.demand(period, (MICHIGAN, 60_000), budget=300)
    market.clear(period)

    card = f"/periods/{period}/rate-card"
    assert [buyer.get(card, version=version)["prices"][0]["cpm"] for version in (1, 2)] == ["5.00", "3.00"]
    buyer.get(card, 404, version=3)
    assert buyer.request("GET", f"{card}.csv").text.splitlines() == [
        "targeting,cpm,currency,version",
        '"{""state"":""mi""}",3.00,"USD",2',
    ]
