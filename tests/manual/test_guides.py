"""Each guide's commands run, in a market that is ready for them."""

import gzip
import re
from datetime import UTC, datetime, timedelta

import pytest
from openpyxl import Workbook

from tests.support.manual import ROOT, run_page
from tests.support.market import NEXT_MONTH

pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

MICHIGAN = {"state": "mi"}
OHIO = {"state": "oh"}


def run_guide(market, actor, name, folder, **variables):
    with market.running_jobs():
        run_page(f"docs/guides/{name}.md", folder, EXCHANGE_URL=market.url, EXCHANGE_API_KEY=actor.api_key, **variables)


def offered(market, publisher, buyer, period):
    publisher.declare(period, (MICHIGAN, 100_000, 2))
    buyer.demand(period, (MICHIGAN, 50_000))
    market.clear(period)
    return buyer.last_offer()["id"]


def test_the_admins_guide(market, tmp_path):
    period, buyer = market.period(), market.advertiser()
    offered(market, market.publisher(), buyer, period)
    contract = buyer.accept()["id"]
    buyer.demand(period, (MICHIGAN, 125_000))
    run_guide(market, market.admin, "admins", tmp_path, PERIOD=period, CONTRACT=contract)
    assert (tmp_path / "statement.csv").read_text().count(contract) == 4


def test_the_publishers_guide(market, tmp_path):
    today = datetime.now(UTC).date()
    running, publisher, buyer = market.period(today), market.publisher(), market.advertiser()
    offered(market, publisher, buyer, running)
    buyer.accept()
    rows = [f"{today - timedelta(ago)},{row}\n" for ago in range(1, 29) for row in ("MI,high,900", "OH,low,4000")]
    (tmp_path / "report.csv").write_text("date,region,income,impressions\n" + "".join(rows))
    variables = {"RUNNING": running, "BOOKING": publisher.list("/bookings")[0]["id"], "TODAY": str(today)}
    run_guide(market, publisher, "publishers", tmp_path, PERIOD=market.period(), **variables)
    assert publisher.list("/bookings")[0]["delivered"] == 1_200


def test_the_advertisers_guide(market, tmp_path):
    period, continuous = market.period(), market.period(NEXT_MONTH + timedelta(10), mode="continuous")
    publisher, buyer = market.publisher(), market.advertiser()
    for each in (period, continuous):
        publisher.declare(each, (MICHIGAN, 100_000, 2), (OHIO, 300_000, 2))
    offer = offered(market, publisher, buyer, market.period(NEXT_MONTH + timedelta(20)))
    sale = publisher.post(f"/periods/{period}/contingent-sales")["id"]
    variables = {"FIRST_DAY": str(NEXT_MONTH + timedelta(8)), "LAST_DAY": str(NEXT_MONTH + timedelta(11)), "SALE": sale}
    run_guide(market, buyer, "advertisers", tmp_path, PERIOD=period, CONTINUOUS=continuous, OFFER=offer, **variables)
    assert [contract["total"] for contract in buyer.list("/contracts")] == ["100.00", "40.00"]


def test_the_commands_of_the_reference_pages(market, tmp_path):
    rows = [("date", "geo", "device", "impressions"), ("2026-03-01", "Michigan", "phone", 7)]
    workbook = Workbook()
    for row in rows:
        workbook.active.append(row)
    workbook.save(tmp_path / "report.xlsx")
    (tmp_path / "logs").mkdir()
    for name in ("log.gz", "logs/1.gz"):
        (tmp_path / name).write_bytes(gzip.compress("".join(",".join(map(str, row)) + "\n" for row in rows).encode()))
    buyer = market.advertiser()
    campaign = buyer.campaign()
    keys = {"ADVERTISER_KEY": buyer.api_key, "PUBLISHER_KEY": market.publisher().api_key}

    for page in ("logs.md", "serving.md", "methods/elicitation.md"):
        run_page(f"docs/{page}", tmp_path, EXCHANGE_URL=market.url, CAMPAIGN=campaign, **keys)
    assert (tmp_path / "march.counts").exists()
    assert len(buyer.list(f"/campaigns/{campaign}/creatives")) == 1


def test_the_clients_example(market, monkeypatch, capsys):
    buyer = market.advertiser()
    offered(market, market.publisher(), buyer, market.period())
    monkeypatch.setenv("EXCHANGE_URL", market.url)
    monkeypatch.setenv("EXCHANGE_API_KEY", buyer.api_key)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/client.md").read_text(), re.DOTALL)[1])
    assert capsys.readouterr().out == "100.00\n"
