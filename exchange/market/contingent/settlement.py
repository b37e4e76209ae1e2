"""Settling a period's contingent sales on the supply that came."""

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.money import from_micros
from exchange.market.context import Exchange
from exchange.market.contingent.bids import Bids
from exchange.market.contingent.contracts import stake_of
from exchange.market.contingent.sales import call_off, sale_notice, valuations_of
from exchange.market.contingent.standing import read_standing
from exchange.market.contingent.tables import TAKING_PART, ContingentContract, ContingentOffer, Sale
from exchange.market.events.feed import notify
from exchange.market.ledger.posting import close_money
from exchange.market.periods.tables import Period


def settle_sales(exchange: Exchange, db: Session, period: Period) -> None:
    sales = select(Sale).filter_by(period_id=period.id).order_by(Sale.id).with_for_update(key_share=True)
    for sale in db.scalars(sales).all():
        if sale.state in TAKING_PART:
            call_off(db, sale)
        elif sale.state == "closed":
            _settle(db, sale, period.fee_ppm)


def _settle(db: Session, sale: Sale, fee_ppm: int) -> None:
    sale.state = "settled"
    db.execute(update(ContingentOffer).filter_by(sale_id=sale.id, state="open").values(state="expired"))
    # This waits for delivery that is being recorded, and shuts out any more, before the totals are read.
    db.execute(update(ContingentContract).filter_by(sale_id=sale.id).values(state="settled", closed_at=now()))
    standing = read_standing(db, sale.id, Bids([valuation.sets for valuation in valuations_of(db, sale.id)]))
    stakes, notices = [], []
    for buyer, bill in standing.bills().items():
        contract = standing.contracts[buyer]
        contract.value_micros, contract.billed_micros = bill
        stakes.append((stake_of(contract, sale), {sale.publisher_id: bill.billed_micros}))
        message = f"A contingent contract is billed {from_micros(bill.billed_micros)}."
        notices.append(sale_notice(sale, contract.advertiser_id, "contract_settled", message, contract_id=contract.id))
    close_money(db, stakes, fee_ppm)
    notify(db, notices)
