"""Settings, read from `EXCHANGE_*` variables."""

from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from exchange.errors import InvalidInput


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EXCHANGE_", env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    data_dir: Path = Path("exchange-data")
    database_url: SecretStr | None = None
    admin_key: SecretStr | None = None

    currency: str = Field("USD", pattern="^[A-Z]{3}$")
    # A tick of whole thousandths makes the cost of any number of impressions a whole number of micros.
    tick: Decimal = Field(Decimal("0.01"), gt=0, le=1_000, decimal_places=3)
    fee: Decimal = Field(Decimal(0), ge=0, le=Decimal("0.9"), decimal_places=6)

    max_body_bytes: int = Field(4 << 20, gt=0)
    max_upload_bytes: int = Field(4 << 30, gt=0)
    requests_per_second: float = Field(1_000, gt=0)

    concurrent_jobs: int = Field(2, gt=0)
    worker_timeout_seconds: float = Field(15, ge=1, le=86_400)
    shutdown_seconds: float = Field(10, ge=0, le=86_400)

    log_format: Literal["json", "text"] | None = None
    log_level: Literal["info", "warning", "error"] | None = None

    @field_validator("admin_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        text = key.get_secret_value() if key else ""
        if not (text.isascii() and text.isprintable() and text == text.strip()):
            raise ValueError("must be printable ASCII, with no space at either end")
        return key

    @field_validator("log_format", "log_level", mode="before")
    @classmethod
    def _in_any_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word

    @property
    def uploads_dir(self) -> Path:
        return self.data_dir / "uploads"

    def make_data_dir(self) -> None:
        try:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            TemporaryFile(dir=self.data_dir).close()
        except OSError as error:
            reason = f"{self.data_dir} is not a folder that can be written: {error.strerror}"
            raise InvalidInput(reason, "EXCHANGE_DATA_DIR") from None

    @property
    def database(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.data_dir.resolve() / "exchange.db"))
        try:
            url = make_url(self.database_url.get_secret_value())
        except (ArgumentError, ValueError):
            raise InvalidInput("is not a URL such as postgresql://user@host/name", "EXCHANGE_DATABASE_URL") from None
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return url.set(drivername="sqlite")
        raise InvalidInput("must name a PostgreSQL database or a SQLite file", "EXCHANGE_DATABASE_URL")


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        name = f"EXCHANGE_{str(first['loc'][0]).upper()}"
        raise InvalidInput(first["msg"].removeprefix("Value error, "), name) from None
