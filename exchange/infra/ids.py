"""Identifiers that say what they name and sort by age, so that an id is also a cursor."""

import secrets
import threading
import time

_lock = threading.Lock()
_last_microsecond = 0


def new_id(kind: str) -> str:
    global _last_microsecond
    with _lock:
        _last_microsecond = microsecond = max(_last_microsecond + 1, time.time_ns() // 1_000)
    return f"{kind}_{microsecond:014x}{secrets.token_hex(5)}"
