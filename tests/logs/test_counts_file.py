import gzip
import random

import numpy as np
import orjson
import pytest

from exchange.engine.arrays import pack, unpack
from exchange.errors import InvalidInput
from exchange.logs.formats.containers import COUNTS_MAGIC
from exchange.logs.formats.counts_file import cells_bytes, cells_from_bytes, counts_file_bytes
from tests.support import logs

TEXT = "time,site,tags,cpm\n2026-03-01T10:01:00Z,a,x|y,2\n2026-03-02T11:01:00Z,b,,\n2026-03-02T11:31:00Z,b,x,3\n"


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    return logs.read(tmp_path_factory.mktemp("log"), TEXT, time_zone="Asia/Tokyo")


def test_stored_cells_come_back_the_same(counted):
    cells = cells_from_bytes(cells_bytes(counted.cells))
    assert (list(cells.profiles), cells.time_zone) == (list(counted.cells.profiles), "Asia/Tokyo")
    for name, value in vars(cells).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(value, getattr(counted.cells, name), strict=True)


@pytest.mark.parametrize("text", [TEXT, "site\na\n", "date,impressions\n2026-03-01,4\n", "time,site\n"])
def test_a_counts_file_reads_like_the_log(read, text):
    counted = read(text)
    again = read(gzip.compress(counts_file_bytes(counted)))
    assert again.summary == counted.summary.model_copy(update={"format": "counts"})
    assert logs.cell_counts(again.cells) == logs.cell_counts(counted.cells)


def terms(*listed):
    return np.frombuffer(orjson.dumps(listed), np.uint8)


@pytest.mark.parametrize(
    "change",
    [
        {"impressions": np.array([1, -1, 1.0])},
        {"revenue": np.array([1, np.nan, 1.0])},
        {"priced_impressions": np.array([9, 9, 9.0])},
        {"profile": np.array([0, 1, 7])},
        {"profile": np.array([0, 1])},
        {"profile": np.array([0.0, 1, 2])},
        {"day": np.array(["2026-03-01", "NaT", "2026-03-01"], "datetime64[D]")},
        {"slot_start": np.array([1, 2, 3])},
        {"term_columns": np.array([0, 2, 3, 1, 1, 99], np.int32)},
        {"term_row_starts": np.array([0, 5, 2, 6], np.int32)},
        {"terms": terms(["site", ["A"]], ["site", ["b"]], ["x", ["true"]], ["y", ["true"]])},
        {"terms": terms(["site", ["a"]], ["site", ["b"]], ["site", ["c"]], ["y", ["true"]])},
        {"terms": terms([1, [2]], None)},
        {"version": 2},
        {"time_zone": "Mars/Base"},
        {"time_zone": 5},
        {"summary": {"rows": "many"}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_false_counts_file_is_refused(read, counted, change):
    header, arrays = unpack(counts_file_bytes(counted).removeprefix(COUNTS_MAGIC))
    (header if change.keys() <= header.keys() else arrays).update(change)
    with pytest.raises(InvalidInput):
        read(COUNTS_MAGIC + pack(header, arrays))


def test_a_damaged_counts_file_is_refused_or_unharmed(read, counted):
    data, draw = counts_file_bytes(counted), random.Random(0)
    for _ in range(150):
        at = draw.randrange(len(COUNTS_MAGIC), len(data))
        try:
            again = read(data[:at] + draw.choice([b"", bytes([draw.randrange(256)]) + data[at + 1 :]]))
        except InvalidInput:
            continue
        assert logs.cell_counts(again.cells) == logs.cell_counts(counted.cells)
