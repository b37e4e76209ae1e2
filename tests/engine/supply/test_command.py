import json

import pytest
from typer.testing import CliRunner

from exchange.cli.main import app
from exchange.errors import InvalidInput
from tests.support.commands import exchange_json

WEEK = ["--from", "2026-03-01", "--to", "2026-03-07"]


@pytest.fixture
def log(tmp_path):
    profiles = ["mi,ios,1000", "oh,ios,200", "ca,android,30"]
    rows = [f"2026-02-{day:02},{profile}" for day in range(1, 29) for profile in profiles]
    (tmp_path / "log.csv").write_text("\n".join(["date,state,os,impressions", *rows]))
    return tmp_path / "log.csv"


def goods_file(log, goods):
    log.with_name("goods.json").write_text(json.dumps(goods))
    return ["--goods", str(log.with_name("goods.json"))]


def test_the_command_gives_the_lots_that_the_goods_need(log):
    goods = goods_file(log, [{"state": ["MI", "OH"]}, {"state": "tx"}])
    result = exchange_json("logs", "forecast", log, *WEEK, *goods, "--confidence", 0.5)
    assert result["lots"] == [
        {"attributes": attributes, "impressions": size, "expected_impressions": size, "floor_cpm": "0.00"}
        for attributes, size in [({"os": "ios", "state": ["mi", "oh"]}, 8400), ({"os": "android", "state": "ca"}, 210)]
    ]
    assert result["days"][6] == {"day": "2026-03-07", "low": 1230, "expected": 1230, "high": 1230}
    assert result["warnings"] == ["Nothing in the log matches 1 of the goods, such as state = tx."]


def test_without_goods_the_table_tells_common_values_apart(log):
    output = CliRunner().invoke(app, ["logs", "forecast", str(log), *WEEK], catch_exceptions=False).output
    assert "os = ios, state = oh" in output
    assert "of 8,610 expected impressions" in output


@pytest.mark.parametrize(("goods", "place"), [({"state": "mi"}, "goods: must be a list"), ([{}, 3], r"goods\[1\]")])
def test_a_bad_goods_file_is_refused_with_the_place(log, goods, place):
    with pytest.raises(InvalidInput, match=place):
        CliRunner().invoke(app, ["logs", "forecast", str(log), *WEEK, *goods_file(log, goods)], catch_exceptions=False)
