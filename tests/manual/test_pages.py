"""The manual keeps up with the product."""

import re

from exchange.app import create_app, create_exchange
from exchange.infra.settings import Settings
from tests.support.manual import ROOT

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def without_names(text):
    return re.sub(r"\{\w+\}", "{}", text).replace("/v1/", "/")


def test_every_route_and_setting_is_in_the_manual(tmp_path):
    manual = without_names("\n".join(page.read_text() for page in PAGES))
    paths = create_app(create_exchange(Settings(data_dir=tmp_path))).openapi()["paths"]
    names = [*map(without_names, paths), *(f"EXCHANGE_{name.upper()}" for name in Settings.model_fields)]
    assert [name for name in names if not re.search(rf"[ `]{re.escape(name)}[`?]", manual)] == []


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
