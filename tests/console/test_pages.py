"""Every page and form that the links lead to, in a market where all that users wrote is markup."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from exchange.console.site import PAGE_ROUTES
from tests.console.visiting import Document, Visitor
from tests.support import contingent_sales
from tests.support.logs import as_csv
from tests.support.routes import ALLOWED

MARKUP = "\"'><blink onclick=x>{{7*7}}&amp;"
NEWS, SPORT = {MARKUP: MARKUP}, {MARKUP: "sport"}
TODAY = datetime.now(UTC).date()
OUR_ID = re.compile(r"[a-z]{3}_[0-9a-f]{24}")
ROLE_OF_SECTION = {"logs": "publisher", "floors": "publisher", "inventory": "publisher"}
ROLE_OF_SECTION |= dict.fromkeys(["blocks", "creatives", "labels", "live-values"], "publisher")
ROLE_OF_SECTION |= {"periods": "admin", "clearings": "admin", "trail": "admin", "aliases": "admin"}
# Reached by a script or a redirect, or by a button with an action of its own.
NOT_LINKED = """sign_in_page sign_in job_page live_job live_quote live_days live_attributes review_purchase change_lines
    purchase"""


def trade(market):
    """One of everything."""
    publisher, buyer = market.publisher(MARKUP), market.advertiser(MARKUP, credit_limit=10**6)
    rows = [[TODAY - timedelta(day), value, 9_000 + day] for day in range(1, 15) for value in (MARKUP, "sport")]
    log = as_csv([["date", MARKUP, "impressions"], *rows, [TODAY, "sport", MARKUP]])
    publisher.wait(publisher.post("/logs", files={"file": (MARKUP, log)}))
    [name] = [attribute["name"] for attribute in buyer.list("/attributes")]
    publisher.put("/floors", {"default_cpm": 1, "rules": [{"targeting": {name: MARKUP}, "cpm": 2}]})
    campaign = buyer.campaign(MARKUP)
    creative = {"width": 300, "height": 250, "markup": MARKUP, "landing_url": "https://shop.example/"}
    buyer.post(f"/campaigns/{campaign}/creatives", creative)

    running = market.period(TODAY, name=MARKUP, mode="continuous")
    for reason in MARKUP, None:
        contract = buyer.purchase(running, ({name: MARKUP}, 1_000), campaign=campaign)
        if reason:
            market.admin.post(f"/contracts/{contract['id']}/cancel", {"reason": reason})
    publisher.wait(publisher.post("/delivery-plan"))
    refused = buyer.post(f"/campaigns/{campaign}/creatives", creative)
    publisher.post(f"/creatives/{refused['id']}/reject", {"reason": MARKUP})
    publisher.put("/labels", {"labels": [{"attribute": "geo_id", "name": f"{MARKUP}2", "values": {MARKUP: MARKUP}}]})
    market.admin.put("/aliases", {"names": {f"{MARKUP}3": "site"}, "values": {"site": {MARKUP: "news"}}})
    publisher.post("/decisions", {"attributes": {name: f"{MARKUP} live"}})
    upcoming = market.period(name=MARKUP, pinned_goods=[NEWS])
    publisher.declare(upcoming, (NEWS, 50_000, 2), (SPORT, 50_000, 1))
    buyer.demand(upcoming, (NEWS, 9_000), (SPORT, 1_000), campaign=campaign)
    market.clear(upcoming)
    buyer.demand(upcoming, (NEWS, 100), (SPORT, 100), campaign=campaign)

    later = market.period(TODAY + timedelta(60), name=MARKUP)
    for period, steps in (running, 2), (later, 1), (upcoming, 0):
        sale = contingent_sales.open_sale(publisher, period)
        contingent_sales.submit(buyer, sale, contingent_sales.halving(9, 1_000), campaign=campaign)
        if steps:
            contingent_sales.close(publisher, sale)
        if steps == 2:
            contingent_sales.answer(buyer)
    return {"publisher": publisher, "advertiser": buyer, "admin": market.admin}


def crawl(visitor):
    """Each page's document by its address. Of the addresses that differ only in their query, one is read."""
    waiting, seen, pages = ["/"], {"/"}, {}
    while waiting:
        response = visitor.get(address := waiting.pop(), follow_redirects=True)
        assert response.status_code == 200, address
        policy = response.headers["content-security-policy"]
        is_creative = "/creatives/" in address
        assert policy.startswith("sandbox; default-src 'none'" if is_creative else "default-src 'none'")
        assert "allow-" not in policy and (is_creative or "unsafe" not in policy)
        is_page = response.headers["content-type"].startswith("text/html") and not is_creative
        pages[address] = Document(response.text if is_page else "")
        for link in pages[address].links:
            assert link.startswith(("/", "#")), link
            if (path := re.split("[?#]", link)[0]) not in {*seen, "", "/docs"}:
                seen.add(path)
                waiting.append(link)
    return pages


def route_of(method, address):
    path = address.partition("?")[0]
    return next(route.name for route in PAGE_ROUTES if method in route.methods and route.path_regex.match(path))


def test_every_page_shows_text_as_text_and_every_form_checks_its_sender_and_its_input(market):
    actors = trade(market)
    visitors = {role: Visitor(market, actor) for role, actor in actors.items()}
    crawled = {role: crawl(visitor) for role, visitor in visitors.items()}
    strangers = {"publisher": Visitor(market, market.publisher()), "advertiser": Visitor(market, market.advertiser())}
    tokens = {role: stranger.page("/activity").forms["/sign-out"] for role, stranger in strangers.items()}
    nobody, reached, forms = Visitor(market), set(), {}

    for role, pages in crawled.items():
        assert sum(MARKUP in page.text for page in pages.values()) > 10
        for address, page in pages.items():
            for tag, given in page.tags:
                assert tag not in ("blink", "style", "iframe") and not {"onclick", "style"} & set(given), address
            forms |= {(role, route_of("POST", action)): (action, fields) for action, fields in page.forms.items()}
            if (route := route_of("GET", address)) in reached:
                continue
            reached.add(route)
            assert nobody.get(address).headers["location"].startswith("/sign-in"), address
            section = address.partition("?")[0].split("/")[1]
            for other, stranger in strangers.items():
                if ROLE_OF_SECTION.get(section, other) != other:
                    assert stranger.get(address).status_code == 403, address
                elif is_private(address, other):
                    assert stranger.get(address).status_code in (403, 404), address

    for (role, route), (action, fields) in forms.items():
        reached.add(route)
        upload = {"files": {"file": ("log.csv", b"x")}} if action == "/logs/new" else {}
        for token in "", tokens["publisher"]["_token"]:
            assert visitors[role].post(action, fields | {"_token": token}, **upload).status_code == 403, action
        assert visitors[role].post(action, fields, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        for other, stranger in strangers.items():
            if is_private(action, other) or (other != role and action != "/sign-out"):
                assert stranger.post(action, fields | tokens[other]).status_code in (403, 404), (other, action)
        if typed := [name for name in fields if not name.startswith("_")]:
            refused = visitors[role].post(action, fields | dict.fromkeys(typed, f"{MARKUP}\0"), **upload)
            assert refused.status_code in (404, 422) and "<blink" not in refused.text, action

    assert {route.name for route in PAGE_ROUTES} - reached == {f"console_{name}" for name in NOT_LINKED.split()}


def is_private(address, role):
    """Periods are everyone's, and sales every advertiser's."""
    shared = ("per_", "sal_") if role == "advertiser" else ("per_",)
    return any(not found.startswith(shared) for found in OUR_ID.findall(address.partition("?")[0]))


@pytest.mark.parametrize("backend", ["sqlite"])
def test_errors_are_pages_outside_the_api_and_problem_documents_inside_it(market):
    visitor = Visitor(market, market.admin)
    expected = {
        "/nowhere": 404,
        "/static/console.py": 404,
        "/contracts/con_%00": 404,
        "/rate-card?period=none": 404,
        "/sign-out": 405,
        "/floors": 403,
    }
    market.period()
    for address, status in expected.items():
        response = visitor.get(address)
        assert (response.status_code, response.headers["content-type"]) == (status, "text/html; charset=utf-8"), address
        assert "default-src 'none'" in response.headers["content-security-policy"]
    form = visitor.page("/accounts").forms["/accounts"]
    assert visitor.post("/accounts", form | {"name": "x", "name[0]": "y"}).status_code == 422
    assert visitor.post("/accounts", form | {"name": "x" * (5 << 20)}).status_code == 413
    for address, status in ("/v1", 404), ("/v1/nowhere", 404), ("/v1/deliveries", 405), ("/v1/account", 401):
        response = visitor.get(address)
        assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")

    reference = Visitor(market).get("/docs").text
    operations = dict(
        re.findall(r'<details class="operation" id="(\w+)">.*?<p class="roles">(.*?)</p>', reference, re.S)
    )
    roles = {name: set(re.findall("admin|advertiser|publisher", badges.lower())) for name, badges in operations.items()}
    assert roles == {name: set(allowed) for name, allowed in ALLOWED.items()}
    document = Document(reference)
    assert {link[1:] for link in document.links if link[0] == "#"} <= {given.get("id") for _, given in document.tags}


def test_history_and_totals_run_through_periods_in_the_order_of_their_days(start_market):
    market, anyone = start_market(fee="0.1"), {}
    publisher, buyer = market.publisher(), market.advertiser()
    later, earlier = market.period(TODAY + timedelta(30)), market.period(TODAY - timedelta(30))
    for period, budgets in (later, (500, 800)), (earlier, (400,)):
        publisher.declare(period, (anyone, 100_000, 1))
        for budget in budgets:
            buyer.demand(period, (anyone, 1), budget=budget)
            market.clear(period)
            if period == later:
                buyer.post(f"/offers/{buyer.last_offer()['id']}/decline")
    buyer.accept()
    day = {"booking_id": buyer.list("/bookings")[0]["id"], "day": str(TODAY - timedelta(30)), "impressions": 75_000}
    publisher.post("/deliveries", {"rows": [day]})
    market.settle(earlier)

    def shown(visitor, address):
        return " ".join(visitor.page(address).text.split())

    buying = Visitor(market, buyer)
    assert "$8.00+60.0%" in shown(buying, f"/rate-card?period={later}")
    assert "$5.00+25.0%" in shown(buying, f"/rate-card?period={later}&version=1")
    assert re.search(r"\$8.00\+60.0%.*\$5.00\+25.0%.*\$4.00–", shown(buying, "/rate-card/audience"))
    assert "A contract for $400.00 is billed $300.00." in shown(buying, "/activity")
    assert "Settled$400.00$300.00" in shown(buying, "/statement")
    assert "Settled$400.00$270.00" in shown(Visitor(market, publisher), "/statement")
    assert "$400.00" not in shown(Visitor(market, market.advertiser()), "/statement")


def test_a_log_with_no_dates_is_explained_in_the_words_of_the_form(start_market):
    market = start_market()
    publisher = market.publisher()
    publisher.wait(publisher.post("/logs", files={"file": ("log.csv", b"state,impressions\nmi,5000\noh,7000\n")}))
    [log] = publisher.list("/logs")
    shown = Visitor(market, publisher).page(f"/logs/{log['id']}").text
    assert "“Date column”" in shown and "time_column" not in shown


@pytest.mark.parametrize("backend", ["sqlite"])
def test_a_contingent_contract_is_listed_wherever_contracts_are(market):
    actors = trade(market)
    address = f"/contingent-contracts/{contingent_sales.contract_of(actors['advertiser'])['id']}"
    for role, actor in actors.items():
        visitor = Visitor(market, actor)
        for page in "/", "/contracts", "/delivery":
            assert address in visitor.page(page).links, (role, page)
