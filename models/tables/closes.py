"""Closed periods: their totals, and the labels that their funds had."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import CheckConstraint as Check
from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Key, Now


class PeriodClose(Base):
    """One close of one entity. It stays on record when it is reopened."""

    __tablename__ = "period_close"
    __table_args__ = (
        Index(
            "period_close_standing",
            "entity",
            "through",
            unique=True,
            postgresql_where=text("reopened_at IS NULL"),
        ),
        Check("num_nulls(reopened_at, reopened_by, reopen_reason) IN (0, 3)", name="reopening"),
    )

    key: Mapped[Key]
    entity: Mapped[str] = mapped_column(ForeignKey("entity.id"))
    first_day: Mapped[date | None]  # NULL for the first close, which covers all earlier days
    through: Mapped[date]
    closed_at: Mapped[Now]
    closed_by: Mapped[str]
    forced: Mapped[bool]  # over due funds or an unfinished process
    loose_ends: Mapped[list[dict[str, Any]]] = mapped_column(JSONB)
    totalled: Mapped[bool] = mapped_column(server_default="false")  # its days are stored
    reopened_at: Mapped[datetime | None]
    reopened_by: Mapped[str | None]
    reopen_reason: Mapped[str | None]


class ClosedDay(Base):
    """The sums of the view `movement` at the close. A trigger makes the table append-only."""

    __tablename__ = "closed_day"

    close_key: Mapped[int] = mapped_column(ForeignKey("period_close.key"), primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    org: Mapped[str] = mapped_column(primary_key=True)
    currency: Mapped[str] = mapped_column(primary_key=True)
    funded: Mapped[Decimal]
    used: Mapped[Decimal]
    breakage: Mapped[Decimal]
    voided: Mapped[Decimal]
    escheated: Mapped[Decimal]
    adjusted: Mapped[Decimal]


class FormerProduct(Base):
    """A fund's product at a close, kept by a trigger when it first changes afterwards."""

    __tablename__ = "former_product"

    fund_key: Mapped[int] = mapped_column(primary_key=True)
    through: Mapped[date] = mapped_column(primary_key=True)
    entity: Mapped[str]
    product: Mapped[str]


class FormerName(Base):
    """The same for the account name and number on a prepaid balance."""

    __tablename__ = "former_name"

    balance_key: Mapped[int] = mapped_column(primary_key=True)
    through: Mapped[date] = mapped_column(primary_key=True)
    entity: Mapped[str]
    account_name: Mapped[str | None]
    account_number: Mapped[str | None]
