"""An insertion order in Chromium, from typed words to a publisher's say on its ad."""

from datetime import timedelta

import pytest

from tests.support import contingent_sales
from tests.support.market import NEXT_MONTH
from tests.support.serving import BANNER, Shop

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

LOTS = [
    ({"site": "news.example", "state": "mi", "country": "us", "interests:cars": True}, 100_000, 2),
    ({"site": "sport.example", "state": "oh", "country": "us", "interests:bikes": True}, 200_000, 2),
    ({"site": "news.example", "state": "ga", "country": "us"}, 300_000, 2),
    (
        {"site": "news.example", "country": "ge", "interests:cars": {"not": True}, "interests:bikes": {"not": True}},
        50_000,
        2,
    ),
]


def day(number):
    return str(NEXT_MONTH + timedelta(number))


def on_sale(market, **terms):
    publisher = market.publisher("Daily News")
    terms |= {"cancellation_share": "0.5"}
    periods = market.period(name="Early", **terms), market.period(NEXT_MONTH + timedelta(10), name="Late", **terms)
    for period in periods:
        publisher.declare(period, *LOTS)
    return publisher, periods


def test_typed_words_are_taken_where_they_name_one_audience_and_explained_where_they_do_not(market, tab):
    (publisher, periods), buyer = on_sale(market), market.advertiser("Bikes Ltd")
    page = f"/campaigns/{buyer.campaign('Spring')}/demand"
    tab.sign_in(buyer)
    tab.page.goto(page)
    tab.fill("Impressions", "1000")
    tab.fill("Highest CPM", "4")
    for text, advice in (
        ("zebra", "No publisher has"),
        ("mich", "not a whole audience"),
        ("Georgia", "could mean several"),
    ):
        tab.fill("Audience", text)
        tab.button("Send request").click()
        tab.sees(advice)
        assert advice in tab.fault_at("Audience") and buyer.list(page) == []
    tab.page.locator("[role=option]:visible").first.wait_for()
    tab.check("demand-unpicked")
    tab.fill("Audience", "Michigan")
    tab.press("Send request")
    assert buyer.list(page)[0]["lines"][0]["targeting"] == {"state": "mi"}

    tab.page.goto("/rate-card/audience")
    tab.fill("Audience", "not Ohio")
    tab.press("Show")
    assert tab.stat("Available") == "400,000"
    tab.check("audience")

    tab.page.goto(f"/sales/{contingent_sales.open_sale(publisher, periods[0])}/bid")
    tab.fill("CPM of the first", "12")
    tab.fill("Worth half after", "10,000")
    tab.fill("Audience", "USA")
    tab.press("Send bid")
    assert tab.text(".lines .chip") == ["country us"]

    tab.sign_in(publisher)
    tab.go("Floors")
    tab.fill("Default floor", "1")
    tab.fill("Floor", "3")
    tab.fill("Audience", "cars or bikes")
    tab.press("Save floors")
    assert publisher.get("/floors")["rules"][0]["targeting"] == {"interests:bikes|cars": "true"}
    tab.page.goto(f"/inventory/{periods[1]}/lots")
    tab.fill("Audience", "income != low", 3)
    tab.press("Save lots")
    tab.sees("income is not low")
    tab.check("inventory-exclusion")


def test_a_chip_turns_between_any_all_and_none_and_reads_back_as_it_was_saved(market, tab):
    on_sale(market)
    tab.sign_in(market.advertiser())
    tab.page.goto("/rate-card/audience")
    tab.pick("cars")
    tab.pick("bikes")
    for verb, available in ("includes any of", "300,000"), ("includes all of", None), ("excludes", "50,000"):
        tab.press("Show")
        assert tab.text(".verb") == [verb]
        if available:
            assert tab.stat("Available") == available
        else:
            tab.sees("No stock in this period matches")
        tab.page.locator(".verb").click()


def test_an_order_across_periods_is_quoted_answered_paused_and_cancelled(market, tab, set_time):
    (_, periods), buyer, other = on_sale(market), market.advertiser("Bikes Ltd"), market.publisher("Weekly")
    other.declare(periods[0], ({"site": "weekly.example", "state": "ga"}, 500_000, 1))
    campaign = buyer.campaign("Spring")
    tab.sign_in(buyer)
    tab.page.goto(f"/campaigns/{campaign}")
    tab.follow("Name and publishers")
    tab.sees("news.example, sport.example")
    tab.fill("Name", "Spring sale")
    tab.field("Weekly").check()
    tab.check("campaign-settings")
    tab.press("Save campaign")
    tab.sees("Spring sale", "all publishers but Weekly")

    tab.follow("Request impressions")
    tab.sees("Sold in Early (by offers).")
    tab.check("demand-blank")
    tab.fill("First day", day(8))
    tab.fill("Last day", day(12))
    tab.pick("not michigan or ohio")
    tab.fill("Impressions", "50,000")
    tab.button("Add a line").click()
    tab.pick("cars or bikes", 1)
    tab.fill("Impressions", "10,000", 1)
    tab.page.get_by_text("Fewer days for this line").nth(1).click()
    tab.fill("Until", day(9), 1)
    tab.fill("Highest CPM", "4")
    tab.sees("Early (by offers) and Late", "$2.00 CPM · 150,000 available", "$2.00 CPM · 60,000 available", "$120.00")
    tab.check("demand-order")
    tab.press("Send request")
    tab.sees("split between Early and Late")

    market.advertiser().demand(periods[0], ({"state": "mi"}, 30_000), starts_on=day(0), ends_on=day(1))
    clearing = market.clear(periods[0])["clearing_id"]
    tab.go("Rate card")
    tab.check("rate-card-flights")
    tab.go("Offers")
    tab.follow("Spring sale")
    tab.sees("state is not mi or oh", "interests includes bikes or cars", "Daily News", "Cancelling is free until")
    tab.check("offer-flights")
    tab.press("Accept offer")
    contract = tab.page.url
    tab.page.goto(f"/campaigns/{campaign}")
    tab.press("Pause")
    tab.sees("This campaign is paused")

    set_time(NEXT_MONTH)
    tab.sign_in(buyer)
    tab.page.goto(contract)
    tab.sees("You have paused this campaign", "for a fee of $30.00")
    tab.check("contract-paused")
    tab.fill("Reason for cancelling", "Plans changed")
    tab.press("Cancel contract")
    assert tab.stat("Cancellation fee") == "$30.00"
    tab.check("contract-cancelled")

    tab.sign_in(market.admin)
    tab.page.goto(f"/clearings/{clearing}")
    tab.sees("Only at Daily News")
    tab.check("clearing-flights")


def test_a_purchase_across_periods_shows_its_terms_first(market, tab):
    on_sale(market, mode="continuous")
    tab.sign_in(buyer := market.advertiser())
    tab.page.goto(f"/campaigns/{buyer.campaign()}/demand")
    tab.fill("Last day", day(14))
    tab.fill("Impressions", "30,000")
    tab.sees("Early (at once) and Late")
    tab.fill("Audience", "Ohio")
    tab.press("Review and buy")
    tab.check("review-order")
    tab.press("Change the order")
    assert (tab.field("Last day").input_value(), tab.text(".chip bdi")) == (day(14), ["oh"])
    tab.press("Review and buy")
    tab.press("Buy for $60.00")
    tab.sees("a contract each for Early and Late")
    assert [contract["total"] for contract in buyer.list("/contracts")] == ["40.00", "20.00"]


def test_a_publisher_blocks_reviews_and_labels(market, tab):
    shop = Shop(market)
    shop.stock(({"section": "sports", "geo_id": 187}, 100_000))
    ad = {**BANNER, "image_url": None, "markup": "<p>Ride on</p><script>document.title = 'ran'</script>"}
    booking = shop.book({"section": "sports"}, 1_000, ad)
    tab.sign_in(shop.advertiser)
    tab.page.goto(f"/campaigns/{booking['campaign_id']}/creatives")
    tab.fill("Image address", BANNER["image_url"])
    tab.fill("Landing page", BANNER["landing_url"])
    tab.fill("Last day", day(0))
    tab.check("creative-dates")
    tab.press("Add creative")

    tab.sign_in(shop.publisher)
    tab.go("Blocks")
    tab.field("Run no creative").check()
    tab.fill("Landing domains", "casino.example")
    tab.press("Save blocks")
    tab.check("blocks")
    shop.served({"section": "sport"})
    tab.go("Overview")
    tab.sees("2 creatives cannot run without your approval", "1 booked value", "sends 1 value")
    tab.check("publisher-waiting")
    tab.follow("See live values")
    assert tab.text("tbody tr") == ["section sports Booking 1", "section sport 30 sports"]
    tab.check("live-values")

    tab.go("Overview")
    tab.follow("Review creatives")
    with tab.page.context.expect_page() as opened:
        tab.page.get_by_text("Preview").last.click()
    opened.value.get_by_text("Ride on").wait_for()
    assert opened.value.evaluate("[document.title, origin]") == ["Creative", "null"]
    opened.value.close()
    tab.page.get_by_text("Reject it").first.click()
    tab.press("Reject creative")
    assert tab.fault_at("Reason") == "Fill this in."
    tab.check("creatives")
    tab.fill("Reason", "It flashes")
    tab.press("Reject creative")
    tab.press("Approve")
    tab.sees("Nothing waits for you")

    tab.go("Labels")
    tab.fill("Attribute that holds", "geo_id")
    tab.fill("Name for advertisers", "country")
    tab.fill("Ids and labels", "187,United States")
    tab.press("Save labels")
    tab.check("labels")
    assert shop.advertiser.quote(shop.period, {"country": "USA"})["available"] > 0

    tab.sign_in(shop.advertiser)
    tab.follow("It flashes")
    tab.sees("Rejected", "Approved", "It flashes", "Not running", "Until ")
    tab.check("campaign-reviews")


def test_an_admin_keeps_aliases_and_deletes_a_period(market, tab):
    tab.sign_in(market.admin)
    tab.go("Aliases")
    tab.fill("Other names", "geo_country,country")
    tab.fill("Attribute", "section")
    tab.fill("Spellings", "sport,sports")
    tab.press("Save aliases")
    tab.check("aliases")
    assert market.admin.get("/aliases")["values"] == {"section": {"sport": "sports"}}

    tab.page.goto("/periods/new")
    tab.fill("Name", "By mistake")
    tab.check("period-new")
    tab.field("Firm requests only").check()  # Cancelling for free would be declining.
    tab.press("Open period")
    tab.sees("Never", "50% of what is undelivered")
    tab.check("period-terms")
    tab.press("Delete period")
    tab.sees("The period is deleted")
    assert market.admin.list("/periods") == []
