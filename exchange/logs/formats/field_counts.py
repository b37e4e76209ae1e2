"""The number of fields on every line of a block of CSV, at several gigabytes a second.

Each kind of character becomes a bit per byte, as in Langdale and Lemire's "Parsing Gigabytes of JSON
per Second", so that quotes are paired and delimiters counted 64 bytes at a time.
"""

import numpy as np
from numpy.typing import NDArray

from exchange.engine.arrays import Ints

Bits = NDArray[np.uint64]


def field_counts(block: bytes, delimiter: bytes, newline: bytes) -> tuple[Ints, Ints] | None:
    """Where each line starts, and its fields. None if a line end or a quote is out of place, or a field has lines."""
    if b"\0" in block or not block.endswith(newline):
        return None
    text = np.frombuffer(block + b" " * (-len(block) % 64), np.uint8)

    def bits(character: bytes) -> Bits:
        return _packed(text == ord(character)) if character in block else np.zeros(len(text) // 64, np.uint64)

    is_end = text == ord("\n")
    ends, returns, marks = _packed(is_end), bits(b"\r"), bits(delimiter)
    if (_after(returns) != ends).any() if newline == b"\r\n" else returns.any():
        return None
    if b'"' in block:
        quotes = bits(b'"')
        inside = _running_parity(quotes)  # From an opening quote up to, but not with, its closing one.
        borders = marks | ends | returns | quotes
        misplaced = quotes & ((inside & ~_after(borders, first=1)) | (~inside & ~_before(borders)))
        if (misplaced | (ends & inside)).any():
            return None
        marks &= ~inside
    places = np.flatnonzero(is_end)
    word, bit = places >> 6, (places & 63).astype(np.uint64)
    marks_before = np.bitwise_count(marks).cumsum(dtype=np.int64)[word] - np.bitwise_count(marks[word] >> bit)
    return np.concatenate([[0], places[:-1] + 1]), np.diff(marks_before, prepend=0) + 1


def _packed(mask: NDArray[np.bool_]) -> Bits:
    return np.packbits(mask, bitorder="little").view("<u8")


def _after(bits: Bits, first: int = 0) -> Bits:
    """The bytes that follow a marked one."""
    moved: Bits = np.left_shift(bits, np.uint64(1))
    moved[1:] |= bits[:-1] >> 63
    moved[0] |= first
    return moved


def _before(bits: Bits) -> Bits:
    moved: Bits = np.right_shift(bits, np.uint64(1))
    moved[:-1] |= bits[1:] << 63
    return moved


def _running_parity(bits: Bits) -> Bits:
    parity = bits.copy()
    for step in (1, 2, 4, 8, 16, 32):
        parity ^= parity << step
    parity[1:] ^= -np.bitwise_xor.accumulate(parity[:-1] >> 63)
    return parity
