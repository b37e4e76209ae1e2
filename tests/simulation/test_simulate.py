import json
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from exchange.cli.main import app
from exchange.errors import InvalidInput
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions
from exchange.simulation import trial
from exchange.simulation.publishers import generated_publishers, publishers_in_log
from exchange.simulation.world import make_world


@pytest.fixture
def log(tmp_path):
    rows = [
        f"2026-03-{day:02},{site},{device},{size},{size * cpm / 1000}"
        for day in range(2, 16)
        for site, cpm in [("a", 2), ("b", 5)]
        for device, size in [("phone", 90_000), ("tablet", 10_000)]
    ]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["date,site,device,impressions,revenue", *rows]))
    return path


def simulate(*arguments):
    small = ["--markets", 1, "--periods", 2, "--advertisers", 8]
    return CliRunner().invoke(app, ["simulate", *map(str, [*small, *arguments])], catch_exceptions=False).stdout


def test_a_study_of_a_log_is_repeatable_and_reports_in_json_tables_and_plots(log, tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "misreport_gains", lambda *_: (0.0, 0.0))  # Hundreds of clearings; tested apart.
    arguments = "--log", log, "--publisher-attribute", "site"
    study = json.loads(simulate(*arguments, "--json", "--plots", tmp_path / "plots"))
    welfare = {seller: row["welfare"]["mean"] for seller, row in study["trade"].items()}
    assert welfare["ideal"] == pytest.approx(1, abs=1e-3)
    assert 0 < welfare["exchange"] < 1 and 0 < welfare["best_fixed_card"] < 1
    cards = study["own_floor_cards"] + study["mean_floor_cards"]
    assert welfare["best_fixed_card"] == max(card["welfare"]["mean"] for card in cards)
    assert study["periods"][0]["rho_error_exact_ces"]["high"] < 1e-3
    assert study["periods_without_what_if"][0]["identified"]["high"] < study["periods"][0]["identified"]["low"]
    charts = [ElementTree.parse(path).getroot() for path in (tmp_path / "plots").iterdir()]
    assert len({chart.get("aria-label") for chart in charts}) == 7
    (line,) = (line for line in simulate(*arguments).splitlines() if "Best fixed card" in line)
    assert f"{welfare['best_fixed_card']:.1%}" in line


def test_each_value_of_an_attribute_becomes_a_publisher_with_half_its_spot_price_as_floor(log):
    cells = count_log(log, LogOptions()).cells
    publishers = publishers_in_log(cells, "Site")
    assert [(publisher.name, publisher.floor_cpm) for publisher in publishers] == [("a", 1), ("b", 2.5)]
    assert all(500_000 < publisher.guaranteed.sum() <= 700_000 for publisher in publishers)
    with pytest.raises(InvalidInput, match="it has device, site"):
        publishers_in_log(cells, "domain")


def test_a_log_without_goods_to_choose_between_is_refused(tmp_path):
    path = tmp_path / "plain.csv"
    path.write_text("date,site,impressions\n2026-03-02,a,50000\n2026-03-03,a,50000\n")
    with pytest.raises(InvalidInput, match="needs 3 goods"):
        simulate("--log", path)


def test_flags_for_a_log_need_a_log():
    with pytest.raises(InvalidInput, match="--log"):
        simulate("--attributes", "site")


def test_generated_lots_add_up_to_the_forecast_and_budgets_to_twice_their_floors():
    rng = np.random.default_rng(1)
    publishers = generated_publishers(rng)
    world = make_world(rng, publishers, 8, "narrow")
    assert world.stock.sum() == sum(publisher.guaranteed.sum() for publisher in publishers)
    assert world.budgets.sum() == pytest.approx(2 * world.stock @ world.floors / 1000)


@pytest.mark.parametrize("quantities", [0, 1])
def test_a_market_of_one_buyer_reports_only_what_it_has(log, tmp_path, quantities):
    arguments = "--log", log, "--advertisers", 1, "--quantities", quantities, "--mode", "continuous"
    printed = simulate(*arguments, "--plots", tmp_path / "plots")
    assert "misreporting" not in printed and "nan" not in printed and printed.endswith("No check failed.\n")
    assert len(list((tmp_path / "plots").iterdir())) == (4 if quantities else 6)
