"""Rules that have one home stay in it."""

import re
from collections import Counter

from tests.support.manual import ROOT

SOURCE = {path.relative_to(ROOT).as_posix(): path.read_text() for path in (ROOT / "exchange").rglob("*.py")}


def test_no_limit_is_defined_twice():
    defined = Counter(name for text in SOURCE.values() for name in re.findall(r"^(MAX_\w+) = ", text, re.MULTILINE))
    assert defined["MAX_CPM"] == 1
    assert [name for name, times in defined.items() if times > 1] == []
