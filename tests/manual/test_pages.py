"""The manual keeps up with the product."""

import re
import tomllib
from typing import get_args

import pytest
import typer

from exchange.app import create_app, create_exchange
from exchange.cli.main import app
from exchange.errors import Code
from exchange.infra.settings import Settings
from exchange.market.events.schemas import EventKind
from tests.support.manual import ROOT

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def without_names(text):
    return re.sub(r"\{\w+\}", "{}", text).replace("/v1/", "/")


def test_every_route_and_setting_is_in_the_manual(tmp_path):
    manual = without_names("\n".join(page.read_text() for page in PAGES))
    paths = create_app(create_exchange(Settings(data_dir=tmp_path))).openapi()["paths"]
    names = [*map(without_names, paths), *(f"EXCHANGE_{name.upper()}" for name in Settings.model_fields)]
    assert [name for name in names if not re.search(rf"[ `]{re.escape(name)}[`?]", manual)] == []


def test_every_command_and_flag_in_the_manual_exists():
    root, unknown, seen = typer.main.get_command(app), [], []
    for page in PAGES:
        for line in re.findall(r"\bexchange ([a-z][^`#\n]*)", commands_of(page)):
            command, words = root, re.split(r" [|&>]", line)[0].split()
            while words and hasattr(command, "commands") and "|" not in words[0]:
                command = command.commands.get(words.pop(0))
            flags = {flag for each in getattr(command, "params", ()) for flag in each.opts + each.secondary_opts}
            seen.append(line)
            if command is None or set(re.findall(r"--[a-z-]+", " ".join(words))) - flags:
                unknown.append(f"{page.name}: exchange {line}")
    assert unknown == []
    assert {"serve", "restore 2027-03-01.zip", "bookings list --at-risk"} <= set(seen)


def commands_of(page):
    """A page's code, one piece a line: its fenced blocks with continued lines joined, and its inline spans."""
    parts = page.read_text().replace("\\\n", " ").split("```")
    return "\n".join([*parts[1::2], *(span for prose in parts[::2] for span in re.findall(r"`[^`\n]+`", prose))])


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE) if anchor and file.exists() else []
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not file.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert broken == []


@pytest.mark.parametrize(("section", "column", "names"), [("Errors", 2, Code), ("Events", 1, EventKind)])
def test_the_api_page_lists_every_error_code_and_event_kind_and_no_other(section, column, names):
    text = (ROOT / "docs/api.md").read_text().split(f"\n## {section}\n")[1].split("\n## ")[0]
    cells = [row.split("|")[column] for row in text.splitlines() if row.startswith("|")]
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == set(get_args(names))


def test_the_map_of_the_market_has_its_folders_in_the_order_that_imports_keep():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    (layers,) = [contract["layers"] for contract in contracts if contract.get("containers") == ["exchange.market"]]
    assert re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE) == layers[::-1]
