"""Rules that have one home stay in it."""

import re
from collections import Counter

from tests.support.manual import ROOT

SOURCE = {path.relative_to(ROOT).as_posix(): path.read_text() for path in (ROOT / "exchange").rglob("*.py")}


def test_no_limit_is_defined_twice():
    defined = Counter(name for text in SOURCE.values() for name in re.findall(r"^(MAX_\w+) = ", text, re.MULTILINE))
    assert defined["MAX_CPM"] == 1
    assert [name for name, times in defined.items() if times > 1] == []


def test_tables_and_schemas_import_no_service():
    """Any folder of the market may read them, so they must not be a way round its layers."""
    imports = {
        (name, module)
        for name, text in SOURCE.items()
        if name.startswith("exchange/market/") and name.endswith(("/tables.py", "/schemas.py"))
        for module in re.findall(r"^from (exchange\.market\S*) import", text, re.MULTILINE)
    }
    assert len(imports) > 10
    assert [(name, module) for name, module in imports if not module.endswith((".tables", ".schemas"))] == []
