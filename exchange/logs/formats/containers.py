"""Archives, known by their content, opened into plain files within the limits on size."""

import bz2
import errno
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from exchange.errors import InvalidInput
from exchange.logs import limits
from exchange.logs.table import Report

PartKind = Literal["text", "parquet", "xlsx", "counts"]

COUNTS_MAGIC = b"\x89exchange counts\n"

_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], BufferedIOBase]]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"\xfd7zXZ\0": ("xz", lzma.LZMAFile),
    **{b"BZh%d1AY&SY" % level: ("bzip2", bz2.BZ2File) for level in range(1, 10)},
}
_UNREAD = {
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; use gzip or zip",
    b"7z\xbc\xaf": "is a 7z archive; use gzip or zip",
    b"Rar!\x1a": "is a RAR archive; use gzip or zip",
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"%PDF-": "is a PDF; export the report as CSV or xlsx",
    b"Obj\x01": "is Avro; convert it to Parquet or CSV",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError, ValueError)
_MAX_DEPTH = 3


@dataclass(frozen=True)
class Part:
    path: Path
    kind: PartKind
    member: str | None
    """Its name in a zip of several files."""
    compression: tuple[str, ...]
    is_whole: bool
    span: tuple[float, float]
    """The stretch of the work, from 0 to 1, that it stands for."""


class Unpacker:
    """Expands one upload into `folder`. Given `head_bytes`, it stops each file there."""

    def __init__(self, folder: Path, report: Report, head_bytes: int | None = None) -> None:
        self._folder, self._report, self._head_bytes = folder, report, head_bytes
        self._files = self._expanded_bytes = 0
        self._allowed_bytes = limits.MAX_EXPANDED_BYTES

    def parts(self, path: Path) -> Iterator[Part]:
        """Each file inside `path`. A part is deleted when the next is asked for."""
        if not path.is_file():  # A pipe can be read only once.
            with path.open("rb") as pipe:
                path, _ = self._expand(pipe, lambda: 0.0)
        size = path.stat().st_size
        if size > limits.MAX_FILE_BYTES:
            raise InvalidInput(f"the file has {size:,} bytes; the limit is {limits.MAX_FILE_BYTES:,}")
        by_ratio = max(limits.FREE_EXPANSION_BYTES, size * limits.MAX_EXPANSION_RATIO)
        self._allowed_bytes = min(limits.MAX_EXPANDED_BYTES, by_ratio)
        try:
            yield from self._open(Part(path, "text", None, (), True, (0.0, 1.0)))
        except InvalidInput:
            raise
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise InvalidInput(f"the archive is damaged or cut short ({str(error)[:100]})") from None

    def _open(self, part: Part) -> Iterator[Part]:
        if len(part.compression) > _MAX_DEPTH:
            raise InvalidInput(f"archives are nested more than {_MAX_DEPTH} deep")
        with part.path.open("rb") as file:
            head = file.read(512)
        for magic, reason in _UNREAD.items():
            if head.startswith(magic):
                raise InvalidInput(f"the file {reason}", part.member or "")
        if head[257:263] in (b"ustar\0", b"ustar "):
            raise InvalidInput("the file is a tar archive; use zip for several files", part.member or "")
        stream = next((found for magic, found in _STREAMS.items() if head.startswith(magic)), None)
        is_zip = head.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if not (stream or is_zip):
            is_parquet = head.startswith(b"PAR1") and not head[4:8].isalnum()
            yield replace(part, kind="parquet" if is_parquet else "counts" if head.startswith(COUNTS_MAGIC) else "text")
        elif part.is_whole:
            yield from self._open_stream(part, *stream) if stream else self._open_zip(part)

    def _open_stream(self, part: Part, name: str, opener: Callable[[IO[bytes]], BufferedIOBase]) -> Iterator[Part]:
        size, (start, end) = part.path.stat().st_size, part.span
        middle = start + (end - start) / 3
        with part.path.open("rb") as file, opener(file) as stream:
            path, is_whole = self._expand(stream, lambda: start + (middle - start) * file.tell() / size)
        yield from self._open(Part(path, "text", part.member, (*part.compression, name), is_whole, (middle, end)))
        path.unlink()

    def _open_zip(self, part: Part) -> Iterator[Part]:
        with zipfile.ZipFile(part.path) as archive:
            listed = archive.namelist()
            if "xl/workbook.xml" in listed:
                yield replace(part, kind="xlsx")
                return
            if "mimetype" in listed or "[Content_Types].xml" in listed:
                raise InvalidInput("the file is an office document but not xlsx; save it as xlsx or CSV")
            members = [info for info in archive.infolist() if _is_log(info)]
            if not 1 <= len(members) <= limits.MAX_ARCHIVE_MEMBERS:
                raise InvalidInput(f"the zip has {len(members):,} files; it needs 1 to {limits.MAX_ARCHIVE_MEMBERS:,}")
            self._check_expansion(sum(info.file_size for info in members))
            step = (part.span[1] - part.span[0]) / len(members)
            for number, info in enumerate(sorted(members, key=lambda info: info.filename)):
                if info.flag_bits & 1:
                    raise InvalidInput("the zip is protected by a password")
                start = part.span[0] + number * step
                with archive.open(info) as stream:
                    path, is_whole = self._expand(stream, partial(float, start))
                member = info.filename[-200:] if len(members) > 1 else part.member
                compression = (*part.compression, "zip")
                yield from self._open(Part(path, "text", member, compression, is_whole, (start, start + step)))
                path.unlink()

    def _expand(self, stream: IO[bytes] | BufferedIOBase, share: Callable[[], float]) -> tuple[Path, bool]:
        self._files += 1
        if self._files > 2 * limits.MAX_ARCHIVE_MEMBERS:
            raise InvalidInput(f"the zip has more than the limit of {limits.MAX_ARCHIVE_MEMBERS:,} files")
        path = self._folder / f"expanded-{self._files}"
        with path.open("wb") as file:
            while block := stream.read(1 << 20):
                self._check_expansion(len(block))
                self._expanded_bytes += file.write(block)
                self._report(share())
                if self._head_bytes is not None and file.tell() >= self._head_bytes:
                    return path, not stream.read(1)
        return path, True

    def _check_expansion(self, more_bytes: int) -> None:
        if self._expanded_bytes + more_bytes > self._allowed_bytes:
            raise InvalidInput(
                f"the file expands to more than {self._allowed_bytes:,} bytes; the limit is "
                f"{limits.MAX_EXPANSION_RATIO} times its size, and {limits.MAX_EXPANDED_BYTES:,} bytes in all"
            )


def _is_log(info: zipfile.ZipInfo) -> bool:
    """Leave out what operating systems, Spark and people put beside logs."""
    path = PurePosixPath(info.filename)
    name = path.name.lower()
    is_litter = name.startswith((".", "readme", "license")) or name in ("thumbs.db", "desktop.ini", "_success")
    return not (info.is_dir() or is_litter or "__MACOSX" in path.parts)
