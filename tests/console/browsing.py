"""A person at a browser. Set EXCHANGE_TEST_SCREENSHOTS to a folder to keep a picture of every page that is checked."""

import os
import re
from pathlib import Path
from typing import ClassVar

_PAGE_FAULTS = """() => {
  const faults = [];
  if (document.documentElement.scrollWidth > innerWidth) faults.push("it scrolls sideways");
  if (document.querySelectorAll("h1").length !== 1) faults.push("it needs one h1");
  for (const chart of document.querySelectorAll(".on-phone"))
    if (chart.checkVisibility() === chart.previousElementSibling.checkVisibility()) faults.push("charts repeat");
  const ids = [...document.querySelectorAll("[id]")].map((element) => element.id);
  if (new Set(ids).size < ids.length) faults.push("ids repeat");
  for (const control of document.querySelectorAll("input:not([type=hidden]), select, textarea"))
    if (!control.labels.length) faults.push(`${control.name} has no label`);
  for (const control of document.querySelectorAll("main button, a"))
    if (!control.textContent.trim() && !control.ariaLabel) faults.push(`${control.outerHTML} has no name`);
  return faults;
}"""
# Chromium logs the status of a page that explains a refusal.
_REFUSED = re.compile(r"Failed to load resource: the server responded with a status of (409|422)")


class Tab:
    DESK: ClassVar = {"width": 1366, "height": 860}
    PHONE: ClassVar = {"width": 375, "height": 740}

    def __init__(self, context, market):
        self.market, self.faults = market, []
        context.set_default_timeout(60_000)
        context.on("request", self._requested)
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", self._logged)

    def _requested(self, request):
        if not request.url.startswith(f"{self.market.url}/"):
            self.faults.append(f"a request to {request.url}")

    def _logged(self, message):
        if message.type in ("error", "warning") and not _REFUSED.match(message.text):
            self.faults.append(message.text)

    def sign_in(self, actor):
        self.page.context.clear_cookies()
        self.page.goto("/")
        self.fill("API key", actor.api_key)
        self.press("Sign in")

    def go(self, entry):
        with self.page.expect_navigation():
            self.page.locator("#menu").get_by_text(entry, exact=True).click()

    def follow(self, text):
        with self.page.expect_navigation():
            self.page.locator("main a", has_text=text).first.click()

    def button(self, text):
        return self.page.locator("main button:visible, #menu button", has_text=text).first

    def press(self, text):
        """Send a form, and say yes if it asks."""
        button = self.button(text)
        asks = button.get_attribute("data-confirm")
        with self.page.expect_navigation():
            button.click()
            if asks:
                self.page.locator("dialog [value=yes]").click()

    def field(self, label, position=0):
        named = self.page.get_by_label(re.compile(f"^{re.escape(label)}"))
        return named.and_(self.page.locator("input, select, textarea")).nth(position)

    def fill(self, label, text, position=0):
        self.field(label, position).fill(text)

    def pick(self, search, position=0):
        """Choose the first suggestion, by keyboard."""
        self.fill("Audience", search, position)
        self.page.locator("[role=option][aria-selected=true]:visible").wait_for()
        self.page.keyboard.press("Enter")

    def fault_at(self, label, position=0):
        fault_id = self.field(label, position).get_attribute("aria-describedby").split()[0]
        return self.page.locator(f"#{fault_id}.fault").inner_text()

    def sees(self, *texts):
        for text in texts:
            self.page.locator("main").get_by_text(text).locator("visible=true").first.wait_for()

    def text(self, selector):
        return [" ".join(text.split()) for text in self.page.locator(selector).all_inner_texts()]

    def stat(self, label):
        return self.page.locator(f".stat:has(dt:text-is('{label}')) dd").inner_text().split("\n")[0]

    def download(self, text):
        with self.page.expect_download() as started:
            self.page.locator("main a", has_text=text).click()
        return Path(started.value.path()).read_text()

    def check(self, name):
        """The page fits a phone and a desk, and a screen reader can name all of its controls."""
        for device, size in ("phone", self.PHONE), ("desk", self.DESK):
            self.page.set_viewport_size(size)
            self.faults += [f"{name} on a {device}: {fault}" for fault in self.page.evaluate(_PAGE_FAULTS)]
            if folder := os.environ.get("EXCHANGE_TEST_SCREENSHOTS"):
                self.page.screenshot(path=f"{folder}/{name}-{device}.png", full_page=True)
