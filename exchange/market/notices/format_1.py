"""Reading the tokens of format 1, so that an address handed out before an upgrade still counts. None is issued."""

import base64
import hashlib
import hmac
from typing import Any

import orjson


def read_format_1(secret: bytes, token: str) -> list[Any] | None:
    """Its fields are JSON in base 64, then a dot and their keyed hash. The last field, if any, is masked."""
    body, _, signature = token.encode(errors="replace").partition(b".")
    if not hmac.compare_digest(signature, hashlib.blake2b(body, key=secret, digest_size=16).hexdigest().encode()):
        return None
    *fields, detail = orjson.loads(base64.urlsafe_b64decode(body + b"=="))
    if detail is not None:
        masked, key = base64.b64decode(detail), hashlib.blake2b(key=secret, person=b"detail").digest()
        mask = hashlib.shake_256(key + fields[0].encode()).digest(len(masked))
        detail = bytes(a ^ b for a, b in zip(masked, mask, strict=True)).rstrip(b"\0").decode()
    return [*fields, detail]
