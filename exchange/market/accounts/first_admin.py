"""The admin account that an exchange starts with, and the ways back into it."""

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.clock import now
from exchange.infra.ids import new_id
from exchange.market.accounts.keys import digest_of, issue_key
from exchange.market.accounts.tables import Account, ApiKey
from exchange.market.core.stock_lock import lock_stock
from exchange.market.events.trail import record_command


def ensure_admin(db: Session, configured_key: str | None) -> str | None:
    """Make the first admin if there is none. Returns a key only when it had to make one up."""
    lock_stock(db)  # The exchange's one global lock: processes may start at the same moment.
    admin = _first_admin(db)
    if admin is None:
        admin = Account(id=new_id("acc"), name="Admin", role="admin")
        db.add(admin)
        db.flush()
        if configured_key is None:
            return issue_key(db, admin.id).api_key
    # A configured key replaces the one configured before it. One that was revoked stays revoked.
    if configured_key and not db.scalar(select(ApiKey.id).where(ApiKey.digest == digest_of(configured_key))):
        db.execute(update(ApiKey).where(ApiKey.from_settings, ApiKey.revoked_at.is_(None)).values(revoked_at=now()))
        db.add(ApiKey(id=new_id("key"), account_id=admin.id, digest=digest_of(configured_key), from_settings=True))
    return None


def replace_admin_key(db: Session) -> str:
    """Revoke every key of the first admin, and give it a new one."""
    if (admin := _first_admin(db)) is None:
        raise Conflict("This database has no admin yet. `exchange serve` makes one.")
    db.execute(
        update(ApiKey).where(ApiKey.account_id == admin.id, ApiKey.revoked_at.is_(None)).values(revoked_at=now())
    )
    created = issue_key(db, admin.id)
    record_command(db, "admin_key_replaced", admin.id, key_id=created.id)
    return created.api_key


def _first_admin(db: Session) -> Account | None:
    return db.scalar(select(Account).where(Account.role == "admin").order_by(Account.id).limit(1))
