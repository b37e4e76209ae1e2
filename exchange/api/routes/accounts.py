from fastapi import APIRouter
from sqlalchemy import select

from exchange.api.call import AdminCall, AnyCall, PagingQuery
from exchange.market.accounts import keys, service
from exchange.market.accounts.schemas import (
    AccountChange,
    AccountView,
    CreatedAccount,
    CreatedKey,
    KeyView,
    NewAccount,
    Role,
)
from exchange.market.accounts.tables import Account, ApiKey
from exchange.market.core.schemas import Id, Page

router = APIRouter(tags=["Accounts"])


@router.post("/accounts", status_code=201)
def create_account(call: AdminCall, new: NewAccount) -> CreatedAccount:
    return call.commit(lambda db: service.create_account(call.exchange, db, call.caller, new), secret=True)


@router.get("/accounts")
def list_accounts(call: AdminCall, paging: PagingQuery, role: Role | None = None) -> Page[AccountView]:
    with call.read() as db:
        return service.list_accounts(call.exchange, db, paging, role)


@router.get("/account")
def get_own_account(call: AnyCall) -> AccountView:
    """The account to which the API key belongs."""
    return get_account(call, call.caller.id)


@router.get("/accounts/{account_id}")
def get_account(call: AnyCall, account_id: Id) -> AccountView:
    with call.read() as db:
        return service.get_account(call.exchange, db, call.caller, account_id)


@router.patch("/accounts/{account_id}")
def change_account(call: AdminCall, account_id: Id, change: AccountChange) -> AccountView:
    return call.commit(lambda db: service.change_account(call.exchange, db, call.caller, account_id, change))


@router.get("/accounts/{account_id}/keys")
def list_keys(call: AnyCall, account_id: Id, paging: PagingQuery) -> Page[KeyView]:
    with call.read() as db:
        account = call.caller.find(db, Account, account_id, Account.id)
        return paging.page(db, select(ApiKey).where(ApiKey.account_id == account.id), ApiKey.id, keys.key_view)


@router.post("/accounts/{account_id}/keys", status_code=201)
def add_key(call: AnyCall, account_id: Id) -> CreatedKey:
    """Make a further key. To rotate, move your programs to it and then revoke the old one."""
    return call.commit(lambda db: keys.add_key(db, call.caller, account_id), secret=True)


@router.delete("/accounts/{account_id}/keys/{key_id}")
def revoke_key(call: AnyCall, account_id: Id, key_id: Id) -> KeyView:
    return call.commit(lambda db: keys.revoke_key(db, call.caller, account_id, key_id))
