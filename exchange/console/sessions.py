"""Sessions live in the database, so every process knows them, and each ends with the key that began it."""

import secrets
from dataclasses import dataclass, field
from datetime import timedelta

from sqlalchemy import bindparam, delete, select, update
from sqlalchemy.orm import Session

from exchange.console.tables import ConsoleSession
from exchange.infra.clock import now
from exchange.infra.database import Database
from exchange.infra.tables import JsonObject
from exchange.market.accounts.keys import digest_of
from exchange.market.accounts.tables import Account, ApiKey
from exchange.market.core.caller import Caller

LIFETIME = timedelta(hours=12)

_LIVE = (
    select(Account.id, Account.role, ApiKey.id, Account.name, ConsoleSession.message)
    .join_from(ConsoleSession, ApiKey)
    .join_from(ApiKey, Account)
    .where(
        ConsoleSession.digest == bindparam("digest"),
        ConsoleSession.expires_at > bindparam("now"),
        ApiKey.revoked_at.is_(None),
    )
)


@dataclass(frozen=True)
class SignedIn:
    token: str = field(repr=False)
    caller: Caller
    name: str
    message: JsonObject | None


def new_token() -> str:
    return secrets.token_urlsafe(32)


def start_session(db: Session, caller: Caller) -> str:
    db.execute(delete(ConsoleSession).where(ConsoleSession.expires_at <= now()))
    token = new_token()
    db.add(ConsoleSession(digest=digest_of(token), key_id=caller.key_id, expires_at=now() + LIFETIME))
    return token


def find_session(database: Database, token: str) -> SignedIn | None:
    row = database.peek(_LIVE, digest=digest_of(token), now=now()) if token else None
    if row is None:
        return None
    account_id, role, key_id, name, message = row
    return SignedIn(token, Caller(account_id, role, key_id), name, message)


def end_session(db: Session, token: str) -> None:
    db.execute(delete(ConsoleSession).where(ConsoleSession.digest == digest_of(token)))


def leave_message(db: Session, token: str, message: JsonObject | None) -> None:
    db.execute(update(ConsoleSession).where(ConsoleSession.digest == digest_of(token)).values(message=message))
