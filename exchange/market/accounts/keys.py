"""API keys. Only their digests are stored; a key has 256 random bits, so a fast hash is enough."""

import hashlib
import secrets

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from exchange.errors import Conflict, NotFound, Unauthenticated
from exchange.infra.clock import now
from exchange.infra.database import Database
from exchange.infra.ids import new_id
from exchange.market.accounts.schemas import CreatedKey, KeyView
from exchange.market.accounts.tables import Account, ApiKey
from exchange.market.core.caller import Caller
from exchange.market.events.trail import record_action

MAX_LIVE_KEYS = 20

_CALLER = (
    select(Account.id, Account.role, ApiKey.id)
    .join(ApiKey)
    .where(ApiKey.digest == bindparam("digest"), ApiKey.revoked_at.is_(None))
)


def digest_of(api_key: str) -> str:
    return hashlib.sha256(api_key.encode()).hexdigest()


def authenticate(database: Database, api_key: str) -> Caller:
    row = database.peek(_CALLER, digest=digest_of(api_key))
    if row is None:
        raise Unauthenticated("This API key is unknown or has been revoked.")
    return Caller(*row)


def issue_key(db: Session, account_id: str) -> CreatedKey:
    api_key = f"exk_{secrets.token_urlsafe(32)}"
    key = ApiKey(id=new_id("key"), account_id=account_id, digest=digest_of(api_key), created_at=now())
    db.add(key)
    return CreatedKey(**dict(key_view(key)), api_key=api_key)


def add_key(db: Session, caller: Caller, account_id: str) -> CreatedKey:
    account = caller.find(db, Account, account_id, Account.id, lock=True)
    if _live_keys(db, account) >= MAX_LIVE_KEYS:
        raise Conflict(f"An account may have {MAX_LIVE_KEYS} keys. Revoke one first.", code="too_many_keys")
    created = issue_key(db, account.id)
    record_action(db, caller, "key_issued", account.id, key_id=created.id)
    return created


def revoke_key(db: Session, caller: Caller, account_id: str, key_id: str) -> KeyView:
    account = caller.find(db, Account, account_id, Account.id, lock=True)
    key = db.get(ApiKey, key_id)
    if key is None or key.account_id != account.id:
        raise NotFound("key")
    if key.revoked_at is None:
        if account.id == caller.id and _live_keys(db, account) == 1:
            raise Conflict("This is your only key. Make another before you revoke it.", code="last_key")
        key.revoked_at = now()
        record_action(db, caller, "key_revoked", account.id, key_id=key.id)
    return key_view(key)


def key_view(key: ApiKey) -> KeyView:
    return KeyView(id=key.id, created_at=key.created_at, revoked_at=key.revoked_at)


def _live_keys(db: Session, account: Account) -> int:
    return db.scalars(select(func.count()).where(ApiKey.account_id == account.id, ApiKey.revoked_at.is_(None))).one()
