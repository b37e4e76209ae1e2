import os
import shutil

import pytest

from tests.console.browsing import Tab
from tests.support.shared import unavailable

# Without these, Chromium keeps trying to reach its maker's hosts. Playwright adds --no-sandbox, which root needs.
QUIET = """--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update
    --disable-sync"""


@pytest.fixture(scope="module")
def browser():
    """For one module at a time, since Playwright's event loop would get in the way of other tests that run one."""
    if not (program := os.environ.get("EXCHANGE_TEST_BROWSER") or shutil.which("chromium")):
        unavailable("no chromium on PATH, and EXCHANGE_TEST_BROWSER is not set")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=QUIET.split())
        yield launched
        launched.close()


@pytest.fixture
def tab(browser, market):
    """A fresh browser window, which must end with no error, policy violation or request to another origin."""
    with browser.new_context(base_url=market.url, viewport=Tab.DESK) as context:
        opened = Tab(context, market)
        yield opened
        assert opened.faults == []
