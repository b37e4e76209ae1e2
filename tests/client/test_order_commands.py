"""Dates, exclusions, orders, vocabulary, blocks and cancelling, from the command line."""

import os
import re
from datetime import date, timedelta

import pytest
import typer

from exchange.errors import InvalidInput
from tests.client.shell import shell
from tests.support.commands import run_exchange

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

JUNE, JULY = date(2040, 6, 21), date(2040, 7, 1)
MICHIGAN, OHIO = {"state": "mi"}, {"state": "oh"}
CREATIVE = "--width 300 --height 250 --landing-url https://shop.example/ --image-url https://shop.example/a.png"


class Desks:
    """An admin, a publisher and a buyer with a campaign, each at a shell."""

    def __init__(self, market):
        self.market, self.gazette, self.spoke = market, market.publisher("Gazette"), market.advertiser("Spoke")
        self.admin, self.publisher, self.buyer = (
            shell(market, actor.api_key) for actor in (market.admin, self.gazette, self.spoke)
        )
        self.campaign = self.spoke.campaign("Spring")

    def period(self, starts_on=JUNE, **terms):
        """Ten days, with 100,000 a day in Michigan."""
        period = self.market.period(starts_on, **terms)
        self.gazette.declare(period, (MICHIGAN, 1_000_000, 2), (OHIO, 10_000, 2))
        return period

    def purchase(self, period, words="1000:state=mi"):
        return self.buyer(f"purchase {self.campaign} {period} {words} --cpm 2 --version 0 --json")["id"]


@pytest.fixture
def desks(market):
    return Desks(market)


def row(*cells):
    """Matches cells that stand side by side in a table."""
    return re.compile(r"\s{2,}".join(map(re.escape, cells))).search


def test_crowded_days_cost_more_and_tables_say_which_days_a_line_gets(desks):
    buyer, period = desks.buyer, desks.period(cancellation_days=7, cancellation_share="0.5")
    days = "--starts-on 2040-06-24 --ends-on 2040-06-25"
    quoted = buyer(f"quote {period} state=mi {days}")
    assert row("Available", "200,000")(quoted) and row("Gazette", "200,000")(quoted)
    assert "free until 2040-06-17, then 50% of what is cancelled or left unused" in quoted

    buyer(f"demand submit {desks.campaign} {period} 200000:state=mi --budget 1000 {days}")
    assert "2040-06-24 to 2040-06-25" in buyer(f"demand list {desks.campaign}")
    buyer(f"demand submit {desks.spoke.campaign()} {period} 300000:state=mi")
    with desks.market.running_jobs():
        clearing = desks.admin(f"clearings run {period} --json")["id"]
    assert row("state = mi", "2040-06-24 to 2040-06-25")(desks.admin(f"clearings goods {clearing}"))
    prices, flights = buyer(f"rate-card {period}").split("Flights")
    assert row("state = mi", "2.00")(prices) and row("state = mi", "5.00", "2040-06-24 to 2040-06-25")(flights)

    crowded, whole = (offer["id"] for offer in buyer("offers list --json")["data"])
    assert row("200,000", "5.00", "1,000.00", "2040-06-24 to 2040-06-25")(buyer(f"offers show {crowded}"))
    around = r"2040-06-21 to 2040-06-23 \([\d,]+\); 2040-06-26 to 2040-06-30 \([\d,]+\)"
    assert re.search(around, buyer(f"offers show {whole}"))
    assert "Gazette (300,000)" in buyer("offers list")
    assert re.search(around, buyer(f"offers accept {whole}"))

    assert "error: --ends-on: must be one of" in buyer(f"quote {period} any --ends-on 2040-07-01", status=1)
    assert "error: --starts-on: " in buyer(f"quote {period} any --starts-on June", status=1)
    backwards = f"demand submit {desks.campaign} {period} 1:any --starts-on 2040-06-25 --ends-on 2040-06-24"
    assert "--ends-on: must not be before --starts-on" in buyer(backwards, status=1)


def test_an_order_across_periods_is_entered_once(desks):
    buyer, periods = desks.buyer, [desks.period(day, mode="continuous") for day in (JUNE, JULY)]
    days = "--starts-on 2040-06-30 --ends-on 2040-07-03"
    quoted = buyer(f"orders quote state!=oh {days} --impressions 4000 --purchase --campaign {desks.campaign}")
    assert row(periods[0], "2040-06-30", "1,000", "2.00", "100,000")(quoted)
    assert row(periods[1], "2040-07-01 to 2040-07-03", "3,000", "2.00", "300,000")(quoted)

    place = f"orders place {desks.campaign} {days}"
    too_many = "1000:state=mi 500000@2040-07-02..:state=mi"
    assert "[not_enough_stock]" in buyer(f"{place} {too_many} --max-cpm 3 --purchase", status=1)
    assert buyer("contracts list") == "There are none.\n"
    order = buyer(f"{place} 4000:state!=oh --max-cpm 3 --purchase --json")
    assert [contract["total"] for contract in order["contracts"]] == ["2.00", "6.00"]
    shown = buyer(f"orders show {desks.campaign} {order['id']}")
    assert "3,000 of state is not oh" in shown and all(contract["id"] in shown for contract in order["contracts"])
    desks.buyer(f"campaigns change {desks.campaign} --name 'A name that is too long for its column'")
    booking = desks.gazette.list("/bookings")[1]["id"]
    assert re.search(f"{booking} .* state is not oh +2040-07-01 to", desks.publisher("bookings list"))

    asked = buyer(f"{place} 4000:state=mi --goal budget --budget 20 --json")
    assert [demand["budget"] for demand in asked["demands"]] == ["5.00", "15.00"]
    assert "--max-cpm: is required for a --purchase" in buyer(f"{place} 1:any --purchase", status=1)
    assert "--ends-on: no period is selling 2040-07-11" in buyer(f"{place} 1:any --max-cpm 3 --ends-on 2040-07-20", 1)
    assert "[not_found]" in buyer(f"orders show {desks.campaign} ord_0", status=1)


def test_exclusions_and_sets_are_typed_and_printed(desks):
    buyer, period = desks.buyer, desks.market.period(JUNE, mode="continuous")
    lots = "1000:state=mi,interests:cars=true 2000:state=oh,interests:bikes=true,interests:cars!=true 4000:state!=mi,oh"
    desks.publisher("floors set 1 2:state!=mi")
    assert "state is not mi or oh" in desks.publisher(f"inventory declare {period} {lots}")
    assert row("state is not mi", "2.00")(desks.publisher("floors show"))
    for statement, matched in {
        "state!=mi": 6_000,
        "state!=mi,oh": 4_000,
        "state=mi,oh": 3_000,
        "interests=cars,bikes": 3_000,
        "interests=cars,bikes,state!=oh": 1_000,
        "state=mi,oh,interests!=cars": 2_000,
    }.items():
        assert buyer(f"quote {period} {statement} --json")["matched"] == matched, statement
    assert "state is not mi or oh" in desks.admin(f"periods change {period} --pin state!=mi,oh")
    contract = desks.purchase(period, "100:state!=mi,oh --starts-on 2040-06-30")
    assert row("state is not mi or oh", "100", "2.00", "0.20", "2040-06-30")(buyer(f"contracts show {contract}"))


def test_each_side_chooses_the_other(desks):
    buyer, publisher, period = desks.buyer, desks.publisher, desks.period()
    herald = desks.market.publisher("Herald")
    herald.declare(period, (MICHIGAN | {"site": "herald.example"}, 5_000, 2))
    assert row(herald.id, "Herald", "herald.example")(buyer("publishers"))

    def quoted(flags=""):
        return [share["name"] for share in buyer(f"quote {period} state=mi {flags} --json")["publishers"]]

    campaign = buyer(f"campaigns create Local --only-publisher {herald.id} --json")["id"]
    assert quoted(f"--campaign {campaign}") == ["Herald"] and herald.id in buyer("campaigns list")
    buyer(f"campaigns change {campaign} --except-publisher {herald.id}")
    buyer(f"campaigns change {campaign} --name Renamed")
    assert quoted(f"--campaign {campaign}") == ["Gazette"]
    buyer(f"campaigns change {campaign} --except-publisher none")
    assert quoted(f"--campaign {campaign}") == ["Gazette", "Herald"]
    assert "--only-publisher: " in buyer(f"campaigns change {campaign} --only-publisher Herald", status=1)

    publisher("blocks add --domain https://www.Bets.example/x --domain loans.example --category IAB7")
    publisher("blocks approval --required")
    publisher(f"blocks add --advertiser {desks.spoke.id}")
    assert quoted() == ["Herald"]
    assert publisher(f"blocks remove --advertiser {desks.spoke.id} --domain Loans.example --json") == {
        "advertisers": [],
        "domains": ["bets.example"],
        "categories": ["IAB7"],
        "require_approval": True,
    }
    assert not publisher("blocks approval --not-required --json")["require_approval"]
    assert "--domain: is not a domain" in publisher("blocks add --domain 'a b'", status=1)
    assert "[forbidden]" in buyer("blocks show", status=1)
    with pytest.raises(InvalidInput, match="is not among the blocks"):
        publisher("blocks remove --category IAB8")
    with pytest.raises(typer.BadParameter):
        publisher("blocks add")


def test_a_buyer_sees_why_its_creative_was_rejected(desks):
    buyer, publisher, add = desks.buyer, desks.publisher, f"creatives add {desks.campaign} {CREATIVE}"
    desks.purchase(desks.period(mode="continuous"))
    publisher("blocks approval --required")
    creative = buyer(f"{add} --starts-on 2040-06-25 --json")["id"]
    assert row("from 2040-06-25", "Gazette: pending")(buyer(f"creatives list {desks.campaign}"))
    assert creative in publisher("creatives review --status pending")
    publisher(f"creatives reject {creative} --reason '[red]Loud\x1b[2J'")
    assert "Gazette: rejected ([red]Loud\\x1b[2J)" in buyer(f"creatives list {desks.campaign}")
    assert publisher("creatives review --status pending") == "There are none.\n"
    assert "--reason: " in publisher(f"creatives reject {creative} --reason ''", status=1)
    assert "--ends-on: " in buyer(f"{add} --starts-on 2040-06-25 --ends-on 2040-06-24", status=1)


def test_aliases_and_labels_are_added_and_removed_one_by_one(desks, tmp_path):
    admin, publisher, period = desks.admin, desks.publisher, desks.market.period(JUNE, mode="continuous")
    publisher(f"inventory declare {period} 1000:geo_id=124,section=sports 2000:geo_id=187,section=news")
    publisher("floors set 2")
    (file := tmp_path / "words.csv").write_text('\ufeffid,label,alias,word\n187,"Korea, Republic of",Sport,sports\n')

    publisher(f"labels add geo_id --name country --file {file}")
    labelled = publisher("labels add Geo_Id 124=Canada")
    assert row("geo_id", "124", "country", "canada")(labelled) and "korea, republic of" in labelled
    admin(f"aliases add --attribute section --file {file}")
    admin("aliases add --attribute section headlines=news")
    aliases = admin("aliases add channel=section")
    assert row("(names)", "channel", "section")(aliases) and row("section", "sport", "sports")(aliases)
    desks.purchase(period, "1000:country=CA,channel=sport")

    assert "[respelling_harms]" in admin("aliases remove --attribute section SPORT", status=1)
    assert "[respelling_harms]" in publisher("labels remove geo_id", status=1)
    kept = {"names": {"channel": "section"}, "values": {"section": {"sport": "sports"}}}
    assert admin("aliases remove --attribute section headlines --json") == kept
    [label] = publisher("labels remove geo_id 187 --json")["labels"]
    assert label == {"attribute": "geo_id", "name": "country", "values": {"124": "canada"}}

    assert "is itself an alias" in admin("aliases add area=channel", status=1)
    assert "[forbidden]" in publisher("aliases add a=b", status=1)
    for user, line, complaint in [
        (admin, "aliases add sport", "must read ALIAS=WORD"),
        (admin, "aliases remove sport", "give its --attribute"),
        (publisher, "labels remove site", "has no labels"),
        (publisher, "labels remove geo_id 5", "has no label"),
        (publisher, f"labels add geo_id --file {__file__}", "Line 1 needs two parts"),
    ]:
        with pytest.raises(InvalidInput, match=complaint):
            user(line)
    assert admin("aliases show --json") == kept


def test_a_publisher_sees_the_values_that_only_arrive_live(desks, set_time):
    set_time(JUNE)
    desks.period()
    desks.gazette.post("/decisions", {"attributes": {"state": "zz"}})
    assert row("state", "zz", "1")(desks.publisher("live-values"))


def test_a_buyer_pauses_and_cancels_on_the_terms_that_it_was_shown(desks, set_time):
    admin, buyer = desks.admin, desks.buyer
    opening = "periods open June --from 2040-06-21 --to 2040-06-30 --mode continuous"
    period = admin(f"{opening} --cancellation-days 7 --cancellation-share 0.25 --json")["id"]
    assert "free until 7 days before a flight, then 25% of" in buyer(f"periods show {period}")
    desks.gazette.declare(period, (MICHIGAN, 1_000_000, 2))
    early, late = desks.purchase(period), desks.purchase(period, "100000:state=mi")
    assert buyer(f"contracts cancel {early} --reason Plans --max-fee 0 --json")["billed"] == "0.00"

    buyer(f"campaigns pause {desks.campaign}")
    assert row(late, period, "active", "yes")(desks.publisher("contracts list"))
    assert row("booked", "yes")(desks.publisher("bookings list"))
    buyer(f"campaigns resume {desks.campaign}")

    set_time(JUNE - timedelta(3))
    assert row("Cancellation fee", "50.00")(buyer(f"contracts show {late}"))
    cancel = f"contracts cancel {late} --reason Plans"
    assert "costs 50.00, which is more than your --max-fee" in buyer(f"{cancel} --max-fee 49", status=1)
    assert "--max-fee: " in buyer(f"{cancel} --max-fee lots", status=1)
    assert "--part: " in admin(f"{cancel} --part at_risk", status=1)
    assert buyer(f"{cancel} --part all --max-fee 50 --json")["billed"] == "50.00"

    assert "[period_has_trade]" in admin(f"periods delete {period}", status=1)
    assert row("Cancellation", "only what is at risk")(admin(f"{opening} --cancellation-days none"))
    assert admin(f"{opening} --firm-only --mode periodic --json")["cancellation_days"] is None
    for flag in ("--cancellation-days soon", "--cancellation-days -1", "--cancellation-share 2"):
        assert f"error: {flag.split()[0]}: " in admin(f"{opening} {flag}", status=1)


def test_a_mistyped_statement_is_a_message_and_no_traceback(desks):
    server = {"EXCHANGE_URL": desks.market.url, "EXCHANGE_API_KEY": desks.spoke.api_key}
    finished = run_exchange("quote", desks.period(), "state=mi,state!=oh", env=os.environ | server)
    assert (finished.returncode, finished.stdout) == (1, "")
    assert re.fullmatch(r"error: .* has both = and != for .*\n", finished.stderr)
