from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.errors import InvalidInput
from exchange.infra.ids import new_id
from exchange.infra.money import from_micros, optional_amount, optional_micros
from exchange.market.accounts.credit import credit_used
from exchange.market.accounts.keys import issue_key
from exchange.market.accounts.schemas import AccountChange, AccountView, CreatedAccount, NewAccount, Role
from exchange.market.accounts.tables import Account
from exchange.market.core.caller import Caller
from exchange.market.core.context import Exchange
from exchange.market.core.paging import Paging, where_given
from exchange.market.core.schemas import Page
from exchange.market.core.stock_lock import changing_supply, claims_changed, lock_stock
from exchange.market.events.trail import record_action
from exchange.market.inventory.tables import Publisher


def create_account(exchange: Exchange, db: Session, caller: Caller, new: NewAccount) -> CreatedAccount:
    account = Account(id=new_id("acc"), name=new.name, role=new.role)
    _set_credit_limit(account, optional_micros(new.credit_limit))
    db.add(account)
    db.flush()
    if new.role == "publisher":
        db.add(Publisher(id=account.id))
    record_action(db, caller, "account_created", account.id, **new.model_dump(mode="json"))
    return CreatedAccount(**dict(_views(exchange, db, [account])[0]), api_key=issue_key(db, account.id).api_key)


def change_account(
    exchange: Exchange, db: Session, caller: Caller, account_id: str, change: AccountChange
) -> AccountView:
    if change.clear_record:
        if caller.find(db, Account, account_id, Account.id).role != "publisher":
            raise InvalidInput("only a publisher has one", field="clear_record")
        changing_supply(exchange, db, account_id).clear_record()
    if change.name and db.get(Publisher, account_id):  # Quotes name publishers.
        lock_stock(db)
        claims_changed(db, [account_id])
    account = caller.find(db, Account, account_id, Account.id, lock=True)
    account.name = change.name or account.name
    if "credit_limit" in change.model_fields_set:
        _set_credit_limit(account, optional_micros(change.credit_limit))
    record_action(db, caller, "account_changed", account.id, **change.model_dump(mode="json", exclude_unset=True))
    return _views(exchange, db, [account])[0]


def get_account(exchange: Exchange, db: Session, caller: Caller, account_id: str) -> AccountView:
    return _views(exchange, db, [caller.find(db, Account, account_id, Account.id)])[0]


def list_accounts(exchange: Exchange, db: Session, paging: Paging, role: Role | None = None) -> Page[AccountView]:
    query = where_given(select(Account), (Account.role, role))
    return paging.page_at_once(db, query, Account.id, lambda accounts: _views(exchange, db, accounts))


def _set_credit_limit(account: Account, micros: int | None) -> None:
    if micros is not None and account.role != "advertiser":
        raise InvalidInput("only an advertiser can have one", field="credit_limit")
    account.credit_limit_micros = micros


def _views(exchange: Exchange, db: Session, accounts: Sequence[Account]) -> list[AccountView]:
    ids = [account.id for account in accounts]
    used = credit_used(db, ids)
    limits = db.execute(select(Publisher.id, Publisher.daily_limit).where(Publisher.id.in_(ids)))
    stock_limits = {publisher_id: round(limit) for publisher_id, limit in limits if limit}
    return [
        AccountView(
            id=account.id,
            name=account.name,
            role=account.role,
            credit_limit=optional_amount(account.credit_limit_micros),
            credit_used=from_micros(used[account.id]),
            currency=exchange.settings.currency,
            created_at=account.created_at,
            daily_stock_limit=stock_limits.get(account.id),
        )
        for account in accounts
    ]
