"""Billing notices: sealed when an ad is handed out, and good for one impression."""

import base64
import secrets
import time
from random import Random
from typing import Any, NamedTuple

import orjson
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.infra.database import upsert
from exchange.market.core.context import Exchange
from exchange.market.notices.format_1 import read_format_1
from exchange.market.notices.tables import NoticeKey

LIFETIME_SECONDS = 24 * 3_600
_PADDED_TO = 48


class BillingNotice(NamedTuple):
    id: str
    served_second: int
    publisher_id: str
    booking_id: str
    rate: float
    """The chance that it counts."""
    minute: int | None
    """That of the reservation which it came from."""
    contingent_detail: str | None
    """None for a guaranteed booking."""

    @property
    def counts(self) -> bool:
        # The id is random, so this is a fair draw, and the same however often it is repeated.
        return int(self.id[:8], 16) < self.rate * 2**32


class Signer:
    """A token is its notice under AES-SIV, which hides it and proves it ours, with no nonce to keep unique."""

    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self._cipher = AESSIV(HKDF(SHA256(), 32, None, b"billing notices").derive(secret))
        self._random = Random()  # An id need only be unique. The token is what cannot be guessed.

    def issue(
        self, publisher_id: str, booking_id: str, rate: float, minute: int | None, contingent_detail: str | None = None
    ) -> str:
        name = f"{self._random.getrandbits(96):024x}"
        plain = orjson.dumps((name, int(time.time()), publisher_id, booking_id, rate, minute, contingent_detail))
        if contingent_detail is not None:  # Its length would hint at the sealed valuations that the impression matches.
            plain += b" " * (_PADDED_TO - len(contingent_detail) % _PADDED_TO)
        return _text(self._cipher.encrypt(plain, None))

    def read(self, token: str) -> BillingNotice:
        fields = read_format_1(self._secret, token) if "." in token else self._decrypted(token)
        if fields is None:
            raise NotFound("notice")
        notice = BillingNotice(*fields)
        if time.time() > notice.served_second + LIFETIME_SECONDS:
            raise Conflict(f"A notice must come within {LIFETIME_SECONDS // 3_600} hours.", code="notice_expired")
        return notice

    def _decrypted(self, token: str) -> list[Any] | None:
        try:
            sealed = base64.urlsafe_b64decode(token + "==")
            fields: list[Any] = orjson.loads(self._cipher.decrypt(sealed, None))
        except (ValueError, InvalidTag):
            return None
        return fields if _text(sealed) == token else None  # The decoder skips what is not base 64.


def _text(sealed: bytes) -> str:
    return base64.urlsafe_b64encode(sealed).rstrip(b"=").decode()


class SigningKey:
    def __init__(self, exchange: Exchange) -> None:
        self._database = exchange.database
        self.known: Signer | None = None

    def signer(self) -> Signer:
        """The first call writes to the database, so make it outside any transaction."""

        def secret(db: Session) -> bytes:
            db.execute(upsert(db, NoticeKey).values(id=1, secret=secrets.token_bytes(32)).on_conflict_do_nothing())
            return db.scalars(select(NoticeKey.secret).where(NoticeKey.id == 1)).one()

        self.known = self.known or Signer(self._database.write(secret))
        return self.known
