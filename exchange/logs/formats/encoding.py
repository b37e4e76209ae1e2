"""Text in any encoding, as a UTF-8 file. Bytes that are not text become NUL, which makes their row a bad one."""

import codecs
import re
from pathlib import Path

from exchange.errors import InvalidInput
from exchange.logs.limits import MAX_LINE_BYTES
from exchange.logs.table import Notes, example

_BLOCK_BYTES = 128 << 10
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ"
_WESTERN_SIGNS = "\xa0’‘“”–—«»·•…®™©°×€´ºª"
# Other code pages read as Windows-1252 give runs of accents, or odd signs against letters.
_NOT_WESTERN = re.compile(
    f"[{_WESTERN_LETTERS}ðþýÿ]{{4}}|\ufffd"
    f"|[^\\x00-\\x7f{_WESTERN_LETTERS}{_WESTERN_SIGNS}¿¡][A-Za-z{_WESTERN_LETTERS}]"
    f"|[A-Za-z{_WESTERN_LETTERS}][^\\x00-\\x7f{_WESTERN_LETTERS}{_WESTERN_SIGNS}]"
)
_TO_NUL = "exchange.nul"
codecs.register_error(_TO_NUL, lambda error: ("\0", getattr(error, "end", 0)))


def as_utf8(path: Path, declared: str | None, folder: Path, notes: Notes) -> Path:
    """`path` itself if it is clean UTF-8, or else a copy in `folder`."""
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = _marked_encoding(head)
    if encoding is None and declared and declared.startswith(("utf-16", "utf-32")) and b"\0" in head:
        encoding = declared if declared.endswith("e") else f"{declared}-le"
    if encoding is None:
        if len(re.findall(rb"[\x00\x02-\x08\x0e-\x19]", head)) > max(8, len(head) // 25):
            raise InvalidInput("the file is not a log: it is neither text, Parquet, xlsx, gzip nor zip")
        encoding = _unmarked_encoding(path, declared, notes)
    notes.dialect["encoding"] = (encoding or "utf-8").removesuffix("-sig")
    if encoding is None:
        return path
    copy = folder / "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)(_TO_NUL)
    with path.open("rb") as file, copy.open("wb") as output:
        while block := file.read(_BLOCK_BYTES):
            # Files that were joined end to end have a byte-order mark at each seam.
            output.write(decoder.decode(block).replace("\ufeff", "").encode())
        output.write(decoder.decode(b"", final=True).encode())
    return copy


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unmarked_encoding(path: Path, declared: str | None, notes: Notes) -> str | None:
    """None for valid UTF-8, which no code page resembles by chance, so that it wins over a saved option."""
    wide_characters = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            if block.isascii():
                continue
            block += file.readline(MAX_LINE_BYTES)
            try:
                wide_characters += len(block) - len(block.decode())
            except UnicodeDecodeError:
                if declared and not declared.startswith(("utf-16", "utf-32")):
                    return declared
                text = block.decode(errors="replace")
                invalid = text.count("\ufffd")
                wide_characters += len(text) - len(text.encode("ascii", "ignore")) - invalid
                return "utf-8" if wide_characters >= invalid else _western(block, notes)
    return declared if declared and declared.startswith(("iso2022", "hz")) else None


def _western(block: bytes, notes: Notes) -> str:
    text = block.decode("cp1252", errors="replace")
    odd = _NOT_WESTERN.search(text)
    found = odd or re.search(r"[^\x00-\x7f]", text)
    at = found.start() if found else 0
    word = re.split(r'[\s,;|^"]', text[max(0, at - 20) : at])[-1] + re.split(r'[\r\n\t,;|^"]', text[at : at + 20])[0]
    if odd:
        raise InvalidInput(
            f"the text is not UTF-8, and as Windows-1252 it has {example(word)}; "
            "set `encoding` to its code page, such as cp1250, cp1251, cp1252 or shift_jis"
        )
    notes.warnings.append(
        f"The text is not UTF-8 and was read as Windows-1252. If {example(word)} is wrong, set `encoding`."
    )
    return "cp1252"
