"""Accounts and their keys."""

from typing import get_args

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.api.routes import accounts as api
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import Done, Visit
from exchange.market.accounts import keys, service
from exchange.market.accounts.schemas import AccountChange, NewAccount, Role

pages = Pages()


@pages.get("/accounts", "admin")
def accounts_page(visit: Visit) -> Response:
    role = visit.choice("role", get_args(Role))
    with visit.read() as db:
        accounts = service.list_accounts(visit.exchange, db, visit.paging(), role)
    return visit.page("accounts/list.html", accounts=accounts)


@pages.post("/accounts", "admin", page=accounts_page)
def create_account(visit: Visit) -> Response:
    new = visit.posted.read(NewAccount)

    def create(db: Session) -> Done:
        account = service.create_account(visit.exchange, db, visit.caller, new)
        message = f"{account.name} can now sign in with this key."
        return Done(location=f"/accounts/{account.id}", message=message, api_key=account.api_key)

    return visit.commit(create)


@pages.get("/accounts/{account_id}", *ANYONE)
def account_page(visit: Visit, account_id: str, **_: str) -> Response:
    account = api.get_account(visit.call, account_id)
    return visit.page(
        "accounts/account.html", account=account, keys=api.list_keys(visit.call, account_id, visit.paging())
    )


@pages.post("/accounts/{account_id}", "admin", page=account_page)
def change_account(visit: Visit, account_id: str) -> Response:
    change = visit.posted.read(AccountChange, {"credit_limit": None})
    return visit.act(
        lambda db: service.change_account(visit.exchange, db, visit.caller, account_id, change),
        f"/accounts/{account_id}",
        "The account is saved.",
    )


@pages.post("/accounts/{account_id}/keys", *ANYONE, page=account_page)
def add_key(visit: Visit, account_id: str) -> Response:
    def add(db: Session) -> Done:
        api_key = keys.add_key(db, visit.caller, account_id).api_key
        message = "Older keys keep working until you revoke them."
        return Done(location=f"/accounts/{account_id}", message=message, api_key=api_key)

    return visit.commit(add)


@pages.post("/accounts/{account_id}/keys/{key_id}/revoke", *ANYONE, page=account_page)
def revoke_key(visit: Visit, account_id: str, key_id: str) -> Response:
    return visit.act(
        lambda db: keys.revoke_key(db, visit.caller, account_id, key_id),
        f"/accounts/{account_id}",
        "The key is revoked, and everyone who signed in with it is signed out.",
    )
