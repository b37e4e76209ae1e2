"""What was read from a log, and how."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Number = int | float


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class RejectedRow(_Record):
    file: str | None = Field(None, description="Which file, when several were read together.")
    line: int = Field(ge=0, description="The line, from 1. In a workbook or Parquet file, the row.")
    column: str | None = None
    value: str | None = Field(None, description="The offending value alone, and nothing else of the row.")
    reason: str


class ChosenColumns(_Record):
    time: str | None = None
    count: str | None = None
    price: str | None = None
    revenue: str | None = None
    attributes: list[str] = []
    sets: list[str] = Field([], description="The attributes that hold sets.")
    ignored: dict[str, str] = Field({}, description="Each column that was left out, and why.")


class LogSummary(_Record):
    impressions: Number
    rows: int = Field(ge=0, description="Data rows that were counted.")
    rejected_rows: int = Field(ge=0, description="Bad rows, which were not counted.")
    skipped_rows: dict[str, int] = Field(description="Rows that are not supply, such as totals, by the reason.")
    first_day: date | None
    last_day: date | None
    first_time: datetime | None = Field(description="Null when the log has no times of day.")
    last_time: datetime | None
    time_zone: str | None = Field(description="Where days were cut. Null for local dates of no stated zone.")
    revenue: float | None
    mean_cpm: float | None
    cells: int = Field(description="Distinct combinations of attributes and day.")
    row_kind: Literal["impression", "aggregate"]
    format: str = Field(description="csv, jsonl, json, parquet, xlsx, openrtb or counts.")
    dialect: dict[str, str] = Field(description="What was detected: compression, encoding, delimiter and so on.")
    columns: ChosenColumns
    rejected: list[RejectedRow] = Field(description="The first few bad rows.")
    warnings: list[str]
    attributes: dict[str, dict[str, Number]] = Field(description="Impressions by attribute and value, largest first.")
