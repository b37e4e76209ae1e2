"""Settling a period's contingent sales on the supply that came."""

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from exchange.infra.clock import now
from exchange.infra.money import from_micros
from exchange.infra.recent import Recent
from exchange.market.contingent.bids import Bids
from exchange.market.contingent.contracts import stake_of
from exchange.market.contingent.realised import Bill, RealisedSale, read_realised
from exchange.market.contingent.sales import call_off, sale_event, valuations_of
from exchange.market.contingent.serving import save_contingent_supply
from exchange.market.contingent.tables import TAKING_PART, ContingentContract, ContingentOffer, Sale
from exchange.market.core.context import Exchange
from exchange.market.events.feed import notify
from exchange.market.ledger.posting import close_money
from exchange.market.periods.tables import Period

_SALES_IN_MEMORY = 4_096


class KnownBills:
    def __init__(self, exchange: Exchange) -> None:
        self._by_fingerprint: Recent[bytes, dict[int, Bill]] = Recent(_SALES_IN_MEMORY)

    def of(self, realised: RealisedSale) -> dict[int, Bill]:
        return self._by_fingerprint.get(realised.fingerprint, realised.bills)


def prepare_bills(exchange: Exchange, period_id: str) -> None:
    """A large sale takes long to bill, so do it with no lock held. Settling redoes only a sale whose counts moved."""
    save_contingent_supply(exchange)
    with exchange.database.read() as db:
        sale_ids = db.scalars(select(Sale.id).filter_by(period_id=period_id, state="closed")).all()
    for sale_id in sale_ids:
        with exchange.database.read() as db:
            realised = _realised(db, sale_id)
        exchange.shared(KnownBills).of(realised)


def settle_sales(exchange: Exchange, db: Session, period: Period) -> None:
    sales = select(Sale).filter_by(period_id=period.id).order_by(Sale.id).with_for_update(key_share=True)
    for sale in db.scalars(sales).all():
        if sale.state in TAKING_PART:
            call_off(db, sale)
        elif sale.state == "closed":
            _settle(exchange, db, sale, period.fee_ppm)


def _realised(db: Session, sale_id: str) -> RealisedSale:
    return read_realised(db, sale_id, Bids([valuation.sets for valuation in valuations_of(db, sale_id)]))


def _settle(exchange: Exchange, db: Session, sale: Sale, fee_ppm: int) -> None:
    sale.state = "settled"
    db.execute(update(ContingentOffer).filter_by(sale_id=sale.id, state="open").values(state="expired"))
    # This waits for delivery that is being recorded, and shuts out any more, before the totals are read.
    db.execute(update(ContingentContract).filter_by(sale_id=sale.id).values(state="settled", closed_at=now()))
    realised = _realised(db, sale.id)
    stakes, events = [], []
    for buyer, bill in exchange.shared(KnownBills).of(realised).items():
        contract = realised.contracts[buyer]
        contract.value_micros, contract.billed_micros = bill
        stakes.append((stake_of(contract, sale), {sale.publisher_id: bill.billed_micros}))
        message = f"A contingent contract is billed {from_micros(bill.billed_micros)}."
        events.append(sale_event(sale, contract.advertiser_id, "contract_settled", message, contract_id=contract.id))
    close_money(db, stakes, fee_ppm)
    notify(db, events)
