import json
import math

import pytest

from exchange.engine.clearing import files, graph
from exchange.engine.clearing.files import market_json, parse_market
from exchange.errors import InvalidInput
from tests.support.commands import exchange_json, run_exchange
from tests.support.markets import awkward_market, buyer, cleared, lot

MI = {"state": "mi"}


def example():
    return {"goods": [MI], "lots": [lot(100_000, 2, **MI)], "buyers": [buyer("a", 300, MI), buyer("b", 200, MI)]}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("lots", 0, "impressions"), math.nan, "lots[0].impressions: must be a finite number"),
        (("lots", 0, "impressions"), 1e19, "lots[0].impressions: must be at most"),
        (("lots", 0, "impressions"), 1e-300, "lots[0].impressions: must be 0 or at least"),
        (("lots", 0, "floor_cpm"), -1, "lots[0].floor_cpm: must be at least 0"),
        (("lots", 0, "floor"), 1, "lots[0].floor: is not a field"),
        (("lots", 0, "attributes"), {"state": []}, "lots[0].attributes.state: a list needs"),
        (("buyers", 1, "budget"), "5", "buyers[1].budget: must be a finite number"),
        (("buyers", 1, "rho"), 1.01, "buyers[1].rho: must be at most 1"),
        (("buyers", 1, "rho"), -11, "buyers[1].rho: must be at least -10"),
        (("buyers", 1, "max_cpm"), 0, "buyers[1].max_cpm: must be above 0"),
        (("buyers", 1, "id"), "a", "buyers[1].id: 'a' repeats the id of buyers[0]"),
        (("buyers", 0, "items", 0, "weight"), math.inf, "buyers[0].items[0].weight: must be a finite"),
        (("goods",), [MI] * (files.MAX_FILE_GOODS + 1), "goods: has 20,001 entries; the limit is 20,000"),
        (("goods", 0), "mi", "goods[0]: must be an object"),
    ],
)
def test_an_invalid_file_is_refused_with_the_place(path, value, message):
    document = part = example()
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    with pytest.raises(InvalidInput) as refusal:
        parse_market(document)
    assert str(refusal.value).startswith(message)


@pytest.mark.parametrize("limit", ["MAX_DISTINCT_ITEMS", "MAX_MATCHES"])
def test_a_market_too_tangled_to_hold_is_refused(monkeypatch, limit):
    monkeypatch.setattr(graph, limit, 0)
    with pytest.raises(InvalidInput, match="limit"):
        cleared(example())


def test_a_market_survives_being_written_and_read():
    market = parse_market(awkward_market(1, {"caps", "value_lists", "zeros"}))
    assert parse_market(json.loads(json.dumps(market_json(market)))) == market


def test_the_command_prints_the_result_file():
    result = exchange_json("solve", "market", "-", "--method", "ascending", "--step", 0.5, input=json.dumps(example()))
    assert result["prices"] == [5] and result["certificate"]["method"] == "ascending"


def test_the_command_prints_a_table_for_people():
    printed = run_exchange("solve", "market", "-", input=json.dumps(example())).stdout
    assert all(text in printed for text in ("state = mi", "5.0000", "scarcity", "Certified"))


def test_the_command_names_the_place_of_a_nan():
    finished = run_exchange("solve", "market", "-", "--json", input=json.dumps(example()).replace("300", "NaN"))
    assert (finished.returncode, finished.stdout) == (1, "")
    assert "buyers[0].budget" in finished.stderr
