"""What keeps the service running: entities, the log, idempotency keys and signs of life."""

from datetime import date, datetime
from typing import Any

from sqlalchemy import ARRAY, Index, Text
from sqlalchemy import CheckConstraint as Check
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from models.defaults import SWEEP_EVERY_SECONDS, SWEEP_GRACE_SECONDS
from models.tables.base import Base, Key, Now


class Entity(Base):
    """A business entity, with its own books and its own schedule of sweeps."""

    __tablename__ = "entity"
    __table_args__ = (Check("every_seconds > 0 AND grace_seconds >= 0", name="schedule"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    every_seconds: Mapped[int] = mapped_column(server_default=str(SWEEP_EVERY_SECONDS))
    grace_seconds: Mapped[int] = mapped_column(server_default=str(SWEEP_GRACE_SECONDS))
    next_sweep_at: Mapped[datetime | None]  # NULL while the schedule is off
    last_sweep_at: Mapped[datetime | None]
    last_sweep_process_id: Mapped[str | None]  # of the last sweep that found funds due
    schedule_changed_by: Mapped[str | None]
    closed_through: Mapped[date | None]  # nothing can be posted on or before this day
    mirror: Mapped[bool] = mapped_column(server_default="false")  # of a Zuora tenant
    tenant_writes: Mapped[bool] = mapped_column(server_default="false")


class Event(Base):
    """An entry of the log. A trigger makes the table append-only."""

    __tablename__ = "event"

    key: Mapped[Key]
    # Given by a trigger during the commit, under a lock, so it is in the order of commits.
    position: Mapped[int | None] = mapped_column(unique=True)
    id: Mapped[str] = mapped_column(unique=True)
    type: Mapped[str]
    created_at: Mapped[Now]
    actor: Mapped[str]
    entity: Mapped[str | None]  # NULL if it concerns several
    orgs: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    data: Mapped[dict[str, Any]] = mapped_column(JSONB)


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
