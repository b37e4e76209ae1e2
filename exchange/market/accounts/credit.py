"""Credit limits, which keep an invented budget from moving prices."""

from collections import Counter
from collections.abc import Sequence

from sqlalchemy import Select, select, union_all
from sqlalchemy.orm import Session

from exchange.errors import Conflict
from exchange.infra.money import from_micros
from exchange.market.accounts.tables import Account
from exchange.market.campaigns.tables import Demand
from exchange.market.contingent.tables import TAKING_PART, ContingentContract, ContingentOffer, Sale, SealedValuation
from exchange.market.guaranteed.tables import Booking, Contract, Offer
from exchange.market.periods.tables import Period

_AT_STAKE = union_all(
    # Settlement withdraws open demand, but cannot see one that is being submitted at that moment.
    select(Demand.advertiser_id, Demand.budget_micros.label("micros"))
    .join(Period)
    .where(Demand.state == "open", Period.settled_at.is_(None)),
    select(SealedValuation.advertiser_id, SealedValuation.max_total_micros)
    .join(Sale)
    .where(Sale.state.in_(TAKING_PART)),
    *(select(t.advertiser_id, t.stake_micros).where(t.state == "open") for t in (Offer, ContingentOffer)),
    *(select(t.advertiser_id, t.stake_micros).where(t.state == "active") for t in (Contract, ContingentContract)),
    select(Contract.advertiser_id, -Booking.withdrawn_impressions * (Booking.cpm_micros // 1_000))
    .join(Booking, Booking.contract_id == Contract.id)
    .where(Contract.state == "active", Booking.state == "cancelled"),
).subquery()


def credit_used(db: Session, account_ids: Sequence[str] | Select[str]) -> Counter[str]:
    """Micros at stake per advertiser. One query, so a stake that is changing kind is counted exactly once."""
    used: Counter[str] = Counter()
    for advertiser_id, micros in db.execute(select(_AT_STAKE).where(_AT_STAKE.c.advertiser_id.in_(account_ids))):
        used[advertiser_id] += micros
    return used


def lock_credit(db: Session, advertiser_id: str) -> Account:
    """Take this before adding to an advertiser's stake, and call `check_credit` after."""
    return db.get_one(Account, advertiser_id, with_for_update={"key_share": True}, populate_existing=True)


def check_credit(db: Session, account: Account) -> None:
    """Refuse the transaction if what it has written leaves the account over its limit."""
    if account.credit_limit_micros is None:
        return
    used = credit_used(db, [account.id])[account.id]
    if used > account.credit_limit_micros:
        limit, needed = from_micros(account.credit_limit_micros), from_micros(used)
        raise Conflict(
            f"Your open demand, offers and contracts would come to {needed}, and your credit limit is {limit}.",
            code="credit_limit_exceeded",
            credit_limit=str(limit),
            credit_needed=str(needed),
        )


def over_limit(db: Session) -> set[str]:
    """Advertisers whose limit was lowered below what they already had at stake."""
    limited = Account.credit_limit_micros.is_not(None)
    used = credit_used(db, select(Account.id).where(limited))
    limits = db.execute(select(Account.id, Account.credit_limit_micros).where(limited))
    return {account_id for account_id, limit in limits if limit is not None and used[account_id] > limit}
