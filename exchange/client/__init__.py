"""A typed client for a running exchange.

with Client("http://127.0.0.1:8000", api_key) as client:
    for offer in client.offers.list(state="open"):
        client.offers.accept(offer.id)
"""

from typing import Self

from exchange.client.administration import Accounts, Clearings, Periods
from exchange.client.blocks import Blocks, Reviews
from exchange.client.connection import Connection, ExchangeError
from exchange.client.contingent import ContingentContracts, ContingentOffers, ContingentSales
from exchange.client.demand import Campaigns, Prices
from exchange.client.records import Events, Ledger
from exchange.client.supply import Inventory, Logs
from exchange.client.trade import Bookings, Contracts, Offers, Serving
from exchange.client.vocabulary import Vocabulary

__all__ = ["Client", "ExchangeError"]


class Client:
    """Arguments and the attributes of answers are named as in the HTTP API. Money comes back as `Decimal`.

    Lists follow their cursors. Methods that start a job wait for it, and report to `progress(share, step)`.
    A request that meets a lost connection or a busy server is sent again under the same idempotency key.
    """

    def __init__(self, url: str, api_key: str, *, timeout: float = 120) -> None:
        connection = self._connection = Connection(url, api_key, timeout)
        self.accounts = Accounts(connection)
        self.periods = Periods(connection)
        self.clearings = Clearings(connection)
        self.logs = Logs(connection)
        self.inventory = Inventory(connection)
        self.vocabulary = Vocabulary(connection)
        self.blocks = Blocks(connection)
        self.reviews = Reviews(connection)
        self.prices = Prices(connection)
        self.campaigns = Campaigns(connection)
        self.offers = Offers(connection)
        self.contracts = Contracts(connection)
        self.bookings = Bookings(connection)
        self.serving = Serving(connection)
        self.contingent_sales = ContingentSales(connection)
        self.contingent_offers = ContingentOffers(connection)
        self.contingent_contracts = ContingentContracts(connection)
        self.ledger = Ledger(connection)
        self.events = Events(connection)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
