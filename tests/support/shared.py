"""Real data that sits beside the checkout, and is no part of the project."""

import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def unavailable(reason):
    """Skip the test, or fail it where every test must run."""
    if os.environ.get("EXCHANGE_TEST_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        unavailable(f"../shared/{name} is absent")
    return path
