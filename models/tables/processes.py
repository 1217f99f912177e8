"""Accepted work and its outcomes. The broker only ever holds a batch's key."""

from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Date,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Numeric,
    Text,
    text,
)
from sqlalchemy import CheckConstraint as Check
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Count, Key, Now, link


class Process(Base):
    """One request. Its status and counts are not stored: they come from its batches."""

    __tablename__ = "process"
    __table_args__ = (
        Index("process_entity", "entity", "key"),
        Index("process_parent", "parent_key", postgresql_where=text("parent_key IS NOT NULL")),
        Check(
            "(kind, action) IN (('deplete', 'deplete'), ('expire', 'expire'), ('sweep', 'expire'),"
            " ('reverse', 'reverse'), ('requeue', 'deplete'), ('requeue', 'expire'),"
            " ('requeue', 'reverse'), ('void', 'void'), ('requeue', 'void'), ('sync', 'sync'))",
            name="kind",
        ),
        Check("(parent_key IS NOT NULL) = (kind IN ('requeue', 'reverse'))", name="parent"),
        Check("(through IS NOT NULL) = (action = 'expire')", name="through"),
        Check("(reason IS NOT NULL) = (action IN ('reverse', 'void'))", name="reason"),
        Check("void_as IN ('refund', 'escheat', 'rollover', 'error')", name="void_as"),
        Index("process_unlogged", "key", postgresql_where=text("NOT end_logged")),
    )

    key: Mapped[Key]
    id: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[str]
    action: Mapped[str]  # what happens to each fund; a re-queue keeps its parent's
    parent_key: Mapped[int | None] = mapped_column(ForeignKey("process.key"))
    entity: Mapped[str | None]  # the caller's scope; NULL is every entity, or every org
    orgs: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    through: Mapped[date | None]
    account_id: Mapped[str | None]
    reason: Mapped[str | None]
    rounding: Mapped[str]  # as it was at submission, so a run matches its preview
    bulk: Mapped[bool]  # which queue
    actor: Mapped[str]
    track_id: Mapped[str | None]
    created_at: Mapped[Now]
    cancelled_at: Mapped[datetime | None]
    cancelled_by: Mapped[str | None]
    today: Mapped[date | None]  # at submission, in the business time zone
    void_as: Mapped[str | None]  # also on the reversal of a void
    overrides: Mapped[list[str] | None] = mapped_column(ARRAY(Text))  # codes that a person passed
    end_logged: Mapped[bool] = mapped_column(server_default="false")
    error: Mapped[str | None]  # why its sync of a tenant stopped short


class Batch(Base):
    """Up to 100 consecutive positions of a process, or a step of an expiry run's planning."""

    __tablename__ = "batch"
    __table_args__ = (
        Index("batch_process", "process_key"),
        Index(
            "batch_unfinished",
            "process_key",
            "state",
            "due_at",
            "key",
            postgresql_where=text("state <> 'done'"),
        ),
        Check("state IN ('waiting', 'sent', 'running', 'done')", name="state"),
        Check("(state = 'done') = (done_at IS NOT NULL)", name="done"),
        Check(
            "size <= 100 AND num_nonnulls(fund_ids, fund_keys, plan_after) = 1"
            " AND size = coalesce(cardinality(fund_ids), cardinality(fund_keys), 0)"
            " AND success + failed + skipped <= size",
            name="size",
        ),
    )

    key: Mapped[Key]
    process_key: Mapped[int] = mapped_column(ForeignKey("process.key"))
    first_position: Mapped[int]
    size: Mapped[int]

    # Named funds come by ID, picked ones by key. The other arrays, if any, run in step with them.
    fund_ids: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    fund_keys: Mapped[list[int] | None] = mapped_column(ARRAY(BigInteger))
    quantities: Mapped[list[Decimal | None] | None] = mapped_column(ARRAY(Numeric))
    amounts: Mapped[list[Decimal | None] | None] = mapped_column(ARRAY(Numeric))
    dates: Mapped[list[date | None] | None] = mapped_column(ARRAY(Date))
    reverses: Mapped[list[int] | None] = mapped_column(ARRAY(BigInteger))
    # The prepaid balance key and fund key at which planning resumes.
    plan_after: Mapped[list[int] | None] = mapped_column(ARRAY(BigInteger))

    state: Mapped[str] = mapped_column(server_default="waiting")
    due_at: Mapped[Now]  # not to be sent earlier
    overdue_at: Mapped[datetime | None]  # when a sent or running batch counts as lost
    attempts: Mapped[Count]
    strikes: Mapped[Count]  # attempts that raised or never came back
    server_started_at: Mapped[datetime | None]  # tells a PostgreSQL restart from a dead worker
    lane: Mapped[str | None]  # of a mirror's batch: the one thread that may write for it

    done_at: Mapped[datetime | None]
    success: Mapped[Count]
    failed: Mapped[Count]
    skipped: Mapped[Count]
    codes: Mapped[dict[str, int] | None] = mapped_column(JSONB)
    recognized: Mapped[dict[str, Decimal] | None] = mapped_column(JSONB)
    voided: Mapped[dict[str, Decimal] | None] = mapped_column(JSONB)


class Result(Base):
    """One fund's one outcome, written once. A success's figures are on its transaction."""

    __tablename__ = "result"
    __table_args__ = (
        link("process", process_key="key"),
        Index(
            "result_failed", "process_key", "position", postgresql_where=text("status = 'failed'")
        ),
        Index(
            "result_given_up",
            "fund_key",
            postgresql_where=text("code IN ('LOCKED', 'INTERNAL_ERROR')"),
        ),
        Check("status IN ('success', 'failed', 'skipped')", name="status"),
        Check("(status = 'success') = (code IN ('DEPLETED', 'REVERSED', 'VOIDED'))", name="code"),
        Check("fund_id IS NOT NULL OR fund_key IS NOT NULL", name="fund"),
    )

    process_key: Mapped[int] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    # No foreign key: checking it would wait for the very lock that a LOCKED result reports.
    fund_key: Mapped[int | None]
    attempts: Mapped[int]
    decided_at: Mapped[Now]
    status: Mapped[str]
    code: Mapped[str]
    message: Mapped[str | None]  # NULL for the code's usual message

    # What was asked, for a re-queue to ask again.
    fund_id: Mapped[str | None]
    quantity: Mapped[Decimal | None]
    amount: Mapped[Decimal | None]
    deplete_date: Mapped[date | None]
    reverses: Mapped[int | None]


class FollowUp(Base):
    """A failure's re-queue or a depletion's reversal. The primary key allows one of them, once."""

    __tablename__ = "follow_up"
    __table_args__ = (
        ForeignKeyConstraint(
            ["process_key", "position"], ["result.process_key", "result.position"]
        ),
    )

    process_key: Mapped[int] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    child_key: Mapped[int] = mapped_column(ForeignKey("process.key"))
    child_position: Mapped[int]
