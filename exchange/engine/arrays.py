"""Array types, and the one way in which arrays are stored."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def joined(parts: Iterable[Ints]) -> Ints:
    """`np.concatenate`, for no parts too."""
    return np.concatenate([np.zeros(0, np.int64), *parts])


def pack(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """A JSON header and named arrays as one compressed NumPy archive, which needs no pickle to open."""
    members: dict[str, Any] = {"header": np.frombuffer(orjson.dumps(header), np.uint8), **arrays}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **members)
    return buffer.getvalue()


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}
    return orjson.loads(arrays.pop("header").tobytes()), arrays
