import os
from decimal import Decimal

from tests.support.commands import exchange_json


def test_the_demo_clears_a_market_and_leaves_nothing_behind(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path), "EXCHANGE_DATABASE_URL": "never opened"}
    outcome = exchange_json("demo", cwd=tmp_path, env=environment)

    card = {str(price["targeting"]): price["cpm"] for price in outcome["rate_card"]["prices"]}
    assert len(outcome["offers"]) >= 24
    for offer in outcome["offers"]:
        assert 0 < Decimal(offer["total"]) <= Decimal(offer["budget"])
        assert all(line["cpm"] == card[str(line["targeting"])] for line in offer["lines"])
    assert list(tmp_path.iterdir()) == []
