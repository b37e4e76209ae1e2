"""Money is whole micros inside the exchange, and decimals at its edge."""

from decimal import Decimal
from typing import TypeVar

from exchange.engine.arrays import Ints
from exchange.limits import MICROS

Whole = TypeVar("Whole", int, Ints)


def to_micros(amount: Decimal | int) -> int:
    return int(amount * MICROS)


def from_micros(micros: int) -> Decimal:
    """The amount with two decimal places, or as many more as it needs."""
    whole, fraction = divmod(abs(int(micros)), MICROS)
    return Decimal(f"{'-' if micros < 0 else ''}{whole}.{f'{fraction:06d}'.rstrip('0'):0<2}")


def optional_micros(amount: Decimal | None) -> int | None:
    return None if amount is None else to_micros(amount)


def optional_amount(micros: int | None) -> Decimal | None:
    return None if micros is None else from_micros(micros)


def cost_micros(impressions: int, cpm_micros: int) -> int:
    return impressions * cpm_micros // 1_000


def fee_micros(gross_micros: int, fee_ppm: int) -> int:
    """The exchange's part of a payment, rounded down so that rounding never takes a publisher below its floor."""
    return gross_micros * fee_ppm // MICROS


def net_cpm_micros(cpm_micros: Whole, fee_ppm: int) -> Whole:
    """The highest floor that this price pays after the fee."""
    return cpm_micros * (MICROS - fee_ppm) // MICROS


def gross_floor_micros(floor_micros: Whole, fee_ppm: int) -> Whole:
    """The lowest prices that pay these floors after the fee."""
    return -(-floor_micros * MICROS // (MICROS - fee_ppm))
