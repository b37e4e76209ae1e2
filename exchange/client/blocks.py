"""A publisher's say on who buys from it, and on what they show."""

from collections.abc import Iterable, Iterator

from exchange.client.connection import Routes, given, path
from exchange.market.blocks.schemas import BlocksView
from exchange.market.creatives.schemas import CreativeView, ReviewStatus


class Blocks(Routes):
    def get(self) -> BlocksView:
        return self._connection.get(BlocksView, "/blocks")

    def set(
        self,
        *,
        advertisers: Iterable[str] = (),
        domains: Iterable[str] = (),
        categories: Iterable[str] = (),
        require_approval: bool | None = None,
    ) -> BlocksView:
        """A list that is left out is emptied. `require_approval` changes only if it is given."""
        body = given(advertisers=advertisers, domains=domains, categories=categories, require_approval=require_approval)
        return self._connection.call(BlocksView, "PUT", "/blocks", body)


class Reviews(Routes):
    def list(self, *, status: ReviewStatus | None = None) -> Iterator[CreativeView]:
        """The creatives of the campaigns that you have active contracts with."""
        return self._connection.pages(CreativeView, "/creatives", status=status)

    def approve(self, creative_id: str) -> CreativeView:
        return self._connection.call(CreativeView, "POST", path("/creatives/{}/approve", creative_id))

    def reject(self, creative_id: str, reason: str) -> CreativeView:
        """The buyer sees the reason."""
        body = {"reason": reason}
        return self._connection.call(CreativeView, "POST", path("/creatives/{}/reject", creative_id), body)
