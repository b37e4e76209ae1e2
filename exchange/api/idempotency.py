"""Idempotency keys. A key is claimed and its answer kept in the transaction that does the work."""

import base64
import hashlib
import hmac
import json
from dataclasses import dataclass, field
from datetime import timedelta

from cryptography.fernet import Fernet, InvalidToken
from fastapi import Request, Response
from sqlalchemy import delete
from sqlalchemy.orm import Session

from exchange.api.tables import IdempotencyRecord
from exchange.errors import Conflict
from exchange.infra.clock import now
from exchange.infra.database import upsert
from exchange.market.core.context import Exchange

KEPT_FOR = timedelta(days=7)


class Replay(Exception):
    """Ends a request with the answer that it was given before."""

    def __init__(self, status: int, answer: bytes) -> None:
        self.response = Response(answer, status, {"Idempotent-Replayed": "true"}, "application/json")


async def answer_replay(request: Request, replay: Exception) -> Response:
    assert isinstance(replay, Replay)
    return replay.response


def request_digest(request: Request, body: bytes) -> str:
    """The same for the same route, query and JSON, however that is spaced or ordered."""
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        content = body.hex()
    described = [request.url.path, sorted(request.query_params.multi_items()), content]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Idempotency:
    account_id: str
    key: str
    request_digest: str
    status: int
    api_key: str = field(repr=False)

    def replay_if_answered(self, db: Session) -> None:
        if not (record := db.get(IdempotencyRecord, (self.account_id, self.key))):
            return
        if record.request_digest != self.request_digest:
            raise Conflict("This Idempotency-Key was used for another request.", code="idempotency_conflict")
        try:
            raise Replay(record.status, self._cipher().decrypt(record.answer) if record.sealed else record.answer)
        except InvalidToken:
            detail = "This answer holds a secret, so only the API key that first asked for it can replay it."
            raise Conflict(detail, code="idempotency_conflict") from None

    def claim(self, db: Session) -> None:
        """A concurrent twin waits here for the first to commit, and then replays its answer."""
        claim = upsert(db, IdempotencyRecord).values(
            account_id=self.account_id,
            key=self.key,
            request_digest=self.request_digest,
            status=self.status,
            answer=b"",
            sealed=False,
            created_at=now(),
        )
        if db.scalar(claim.on_conflict_do_nothing().returning(IdempotencyRecord.key)) is None:
            self.replay_if_answered(db)

    def keep(self, db: Session, answer: bytes, *, secret: bool) -> None:
        record = db.get_one(IdempotencyRecord, (self.account_id, self.key))
        record.answer, record.sealed = self._cipher().encrypt(answer) if secret else answer, secret

    def _cipher(self) -> Fernet:
        """Keyed by the caller's API key, which is stored nowhere, so the database alone cannot reveal a new key."""
        return Fernet(base64.urlsafe_b64encode(hmac.digest(self.api_key.encode(), b"sealed answer", "sha256")))


def forget_old_answers(exchange: Exchange) -> None:
    old = delete(IdempotencyRecord).where(IdempotencyRecord.created_at < now() - KEPT_FOR)
    exchange.database.write(lambda db: db.execute(old))
