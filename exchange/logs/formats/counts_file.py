"""Cells as bytes: how the server keeps them, and the counts file that a publisher uploads in place of raw logs."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from exchange.engine.arrays import pack, unpack
from exchange.engine.supply.cells import SLOT_SECONDS, Cells
from exchange.engine.supply.merge import merge_cells
from exchange.engine.supply.zones import DAY_SECONDS, zone_named
from exchange.engine.targeting.statements import MAX_TERMS, MAX_TEXT_LENGTH, fold
from exchange.engine.targeting.table import StatementTable
from exchange.errors import InvalidInput
from exchange.limits import MAX_CPM, MAX_FILE_NUMBER
from exchange.logs import limits
from exchange.logs.counted import CountedLog, cell_figures
from exchange.logs.formats.containers import COUNTS_MAGIC
from exchange.logs.options import LogOptions
from exchange.logs.spellings import END_SECOND, FIRST_SECOND
from exchange.logs.summary import LogSummary

VERSION = 1

_ARRAYS = {
    "profile": "int64",
    "day": "datetime64[D]",
    "impressions": "float64",
    "priced_impressions": "float64",
    "revenue": "float64",
    "slot_start": "int64",
    "slot_impressions": "float64",
    "spot_cpm": "float64",
    "spot_impressions": "float64",
}
_MAX_SUMMARY_BYTES = 1 << 20


def cells_bytes(cells: Cells) -> bytes:
    return _packed(cells, {})


def cells_from_bytes(data: bytes) -> Cells:
    """Read what `cells_bytes` wrote. Uploads go through `read_counts_file`, which trusts nothing."""
    return _cells(*_unpacked(data))


def counts_file_bytes(counted: CountedLog) -> bytes:
    # Bad rows are raw text, and the point of the file is that none leaves the publisher.
    rejected = [row.model_copy(update={"value": None}) for row in counted.summary.rejected]
    summary = counted.summary.model_copy(update={"rejected": rejected, "attributes": {}})
    return _packed(counted.cells, {"summary": summary.model_dump(mode="json")})


def read_counts_file(path: Path, options: LogOptions) -> CountedLog:
    if path.stat().st_size > limits.MAX_COUNTS_BYTES:
        raise InvalidInput(f"a counts file may have {limits.MAX_COUNTS_BYTES:,} bytes")
    data = path.read_bytes()
    try:
        _check_archive(data)
        header, arrays = _unpacked(data)
        cells = _cells(header, arrays)
        _check_profiles(cells.profiles)
        _check_cells(cells, arrays)
        if len(cells.day):  # Repeated profiles and cells are added up, and unused terms dropped.
            cells = merge_cells([cells])
        summary = LogSummary.model_validate(header["summary"] | cell_figures(cells) | {"format": "counts"})
        _require(len(summary.model_dump_json(exclude={"attributes"})) <= _MAX_SUMMARY_BYTES, "its summary is too long")
        _require((summary.first_time is None) == (summary.last_time is None), "its times are incomplete")
    except InvalidInput:
        raise
    except ValidationError:
        raise InvalidInput("the counts file is damaged: its summary is not valid") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError):
        raise InvalidInput("the counts file is damaged or cut short; make it again") from None
    if options.model_dump(exclude_defaults=True, exclude={"allow_overlap", "max_rejected_share"}):
        warning = "A counts file is already counted, so the reading options were not applied to it."
        summary = summary.model_copy(update={"warnings": [*summary.warnings, warning]})
    return CountedLog(cells, summary)


def _packed(cells: Cells, header: dict[str, Any]) -> bytes:
    arrays = {name: np.asarray(getattr(cells, name), dtype) for name, dtype in _ARRAYS.items()}
    header = {"version": VERSION, "time_zone": cells.time_zone, **header}
    return COUNTS_MAGIC + pack(header, cells.profiles.to_arrays() | arrays)


def _unpacked(data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    header, arrays = unpack(data.removeprefix(COUNTS_MAGIC))
    if header["version"] != VERSION:
        raise InvalidInput(f"the counts file is not of version {VERSION}; make it with the exchange's own release")
    return header, arrays


def _cells(header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Cells:
    return Cells(StatementTable.from_arrays(arrays), header["time_zone"], **{name: arrays[name] for name in _ARRAYS})


def _check_archive(data: bytes) -> None:
    """An array's header sets the memory that NumPy asks for, whatever the size of the file."""
    with zipfile.ZipFile(io.BytesIO(data.removeprefix(COUNTS_MAGIC))) as archive:
        members = archive.infolist()
        _require(len(members) <= 2 * len(_ARRAYS), "it has too many parts")
        _require(sum(info.file_size for info in members) <= limits.MAX_COUNTS_BYTES, "it expands too far")
        for info in members:
            with archive.open(info) as member:
                _require(np.lib.format.read_magic(member) == (1, 0), "an array has an unknown format")
                shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            _require(len(shape) == 1 and 0 <= shape[0] * dtype.itemsize <= info.file_size, "an array has a false size")
            expected = {"term_columns": "i", "term_row_starts": "i", "terms": "u", "header": "u"}.get(
                info.filename[:-4]
            )
            _require(expected in (None, dtype.kind) and dtype.itemsize > 0, "an array has the wrong type")
            _require(expected != "u" or shape[0] <= limits.MAX_JSON_DOCUMENT_BYTES, "it has too many values")


def _check_profiles(profiles: StatementTable) -> None:
    _require(profiles.lists_no_alternatives, "a value is repeated")
    matrix, facts = profiles.matrix, profiles.facts
    matrix.check_format(full_check=True)
    _require(len(profiles) <= limits.MAX_CELLS and matrix.nnz <= limits.MAX_PROFILE_TERMS, "it has too many profiles")
    _require(np.diff(matrix.indptr).max(initial=0) <= MAX_TERMS, "a profile has too many attributes")
    _require(len(facts) <= limits.MAX_ATTRIBUTES * limits.MAX_DISTINCT_VALUES, "it has too many values")
    _require(len(set(facts)) == len(facts), "a value is repeated")
    for word in {word for fact in facts for word in fact}:
        is_word = isinstance(word, str) and 0 < len(word) <= MAX_TEXT_LENGTH and "\0" not in word
        _require(is_word and fold(word) == word, "a name or value is not in its folded form")
    attribute = np.unique([name for name, _ in facts], return_inverse=True)[1].astype(np.int32)
    by_attribute = type(matrix)(
        (matrix.data.copy(), attribute[matrix.indices], matrix.indptr.copy()), shape=matrix.shape
    )
    by_attribute.sum_duplicates()
    _require(by_attribute.nnz == matrix.nnz, "a profile has two values of one attribute")


def _check_cells(cells: Cells, arrays: dict[str, NDArray[Any]]) -> None:
    for name, dtype in _ARRAYS.items():
        _require(arrays[name].dtype == dtype, f"{name} has the wrong type")
        if dtype == "float64":
            _require(((arrays[name] >= 0) & (arrays[name] <= MAX_FILE_NUMBER)).all(), f"{name} is out of range")
    per_cell = (cells.profile, cells.day, cells.impressions, cells.priced_impressions, cells.revenue)
    _require(
        len({len(array) for array in per_cell}) == 1 and len(cells.day) <= limits.MAX_CELLS, "its cells are uneven"
    )
    _require(len(cells.slot_start) == len(cells.slot_impressions), "its times are uneven")
    _require(len(cells.spot_cpm) == len(cells.spot_impressions), "its prices are uneven")
    _require(((cells.profile >= 0) & (cells.profile < len(cells.profiles))).all(), "a cell has no profile")
    is_undated = np.isnat(cells.day).all()
    first, end = FIRST_SECOND - DAY_SECONDS, END_SECOND + DAY_SECONDS
    days = cells.day.astype(np.int64)
    _require(
        is_undated or ((days >= first // DAY_SECONDS) & (days <= end // DAY_SECONDS)).all(), "a day is out of range"
    )
    slots = cells.slot_start
    _require(((slots >= first) & (slots <= end) & (slots % SLOT_SECONDS == 0)).all(), "a time is out of range")
    _require(not (is_undated and len(slots)) and (cells.spot_cpm <= MAX_CPM).all(), "a time or price is false")
    slack = 1 + 1e-9
    _require((cells.priced_impressions <= cells.impressions * slack).all(), "more is priced than was counted")
    total = cells.impressions.sum() * slack
    _require(max(cells.slot_impressions.sum(), cells.spot_impressions.sum()) <= total, "its totals disagree")
    if cells.time_zone is not None:
        zone_named(cells.time_zone)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise InvalidInput(f"the counts file is damaged: {fault}")
