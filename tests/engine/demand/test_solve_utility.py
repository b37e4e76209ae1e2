import json

import pytest
from typer.testing import CliRunner

from exchange.cli.main import app
from exchange.engine.demand.files import parse_observations
from exchange.errors import InvalidInput
from tests.support.commands import exchange_json

FILE = json.dumps(
    {
        "observations": [
            {"prices": [2, 4, 1], "impressions": [8000, 1000, 10]},
            {"prices": [4, 2, None], "impressions": [2000, 2000, None]},
        ]
    }
)


def test_the_command_answers_with_rho_and_weights():
    answer = exchange_json("solve", "utility", "-", input=FILE)
    assert answer["rho"] == pytest.approx(1 / 3) and answer["identified"] is True
    assert answer["weights"] == pytest.approx([2 / 3, 1 / 3, 0])


def test_people_get_words_and_may_choose_the_papers_method():
    printed = CliRunner().invoke(app, ["solve", "utility", "-", "--method", "grid"], input=FILE).output
    assert "rho 0.33 (measured)" in printed and "10% dearer" in printed and "will not be offered" in printed


@pytest.mark.parametrize(
    "observations, place",
    [
        (3, "observations"),
        ([{"prices": [1]}], "observations[0].impressions"),
        ([{"prices": [1, float("nan")], "impressions": [1, 1]}], "observations[0].prices[1]"),
        ([{"prices": [1], "impressions": ["many"]}], "observations[0].impressions[0]"),
        ([{"prices": [1], "impressions": [1]}] * 1001, "observations"),
    ],
)
def test_a_bad_file_is_refused_by_place(observations, place):
    with pytest.raises(InvalidInput) as refusal:
        parse_observations({"observations": observations})
    assert refusal.value.field == place
