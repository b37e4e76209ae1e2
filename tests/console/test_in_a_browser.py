"""Each role's whole path in Chromium. The market is the worked example of docs/concepts.md."""

from datetime import UTC, datetime, timedelta

import pytest

from exchange.console.wording import days
from tests.support import contingent_sales
from tests.support.logs import HEADER, as_csv, report_rows
from tests.support.market import NEXT_MONTH, Actor
from tests.support.serving import BANNER

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}
TODAY = datetime.now(UTC).date()
ALL_DAYS = days(NEXT_MONTH, NEXT_MONTH + timedelta(9))


def stock(publisher, period):
    publisher.declare(period, (MICHIGAN, 100_000, 2), (OHIO, 300_000, 2))


def test_a_publisher_goes_from_a_log_to_its_earnings(market, tab):
    publisher, buyer = market.publisher("Daily News"), market.advertiser("Bikes Ltd")
    tab.sign_in(publisher)
    tab.check("publisher-empty")
    tab.go("Inventory")
    tab.sees("No period is on sale")
    tab.check("no-period")
    period = market.period(TODAY, mode="continuous", name="This month")

    tab.go("Logs")
    tab.check("logs-empty")
    tab.follow("Upload a log")
    rows = report_rows(days=28, first=TODAY - timedelta(28), sites=("news", "sport"))
    log = as_csv([HEADER, *rows, [TODAY - timedelta(1), "news", "US", "many", 1]]).encode()
    tab.field("File").set_input_files({"name": "report.csv", "mimeType": "text/csv", "buffer": log})
    tab.page.get_by_text("Correct how it is read").click()
    tab.fill("Time zone", "Mars/Olympus")
    tab.button("Preview").click()
    tab.sees("is not a time zone")
    assert tab.field("Time zone").input_value() == "Mars/Olympus"
    tab.check("upload-refused")
    tab.fill("Time zone", "")
    tab.button("Preview").click()
    tab.sees("Waiting for its turn")
    market.run_jobs()
    tab.sees("This is a preview", "many")
    assert tab.stat("Impressions") == f"{sum(row[3] for row in rows):,}"
    assert (tab.stat("Days"), tab.stat("Bad rows"), publisher.list("/logs")) == ("28", "1", [])
    tab.check("upload-preview")
    tab.button("Add to my supply").click()  # The file is still chosen.
    tab.sees("Waiting for its turn")
    market.run_jobs()
    tab.sees("The log is part of your supply")
    assert [log["name"] for log in publisher.list("/logs")] == ["report.csv"]

    tab.follow("set your floors")
    tab.sees("the prices in your logs")
    assert float(tab.field("Default floor").input_value()) > 0
    for _ in range(tab.page.get_by_label("Remove this rule").count()):
        tab.page.get_by_label("Remove this rule").first.click()
    tab.button("Add a rule").click()
    tab.fill("Default floor", "2")
    tab.pick("sport")
    tab.fill("Floor", "4,50")
    tab.press("Save floors")
    assert tab.fault_at("Floor") == "Enter a number, such as 4.50."
    assert (tab.text(".chip bdi"), tab.page.evaluate("document.activeElement.value")) == (["sport"], "4,50")
    tab.check("floors-refused")
    tab.fill("Floor", "4.50")
    tab.press("Save floors")
    rule = {"targeting": {"site": "sport"}, "cpm": "4.50"}
    assert publisher.get("/floors") == {"default_cpm": "2.00", "rules": [rule]}

    inventory = publisher.get(f"/periods/{period}/inventory")
    tab.go("Inventory")
    assert tab.stat("Guaranteed") == f"{inventory['impressions']:,}"
    leaves = [int(text.replace(",", "")) for text in tab.text(".leaf .with-bar")]
    assert sorted(leaves) == sorted(lot["impressions"] for lot in inventory["data"]) and len(leaves) == 4
    tab.follow("Declare lots")
    tab.fill("Audience", "state = mi")
    tab.fill("Guaranteed", "100,000")
    tab.fill("Expected", "150,000")
    tab.check("declare")
    tab.press("Save lots")
    assert tab.text("tbody tr") == ["state mi 100,000 150,000 $2.00"]

    buyer.purchase(period, (MICHIGAN, 40_000))
    tab.page.reload()
    assert tab.text(".legend dd") == ["40,000 40%", "0 0%", "60,000 60%"]
    tab.go("Delivery")
    assert "Bikes Ltd" in tab.download("Bookings CSV")
    tab.follow("Campaign")
    tab.fill("Impressions", "30000")
    tab.press("Send report")
    assert (tab.stat("Delivered"), tab.stat("Billable")) == ("30,000", "$60.00")

    tab.go("Contingent sales")
    tab.check("sales-empty")
    tab.press("Open sale")
    tab.check("sale-open")
    bidder = contingent_sales.bid(
        market, publisher.list("/contingent-sales")[0]["id"], contingent_sales.halving(9, 20_000)
    )
    tab.press("Close and make offers")
    market.run_jobs()
    tab.sees("If every offer is accepted")
    assert contingent_sales.offer_of(bidder)["state"] == "accepted", "the console opens a binding sale"

    market.settle(period, early=True)
    tab.go("Earnings")
    assert tab.stat("Earned") == "$60.00"
    assert "60.00" in tab.download("Statement CSV")
    tab.press("Sign out")
    tab.page.goto("/statement")
    tab.sees("API key")
    tab.check("sign-in")


def test_an_advertiser_goes_from_the_rate_card_to_delivery(market, tab, set_time):
    set_time(TODAY)  # A running period sells only the hours that are left.
    publisher, buyer, rival = market.publisher("Daily News"), market.advertiser("Bikes Ltd"), market.advertiser()
    period = market.period(name="January")
    stock(publisher, period)
    rival.demand(period, (MICHIGAN, 150_000))
    tab.sign_in(buyer)
    tab.check("advertiser-empty")

    tab.go("Rate card")
    tab.fill("Search", "MI")
    tab.press("Search")
    assert tab.text("tbody tr") == ["state mi 100,000 $2.00 – New"]
    tab.follow("mi")
    assert tab.stat("Available") == "100,000"
    tab.follow("Add to a campaign")
    tab.check("campaigns-empty")
    tab.fill("Name", "Spring")
    tab.press("Create campaign")
    tab.fill("Impressions", "100,000")
    tab.button("Add a line").click()
    tab.page.keyboard.type("oh")
    tab.page.locator("[role=option]:visible").first.wait_for()
    tab.check("demand-picking")
    tab.page.keyboard.press("Enter")
    tab.fill("Impressions", "lots", 1)
    tab.press("Send request")
    assert tab.fault_at("Impressions", 1) == "Enter a whole number."
    tab.fill("Impressions", "100000", 1)
    tab.press("Send request")
    assert tab.fault_at("Highest CPM") == "Is required when the goal is impressions."
    tab.page.get_by_text("More terms").click()
    tab.field("What to buy").select_option("budget")
    tab.sees("$2.00 CPM · 100,000 available", "$2.00 CPM · 300,000 available", "$400.00")
    tab.check("demand")
    tab.press("Send request")
    tab.sees("Your request for $400.00 is in", "Assumed")

    tab.follow("Answer the what-if question")
    campaign = buyer.list("/campaigns")[0]["id"]
    for position, line in enumerate(buyer.get(f"/campaigns/{campaign}/what-if")["lines"]):
        tab.fill("Impressions", str(round(200_000 / float(line["cpm"]))), position)
    tab.sees("$400.00")
    tab.check("what-if")
    tab.press("Send answer")
    tab.sees("You keep each line's share of the budget about steady", "Measured")
    buyer.put(
        f"/campaigns/{campaign}/utility", {"rho": 0, "items": [{"targeting": t, "weight": 1} for t in (MICHIGAN, OHIO)]}
    )

    market.clear(period)
    tab.go("Overview")
    tab.follow("Spring")
    assert tab.text("tbody tr") == [
        f"state mi {ALL_DAYS} 100,000 40,000 −60.0% $2.00 $5.00 +150.0% $200.00",
        f"state oh {ALL_DAYS} 100,000 100,000 No change $2.00 $2.00 No change $200.00",
    ]
    tab.button("Accept offer").click()
    tab.check("offer-confirm")
    tab.page.keyboard.press("Escape")
    assert buyer.list("/contracts") == []
    tab.press("Accept offer")
    assert tab.stat("Total") == "$400.00"

    tab.follow("Add a creative")
    tab.fill("Or HTML", "<p>Ride on</p><script>document.title = 'ran'</script>")
    tab.fill("Landing page", "http://bikes.example")
    tab.press("Add creative")
    assert tab.fault_at("Landing page") == "Enter an address that begins with https://."
    tab.check("creative-refused")
    tab.fill("Landing page", "https://bikes.example")
    tab.press("Add creative")
    with tab.page.context.expect_page() as opened:
        tab.page.get_by_text("Preview").click()
    opened.value.get_by_text("Ride on").wait_for()
    assert opened.value.evaluate("[document.title, origin]") == ["Creative", "null"]
    opened.value.close()

    running = market.period(TODAY, mode="continuous", name="This month")
    sale = contingent_sales.open_sale(publisher, running, (OHIO, 50_000, 90_000, 3))
    tab.page.goto(f"/campaigns/{campaign}/demand")
    tab.field("Period").select_option(running)
    tab.sees("No stock matches", "$3.00 CPM · only 50,000 available")
    tab.page.get_by_label("Remove this line").first.click()
    tab.fill("Impressions", "10000")
    tab.press("Review and buy")
    tab.check("review")
    tab.press("Buy for $30.00")
    booking = buyer.list("/bookings", period_id=running)[0]
    publisher.post("/deliveries", {"rows": [{"booking_id": booking["id"], "day": str(TODAY), "impressions": 2_500}]})
    tab.page.reload()
    assert (tab.stat("Delivered"), tab.stat("Billable so far")) == ("25%", "$7.50")

    tab.go("Activity")
    tab.follow("has opened a contingent sale")
    tab.check("sale-unbid")
    tab.follow("Place a bid")
    tab.pick("oh")
    tab.fill("CPM of the first", "12")
    tab.fill("Worth half after", "10,000")
    tab.button("Add a group").click()
    tab.page.locator(".boxed").nth(1).get_by_text("Add an audience").click()
    tab.pick("oh", 2)
    tab.fill("CPM of the first", "6", 1)
    tab.press("Send bid")
    assert tab.fault_at("Worth half after", 1) == "Fill this in."
    tab.check("bid-refused")
    tab.page.get_by_label("Remove this group").nth(1).click()
    tab.press("Send bid")
    tab.check("sale-bid")
    contingent_sales.close(publisher, sale)
    tab.page.reload()
    # Worth 12 and halving every 10,000, it meets the floor of 3 at 20,000 impressions, which cost that floor.
    assert (tab.stat("Expected impressions"), tab.stat("Expected cost")) == ("20,000", "$60.00")
    assert tab.page.get_by_role("img", name="What you receive").is_visible()
    tab.check("sale-offer")
    tab.press("Accept offer")
    assert contingent_sales.contract_of(buyer)["state"] == "active"

    buyer.demand(period, (OHIO, 1_000), campaign=campaign)
    market.clear(period)
    tab.go("Offers")
    tab.follow("Spring")
    tab.press("Decline")
    assert buyer.last_offer()["state"] == "declined"


def test_an_admin_goes_from_an_empty_exchange_to_settlement(market, tab):
    tab.sign_in(market.admin)
    tab.check("admin-empty")
    tab.follow("Create accounts")
    tab.fill("Name", "Daily News")
    tab.field("Role", 1).select_option("publisher")
    tab.press("Create account")
    tab.check("new-key")
    publisher = Actor(market, tab.field("API key").input_value())
    assert publisher.get("/account")["name"] == "Daily News"

    tab.go("Periods")
    tab.follow("Open a period")
    tab.fill("Name", "January")
    tab.fill("First day", str(NEXT_MONTH))
    tab.fill("Last day", str(NEXT_MONTH + timedelta(9)))
    tab.fill("Clearing schedule", "weekly")
    tab.press("Open period")
    assert "Is not a cron schedule" in tab.fault_at("Clearing schedule")
    tab.check("period-refused")
    tab.fill("Clearing schedule", "0 9 1 * *")
    tab.press("Open period")
    tab.sees("Next clearing")
    tab.follow("Change")
    tab.fill("Clearing schedule", "")
    tab.press("Save terms")
    tab.sees("By hand")
    period = market.admin.list("/periods")[0]["id"]

    stock(publisher, period)
    first, second = market.advertiser("A"), market.advertiser("B")
    first.demand(period, (MICHIGAN, 250_000))
    second.demand(period, (OHIO, 100_000))
    tab.press("Dry run")
    tab.sees("Waiting for its turn")
    tab.check("job")
    market.run_jobs()
    tab.sees("This was a dry run", "Verified")
    assert tab.text("tbody tr") == [
        "state mi $2.00 $5.00 +150.0% 100,000 100,000 of 100,000 Scarcity",
        "state oh $2.00 $2.00 No change 100,000 100,000 of 300,000 A floor",
    ]
    assert tab.page.get_by_role("img", name="Convergence").is_visible()
    assert first.list("/offers") == []
    tab.follow("January")
    tab.press("Run clearing")
    market.run_jobs()
    tab.sees("version 1 of the rate card is out")
    assert '"buyers"' in tab.download("Market file")

    second.post(f"/campaigns/{second.accept()['campaign_id']}/creatives", BANNER)
    tab.page.goto(f"/contracts/{first.accept()['id']}")
    tab.fill("Reason", "Asked to")
    tab.press("Cancel contract")
    tab.sees("This contract was cancelled: Asked to")

    tab.page.goto(f"/periods/{period}")
    tab.follow("Review settlement")
    tab.check("settlement")
    tab.press("Settle period")
    tab.sees("Tick the box to end it now")
    tab.field("End the period now").check()
    tab.press("Settle period")
    market.run_jobs()
    tab.sees("This period is settled")
    tab.go("Admin trail")
    assert [text.split()[:2] for text in tab.text("tbody tr")[:2]] == [
        ["Settlement", "started"],
        ["Contract", "cancelled"],
    ]

    tab.page.set_viewport_size(tab.PHONE)
    assert not tab.page.locator("#menu").is_visible()
    tab.page.get_by_text("Menu").press("Enter")
    tab.go("API reference")
    tab.page.goto("/docs#submit_demand")
    tab.sees("What you would buy at the prices in force")
    tab.check("docs")


def test_each_side_is_told_of_a_broken_promise(market, tab, set_time):
    set_time(TODAY)
    publisher, buyer = market.publisher("Daily News"), market.advertiser("Bikes Ltd")
    period = market.period(TODAY, name="This week", firm_only=True, shortfall_penalty="0.5")
    publisher.declare(period, (OHIO, 96_000, None))
    tab.sign_in(publisher)
    tab.sees("You have no floor")
    tab.sign_in(market.admin)
    tab.page.goto(f"/clearings/{market.clear(period, dry_run=True)['clearing_id']}")
    tab.sees("Daily News: ")

    publisher.declare(period, (OHIO, 96_000, 2))
    buyer.demand(period, (OHIO, 96_000), campaign=(campaign := buyer.campaign("Spring")), firm=True, min_impressions=50)
    market.clear(period)
    publisher.declare(period, (OHIO, 24_000, 2))
    market.run_jobs()
    tab.sign_in(buyer)
    tab.sees("72,000 impressions for Spring may not be delivered")
    tab.page.get_by_text("See the contract").click()
    tab.fill("Reason", "Too few")
    tab.press("Cancel the impressions at risk")
    assert tab.stat("Impressions") == "24,000"
    tab.page.goto(f"/campaigns/{campaign}")
    tab.sees("At least 50 in all")
    tab.page.goto(f"/campaigns/{campaign}/demand")
    assert tab.page.get_by_label("Firm:").is_checked()

    tab.sign_in(market.admin)
    tab.page.goto(f"/periods/{period}/settle")
    assert tab.stat("Penalties") == "$72.00"
    tab.sees("Settling limits its stock on sale")
    tab.check("settlement-shortfall")
