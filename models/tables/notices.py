"""What people are told of: failures that they have dismissed, and webhooks still to be sent."""

from datetime import date, datetime

from sqlalchemy import CheckConstraint as Check
from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Count, Key, Now


class Dismissal(Base):
    """A person's word that some failures of a process need nothing more."""

    __tablename__ = "dismissal"
    __table_args__ = (Index("dismissal_process", "process_key"),)

    key: Mapped[Key]
    actor: Mapped[str]
    reason: Mapped[str]
    created_at: Mapped[Now]
    process_key: Mapped[int]
    funds: Mapped[int]


class DismissedFailure(Base):
    """No foreign keys: checking them would lock each of a million results that never change."""

    __tablename__ = "dismissed_failure"

    process_key: Mapped[int] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    dismissal_key: Mapped[int]


class WebhookCursor(Base):
    """The position in the log up to which entries have been given a delivery."""

    __tablename__ = "webhook_cursor"
    __table_args__ = (Check("only_row", name="single"),)

    only_row: Mapped[bool] = mapped_column(primary_key=True, server_default="true")
    position: Mapped[int]


class WebhookDelivery(Base):
    """An entry of the log that the receiver has not accepted yet."""

    __tablename__ = "webhook_delivery"
    __table_args__ = (Index("webhook_delivery_due", "due_at", "position"),)

    event_id: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int]
    created_at: Mapped[Now]
    failures: Mapped[Count]
    due_at: Mapped[datetime | None]  # NULL once it is given up


class ExpiryNotice(Base):
    """The last day on which an entity's `funds.expiring` went into the log."""

    __tablename__ = "expiry_notice"

    entity: Mapped[str] = mapped_column(primary_key=True)
    given_on: Mapped[date]
