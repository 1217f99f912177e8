"""What keeps the service running: schedules, idempotency keys and signs of life."""

from datetime import datetime

from sqlalchemy import CheckConstraint as Check
from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from models.defaults import SWEEP_EVERY_SECONDS, SWEEP_GRACE_SECONDS
from models.tables.base import Base, Now


class Entity(Base):
    """A business entity, with its own schedule of sweeps."""

    __tablename__ = "entity"
    __table_args__ = (Check("every_seconds > 0 AND grace_seconds >= 0", name="schedule"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    every_seconds: Mapped[int] = mapped_column(server_default=str(SWEEP_EVERY_SECONDS))
    grace_seconds: Mapped[int] = mapped_column(server_default=str(SWEEP_GRACE_SECONDS))
    next_sweep_at: Mapped[datetime | None]  # NULL while the schedule is off
    last_sweep_at: Mapped[datetime | None]
    last_sweep_process_id: Mapped[str | None]  # of the last sweep that found funds due
    schedule_changed_by: Mapped[str | None]


class IdempotencyKey(Base):
    __tablename__ = "idempotency_key"
    __table_args__ = (Index("idempotency_key_age", "created_at"),)

    owner: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    reply: Mapped[str | None]
    created_at: Mapped[Now]


class Heartbeat(Base):
    __tablename__ = "heartbeat"

    role: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    seen_at: Mapped[Now]
