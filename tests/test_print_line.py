import sys
from types import SimpleNamespace

from exchange.cli.output import print_line


def test_a_line_is_one_write_so_that_no_log_record_can_split_it(monkeypatch):
    writes = []
    monkeypatch.setattr(sys, "stdout", SimpleNamespace(write=writes.append, flush=lambda: None))
    print_line("Serving on http://127.0.0.1:8000")
    assert writes == ["Serving on http://127.0.0.1:8000\n"]
