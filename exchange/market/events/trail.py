"""The append-only trail of what admins did."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from exchange.infra.ids import new_id
from exchange.market.core.caller import Caller
from exchange.market.core.paging import Paging
from exchange.market.core.schemas import Page
from exchange.market.events.schemas import AdminActionView
from exchange.market.events.tables import AdminAction


def record_action(db: Session, caller: Caller, action: str, subject_id: str, /, **details: object) -> None:
    """Record what `caller` did, if it is an admin."""
    if caller.is_admin:
        db.add(AdminAction(id=new_id("act"), admin_id=caller.id, action=action, subject_id=subject_id, details=details))


def record_command(db: Session, action: str, subject_id: str, /, **details: object) -> None:
    """Record what someone did at the server's command line."""
    db.add(AdminAction(id=new_id("act"), action=action, subject_id=subject_id, details=details))


def list_actions(db: Session, paging: Paging) -> Page[AdminActionView]:
    return paging.page(
        db, select(AdminAction), AdminAction.id, lambda row: AdminActionView.model_validate(row, from_attributes=True)
    )
