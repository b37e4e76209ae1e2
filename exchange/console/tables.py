from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from exchange.infra.tables import Base, JsonObject


class ConsoleSession(Base):
    __tablename__ = "console_sessions"

    digest: Mapped[str] = mapped_column(primary_key=True)
    """Of the random token in the cookie, which is stored nowhere."""
    key_id: Mapped[str] = mapped_column(ForeignKey("api_keys.id"))
    expires_at: Mapped[datetime] = mapped_column(index=True)
    message: Mapped[JsonObject | None]
    """What the last form did, until a page has shown it."""
