"""Guaranteed contracts."""

from typing import get_args

from sqlalchemy.orm import Session
from starlette.responses import Response

from exchange.console.navigation import page_of
from exchange.console.pages.delivery import contingent_contracts, paced_bookings
from exchange.console.routing import ANYONE, Pages
from exchange.console.visit import Done, Visit
from exchange.console.wording import cancellation, money
from exchange.market.contracts.schemas import ContractState
from exchange.market.core.paging import MAX_PAGE, Paging
from exchange.market.guaranteed.bookings import BookingFilter
from exchange.market.guaranteed.contracts import get_contract, list_contracts
from exchange.market.periods.service import find_period
from exchange.market.reports.names import names_in
from exchange.market.settlement import cancelling
from exchange.market.settlement.schemas import Cancellation

pages = Pages()


@pages.get("/contracts", *ANYONE)
def contracts_page(visit: Visit) -> Response:
    state = visit.choice("state", get_args(ContractState))
    with visit.read() as db:
        listed = list_contracts(db, visit.caller, visit.paging(), visit.query("period"), state=state)
        contingent = contingent_contracts(db, visit, state)
        names = names_in(db, [*listed.data, *contingent])
    return visit.page(
        "contracts/list.html", contracts=listed, contingent=contingent, names=names, periods=visit.periods()
    )


@pages.get("/contracts/{contract_id}", *ANYONE)
def contract_page(visit: Visit, contract_id: str) -> Response:
    with visit.read() as db:
        contract = get_contract(db, visit.caller, contract_id)
        bookings = paced_bookings(db, visit, Paging(limit=MAX_PAGE), BookingFilter(contract_id=contract.id))
        names = names_in(db, [contract])
        terms = cancellation(contract.cancellation, find_period(db, contract.period_id).time_zone)
    return visit.page("contracts/contract.html", contract=contract, bookings=bookings, names=names, cancellation=terms)


@pages.post("/contracts/{contract_id}/cancel", "admin", "advertiser", page=contract_page)
def cancel_contract(visit: Visit, contract_id: str) -> Response:
    # A buyer never pays a fee that its form did not show.
    asked = visit.posted.read(Cancellation, {} if visit.caller.is_admin else {"max_fee": 0}, part=visit.query("part"))

    def cancel(db: Session) -> Done:
        contract = cancelling.cancel_contract(visit.exchange, db, visit.caller, contract_id, asked)
        fee = money(contract.cancellation_fee, visit.exchange.settings.currency)
        billed = f"What was delivered is billed{f' with a fee of {fee}' if contract.cancellation_fee else ''}"
        message = f"The contract is cancelled. {billed}, and the rest is released."
        return Done(
            location=page_of(contract_id) or "/contracts",
            message="What was at risk is cancelled." if contract.state == "active" else message,
        )

    return visit.commit(cancel)
