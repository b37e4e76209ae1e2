import pytest

from tests.support.market import NEXT_MONTH
from tests.support.serving import Shop


@pytest.fixture
def shop(market, set_time):
    set_time(NEXT_MONTH)  # So that no hour of the period has gone.
    return Shop(market)
