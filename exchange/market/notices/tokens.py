"""Billing notices: signed when an ad is handed out, and good for one impression."""

import base64
import hashlib
import hmac
import secrets
import time
from random import Random
from typing import NamedTuple

import orjson
from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound
from exchange.infra.database import upsert
from exchange.market.core.context import Exchange
from exchange.market.notices.tables import NoticeKey

LIFETIME_SECONDS = 24 * 3_600
_DETAIL_BLOCK = 48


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
    def __init__(self, secret: bytes) -> None:
        self._keyed = hashlib.blake2b(key=secret, digest_size=16)
        self._mask_key = hashlib.blake2b(key=secret, person=b"detail").digest()
        self._random = Random()  # An id need only be unique. The signature is what cannot be guessed.

    def issue(
        self, publisher_id: str, booking_id: str, rate: float, minute: int | None, contingent_detail: str | None = None
    ) -> str:
        name = f"{self._random.getrandbits(96):024x}"
        if contingent_detail is not None:
            plain = contingent_detail.encode()
            padded = plain.ljust(_DETAIL_BLOCK * (len(plain) // _DETAIL_BLOCK + 1), b"\0")
            contingent_detail = base64.b64encode(self._masked(name, padded)).decode()
        fields = name, int(time.time()), publisher_id, booking_id, rate, minute, contingent_detail
        body = base64.urlsafe_b64encode(orjson.dumps(fields)).rstrip(b"=")
        return f"{body.decode()}.{self._signature(body)}"

    def read(self, token: str) -> BillingNotice:
        body, _, signature = token.encode(errors="replace").partition(b".")
        if not hmac.compare_digest(signature, self._signature(body).encode()):
            raise NotFound("notice")
        notice = BillingNotice(*orjson.loads(base64.urlsafe_b64decode(body + b"==")))
        if time.time() > notice.served_second + LIFETIME_SECONDS:
            raise Conflict(f"A notice must come within {LIFETIME_SECONDS // 3_600} hours.", code="notice_expired")
        if notice.contingent_detail is None:
            return notice
        padded = self._masked(notice.id, base64.b64decode(notice.contingent_detail))
        return notice._replace(contingent_detail=padded.rstrip(b"\0").decode())

    def _masked(self, notice_id: str, data: bytes) -> bytes:
        """Encrypts and decrypts. A detail can tell of sealed bids and floors, and a notice passes through browsers."""
        stream = hashlib.shake_256(self._mask_key + notice_id.encode()).digest(len(data))
        return (int.from_bytes(data) ^ int.from_bytes(stream)).to_bytes(len(data))

    def _signature(self, body: bytes) -> str:
        digest = self._keyed.copy()
        digest.update(body)
        return digest.hexdigest()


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
