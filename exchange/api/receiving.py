"""Streaming a request's file to disk, from a raw body or a multipart form."""

import os
from collections.abc import Callable
from typing import BinaryIO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import ClientDisconnect

from exchange.api.limits import allow_upload
from exchange.errors import InvalidInput
from exchange.infra.files import make_durable
from exchange.market.logs.uploads import Upload

_WRITE_BYTES = 1 << 20
_MAX_FIELD_BYTES = 1 << 20
_MAX_FIELDS = 100


async def receive(request: Request, upload: Upload) -> dict[str, str]:
    """Write the request's file to `upload`, durably. Returns a form's other fields."""
    allow_upload(request.scope)
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    with upload.path.open("wb") as file:
        form = _Form(file, parameters.get(b"boundary")) if media_type == b"multipart/form-data" else None
        await _stream(request, form.write if form else file.write)
        if form:
            upload.name = form.finish()
        file.flush()
        await run_in_threadpool(os.fsync, file.fileno())
    for path in (upload.path, upload.folder):
        await run_in_threadpool(make_durable, path)
    return form.fields if form else {}


async def _stream(request: Request, write: Callable[[bytes], object]) -> None:
    pending = bytearray()
    try:
        async for chunk in request.stream():
            pending += chunk
            if len(pending) >= _WRITE_BYTES or not chunk:
                await run_in_threadpool(write, bytes(pending))
                pending.clear()
    except ClientDisconnect:
        raise InvalidInput("the connection closed before the file ended", field="body") from None


class _Form:
    """A multipart body with exactly one file, which goes to disk as it arrives."""

    def __init__(self, file: BinaryIO, boundary: bytes | None) -> None:
        if not boundary:
            raise InvalidInput("names no multipart boundary", field="Content-Type")
        self.fields: dict[str, str] = {}
        self._file = file
        self._file_name: str | None = None
        self._header = bytearray()
        self._disposition: dict[bytes, bytes] = {}
        self._text = bytearray()
        self._ended = False
        self._parser = MultipartParser(
            boundary,
            {
                "on_part_begin": self._disposition.clear,
                "on_header_field": self._on_header,
                "on_header_value": self._on_header,
                "on_header_end": self._on_header_end,
                "on_part_data": self._on_data,
                "on_part_end": self._on_part_end,
                "on_end": self._on_end,
            },
        )

    def write(self, chunk: bytes) -> None:
        try:
            self._parser.write(chunk)
        except FormParserError as error:
            raise InvalidInput(f"is not a valid multipart form: {error}", field="body") from None

    def finish(self) -> str | None:
        """The file's name."""
        if not self._ended:
            raise InvalidInput("the form ends before its closing boundary", field="body")
        if self._file_name is None:
            raise InvalidInput("the form holds no file", field="file")
        return self._file_name.replace("\0", "")[:200] or None

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _on_header_end(self) -> None:
        name = b"content-disposition"
        if self._header.lower().startswith(name):
            self._disposition.update(parse_options_header(bytes(self._header[len(name) :]))[1])
        self._header.clear()

    def _in_file(self) -> bool:
        return b"filename" in self._disposition or self._disposition.get(b"name") == b"file"

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._in_file():
            self._file.write(data[start:end])
            return
        self._text += data[start:end]
        if len(self._text) > _MAX_FIELD_BYTES:
            raise InvalidInput(f"a form field other than the file may have {_MAX_FIELD_BYTES:,} bytes", field="body")

    def _on_part_end(self) -> None:
        if not self._in_file():
            self.fields[self._disposition.get(b"name", b"").decode(errors="replace")] = self._text.decode(
                errors="replace"
            )
            self._text.clear()
            if len(self.fields) > _MAX_FIELDS:
                raise InvalidInput(f"a form may have {_MAX_FIELDS} fields", field="body")
        elif self._file_name is None:
            self._file_name = self._disposition.get(b"filename", b"").decode(errors="replace")
        else:
            raise InvalidInput("the form holds several files; send one a request", field="file")

    def _on_end(self) -> None:
        self._ended = True
