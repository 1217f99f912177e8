"""Mirrors of a Zuora tenant: the connection, the calls that may have moved money, the limits."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import ARRAY, ForeignKey, Index, Text
from sqlalchemy import CheckConstraint as Check
from sqlalchemy.dialects.postgresql import DATERANGE, JSONB, Range
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Count, Now


class Tenant(Base):
    """What an entity mirrors. No credential is stored."""

    __tablename__ = "tenant"

    entity: Mapped[str] = mapped_column(ForeignKey("entity.id"), primary_key=True)
    url: Mapped[str]
    zuora_entity: Mapped[str | None]  # for the header, if one was given
    # From the token's scope. Tenants share their URL, so this is what tells them apart.
    identity: Mapped[list[str]] = mapped_column(ARRAY(Text))
    page_size: Mapped[int]
    connected_at: Mapped[Now]
    connected_by: Mapped[str]
    synced_at: Mapped[datetime | None]
    synced_through: Mapped[datetime | None]  # when that sync began, by the tenant's clock
    restored_at: Mapped[datetime | None]
    closed_periods: Mapped[list[Range[date]]] = mapped_column(ARRAY(DATERANGE))
    periods_read_at: Mapped[Now]
    # The user, source type and type on the last transaction that was proved to be our depletion.
    stamp: Mapped[list[str] | None] = mapped_column(ARRAY(Text))


class TenantJob(Base):
    """A process's changes to the mirror and, if it syncs, how far it has come."""

    __tablename__ = "tenant_job"

    process_key: Mapped[int] = mapped_column(ForeignKey("process.key"), primary_key=True)
    import_key: Mapped[int | None]  # made with the first change
    summary: Mapped[dict[str, Any] | None] = mapped_column(JSONB)
    scan: Mapped[dict[str, Any] | None] = mapped_column(JSONB)


class TenantCall(Base):
    """A deplete call, committed before it is sent, and kept while an intent refers to it."""

    __tablename__ = "tenant_call"

    key: Mapped[str] = mapped_column(primary_key=True)  # the idempotency key
    body: Mapped[str]
    created_at: Mapped[Now]
    tenant_time: Mapped[datetime]
    sends: Mapped[Count]  # that may have arrived
    sent_at: Mapped[Now]
    open: Mapped[bool] = mapped_column(server_default="true")  # to be sent, or sent again


class TenantIntent(Base):
    """A fund that a batch means to deplete. It outlives the batch if the outcome is not proved."""

    __tablename__ = "tenant_intent"
    __table_args__ = (
        Index("tenant_intent_batch", "batch_key"),
        Index("tenant_intent_call", "call_key"),
        Check("said IN ('success', 'failed', 'failed again')", name="said"),
    )

    fund_key: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    batch_key: Mapped[int]
    call_key: Mapped[str] = mapped_column(ForeignKey("tenant_call.key"))  # the latest
    opened_at: Mapped[Now]
    adopted: Mapped[bool] = mapped_column(server_default="false")  # from a batch that gave up
    # As read before the first call. The times are the tenant's.
    balance: Mapped[Decimal]
    changed_at: Mapped[datetime]
    read_at: Mapped[datetime]
    user_id: Mapped[str | None]
    doubts: Mapped[Count]  # sends that may have depleted it
    said: Mapped[str | None]  # by a reply; 'failed again' says nothing of an earlier call
    message: Mapped[str | None]


class TenantDepletion(Base):
    """A transaction of the tenant's that is booked as our depletion, which it can be only once."""

    __tablename__ = "tenant_depletion"

    fund_key: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    quantity: Mapped[Decimal]
    created_at: Mapped[datetime]  # in the tenant
    booked_at: Mapped[Now]


class TenantSlot(Base):
    """A call in flight. It is a lease and no lock, so that no transaction spans a call."""

    __tablename__ = "tenant_slot"

    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    holder: Mapped[str]
    expires_at: Mapped[datetime]


class TenantPause(Base):
    """Until when nobody calls a tenant. The row goes with the first call that succeeds."""

    __tablename__ = "tenant_pause"

    url: Mapped[str] = mapped_column(primary_key=True)
    since: Mapped[Now]
    until: Mapped[datetime]
    limited: Mapped[bool]  # by a rate limit, and not by an outage
    cause: Mapped[str]
