"""Real data and independent tools that sit beside the checkout, and are no part of the project."""

import importlib.util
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


def shared_tool(name):
    """Import `../shared/tools/NAME.py`."""
    spec = importlib.util.spec_from_file_location(name, shared_file(f"tools/{name}.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
