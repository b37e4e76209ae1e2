"""The admin's aliases, and a publisher's labels and live values."""

from collections.abc import Iterable, Mapping

from exchange.client.connection import Routes, given
from exchange.client.inputs import Label
from exchange.market.serving.schemas import LiveValuesView
from exchange.market.vocabulary.schemas import AliasList, LabelList


class Vocabulary(Routes):
    def aliases(self) -> AliasList:
        return self._connection.get(AliasList, "/aliases")

    def set_aliases(
        self, *, names: Mapping[str, str] | None = None, values: Mapping[str, Mapping[str, str]] | None = None
    ) -> AliasList:
        """Replace them all. Each alias points to the word that it stands for, and `values` are by attribute."""
        return self._connection.call(AliasList, "PUT", "/aliases", given(names=names, values=values))

    def labels(self) -> LabelList:
        return self._connection.get(LabelList, "/labels")

    def set_labels(self, labels: Iterable[Label]) -> LabelList:
        """Replace them all."""
        return self._connection.call(LabelList, "PUT", "/labels", {"labels": labels})

    def live_values(self) -> LiveValuesView:
        return self._connection.get(LiveValuesView, "/live-values")
