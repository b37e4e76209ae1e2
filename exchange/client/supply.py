"""A publisher's logs, floors and inventory."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike

import orjson

from exchange.client.connection import Routes, given, path
from exchange.client.inputs import Lot, Money, Price
from exchange.engine.control import Progress, no_progress
from exchange.logs.options import LogOptions
from exchange.market.inventory.schemas import FloorsView, ForecastSettings, InventoryView, SupplyTreeView
from exchange.market.logs.schemas import LogView, UploadResult


class Logs(Routes):
    """`options` are the upload route's, such as `time_column="day"` or `attributes=["site", "device"]`."""

    def upload(self, file: str | PathLike[str], *, progress: Progress = no_progress, **options: object) -> UploadResult:
        return UploadResult(**self._connection.run_on_file("/logs", file, _as_query(options), progress))

    def preview(
        self, file: str | PathLike[str], *, progress: Progress = no_progress, **options: object
    ) -> UploadResult:
        return UploadResult(**self._connection.run_on_file("/log-previews", file, _as_query(options), progress))

    def get(self, log_id: str) -> LogView:
        return self._connection.get(LogView, path("/logs/{}", log_id))

    def list(self) -> Iterator[LogView]:
        return self._connection.pages(LogView, "/logs", limit=100)

    def withdraw(self, log_id: str) -> LogView:
        return self._connection.call(LogView, "DELETE", path("/logs/{}", log_id))

    def options(self) -> LogOptions:
        return self._connection.get(LogOptions, "/log-options")

    def save_options(self, **options: object) -> LogOptions:
        return self._connection.call(LogOptions, "PUT", "/log-options", options)


def _as_query(options: Mapping[str, object]) -> dict[str, object]:
    """Lists and maps in the spelling that a URL takes."""
    query = dict(options)
    for name, value in options.items():
        if isinstance(value, Mapping):
            query[name] = orjson.dumps(dict(value)).decode()
        elif isinstance(value, list | tuple):
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(value)
            query[name] = line.getvalue()
    return query


class Inventory(Routes):
    def get(self, period_id: str) -> InventoryView:
        return self._connection.get(InventoryView, path("/periods/{}/inventory", period_id))

    def supply_tree(self, period_id: str) -> SupplyTreeView:
        return self._connection.get(SupplyTreeView, path("/periods/{}/supply-tree", period_id))

    def declare(self, period_id: str, lots: Iterable[Lot]) -> InventoryView:
        return self._connection.call(InventoryView, "PUT", path("/periods/{}/inventory", period_id), {"lots": lots})

    def withdraw_declared(self, period_id: str) -> InventoryView:
        return self._connection.call(InventoryView, "DELETE", path("/periods/{}/inventory", period_id))

    def floors(self) -> FloorsView:
        return self._connection.get(FloorsView, "/floors")

    def set_floors(self, default_cpm: Money, rules: Iterable[Price] = ()) -> FloorsView:
        return self._connection.call(FloorsView, "PUT", "/floors", {"default_cpm": default_cpm, "rules": rules})

    def forecast_settings(self) -> ForecastSettings:
        return self._connection.get(ForecastSettings, "/forecast-settings")

    def set_forecast_settings(
        self, *, confidence: float | None = None, max_lots: int | None = None
    ) -> ForecastSettings:
        """What is left out returns to its default."""
        body = given(confidence=confidence, max_lots=max_lots)
        return self._connection.call(ForecastSettings, "PUT", "/forecast-settings", body)
