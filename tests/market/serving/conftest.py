import pytest

from tests.support.serving import Shop


@pytest.fixture
def shop(market):
    return Shop(market)
