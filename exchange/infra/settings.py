"""Settings, read from `EXCHANGE_*` variables."""

from decimal import Decimal
from pathlib import Path

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from exchange.engine.errors import InvalidInput


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EXCHANGE_", env_ignore_empty=True, frozen=True)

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
    worker_timeout_seconds: float = Field(15, ge=1)
    shutdown_seconds: float = Field(10, ge=0)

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
        raise InvalidInput(first["msg"], f"EXCHANGE_{str(first['loc'][0]).upper()}") from None
