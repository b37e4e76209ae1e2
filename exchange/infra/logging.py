"""The process's log: a JSON object a line for machines, or only warnings, in plain words, at a terminal."""

import logging
import os
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

from exchange.infra.settings import Settings

log_context: ContextVar[Mapping[str, str]] = ContextVar("log_context")
"""Facts that go on every line logged for the current request or job."""

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_SHORTEST_SECRET = 8
_MAX_WAITING_LINES = 20_000
_FLUSH_SECONDS = 0.1


@contextmanager
def logging_with(**facts: str) -> Iterator[None]:
    token = log_context.set(facts)
    try:
        yield
    finally:
        log_context.reset(token)


def configure_logging(settings: Settings) -> None:
    as_text = settings.log_format == "text" or (settings.log_format is None and sys.stderr.isatty())
    handler = _BackgroundHandler(sys.stderr.fileno())
    handler.setFormatter(LineFormatter(settings, as_text=as_text))
    level = logging.getLevelNamesMapping()[(settings.log_level or ("warning" if as_text else "info")).upper()]
    # Libraries say too much below a warning, and may quote what callers sent.
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger("exchange").setLevel(level)
    logging.getLogger("dbos").handlers = [logging.NullHandler()]  # Or it would add one with a format of its own.
    logging.getLogger("dbos").propagate = True
    logging.captureWarnings(True)


class LineFormatter(logging.Formatter):
    """Nothing logs a secret on purpose. This also masks one that turns up in a library's message or a traceback."""

    def __init__(self, settings: Settings, *, as_text: bool) -> None:
        super().__init__()
        self._as_text = as_text
        known = [settings.admin_key and settings.admin_key.get_secret_value(), settings.database.password]
        # A short password would mask ordinary words, and so give itself away.
        exact = [re.escape(secret) for secret in known if secret and len(secret) >= _SHORTEST_SECRET]
        self._secrets = re.compile("|".join([r"exk_[\w-]{8,}", r"Bearer [\w.~+/=-]{8,}", *exact]))

    def format(self, record: logging.LogRecord) -> str:
        facts = {**log_context.get({}), **{name: v for name, v in vars(record).items() if name not in _BUILT_IN}}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_text:
            moment = time.strftime("%H:%M:%S", time.localtime(record.created))
            words = [moment, f"{record.levelname.lower()}:", record.getMessage()]
            line = " ".join([*words, *(f"{name}={value}" for name, value in facts.items())])
            return self._masked(f"{line}\n{trace}" if trace else line)
        entry = {"level": record.levelname.lower(), "logger": record.name, "message": record.getMessage(), **facts}
        if trace:
            entry["exception"] = trace
        masked = {name: self._masked(value) if isinstance(value, str) else value for name, value in entry.items()}
        document = {"time": datetime.fromtimestamp(record.created, UTC), **masked}
        return orjson.dumps(document, default=lambda value: self._masked(str(value))).decode()

    def _masked(self, text: str) -> str:
        return self._secrets.sub("[secret]", text).encode(errors="backslashreplace").decode()


class _BackgroundHandler(logging.Handler):
    """Writes from a thread of its own. A reader that stalls loses the oldest lines, and never stops trade."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: deque[str] = deque(maxlen=_MAX_WAITING_LINES)
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._write_until_closed, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._lines.append(self.format(record))
        except Exception:
            self.handleError(record)

    def close(self) -> None:
        self._closing.set()
        self._writer.join(timeout=2)
        super().close()

    def _write_until_closed(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_FLUSH_SECONDS)
            data = "".join([self._lines.popleft() + "\n" for _ in range(len(self._lines))]).encode()
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]
