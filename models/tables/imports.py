"""The record of imports: what each changed, what it left out, and what is still in doubt."""

from datetime import datetime
from typing import Any

from sqlalchemy import ARRAY, ForeignKey, Index, Text, text
from sqlalchemy import CheckConstraint as Check
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Count, Key, Now


class Import(Base):
    __tablename__ = "fund_import"
    __table_args__ = (Check("num_nulls(undone_at, undone_by, undo_reason) IN (0, 3)", name="undo"),)

    key: Mapped[Key]
    id: Mapped[str] = mapped_column(unique=True)
    entity: Mapped[str | None]  # NULL if it reached several
    orgs: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    actor: Mapped[str]
    created_at: Mapped[Now]
    file_name: Mapped[str | None]
    sha256: Mapped[str | None]
    options: Mapped[dict[str, Any]] = mapped_column(JSONB)
    counts: Mapped[dict[str, int] | None] = mapped_column(JSONB)
    # Its transactions have keys above the first and up to the second, so they need no index.
    posted_after: Mapped[Count]
    posted_through: Mapped[Count]
    undone_at: Mapped[datetime | None]
    undone_by: Mapped[str | None]
    undo_reason: Mapped[str | None]


class ImportChange(Base):
    """A stored fund's terms before an import changed them. Figures are in its transactions."""

    __tablename__ = "import_change"

    import_key: Mapped[int] = mapped_column(primary_key=True)
    fund_key: Mapped[int] = mapped_column(primary_key=True)
    verdict: Mapped[str]
    before: Mapped[dict[str, Any]] = mapped_column(JSONB)


class ImportRenaming(Base):
    """An account's name and number, on one prepaid balance, before an import changed them."""

    __tablename__ = "import_renaming"

    import_key: Mapped[int] = mapped_column(primary_key=True)
    balance_key: Mapped[int] = mapped_column(primary_key=True)
    account_name: Mapped[str | None]
    account_number: Mapped[str | None]


class ImportOmission(Base):
    """A row that an import left out, or a fund that its file lacked."""

    __tablename__ = "import_omission"
    __table_args__ = (Index("import_omission_import", "import_key"),)

    key: Mapped[Key]
    import_key: Mapped[int]
    row: Mapped[int | None]
    fund_id: Mapped[str | None]
    cause: Mapped[str]
    detail: Mapped[str]
    dismissed: Mapped[bool]


class Conflict(Base):
    """Why a fund is in doubt. It is current until an import settles or supersedes it."""

    __tablename__ = "conflict"
    __table_args__ = (
        Index(
            "conflict_current",
            "fund_id",
            "entity",
            "org",
            unique=True,
            postgresql_where=text("settled_by IS NULL"),
        ),
        Index("conflict_fund", "fund_key", postgresql_where=text("settled_by IS NULL")),
        Check("num_nulls(dismissed_at, dismissed_by, dismissal) IN (0, 3)", name="dismissal"),
    )

    key: Mapped[Key]
    import_key: Mapped[int] = mapped_column(ForeignKey("fund_import.key"))
    fund_key: Mapped[int | None]  # NULL for a row that made no fund
    fund_id: Mapped[str]
    entity: Mapped[str]
    org: Mapped[str]
    cause: Mapped[str]
    # Without a row number, so that the same row in a later file is known for the same conflict.
    detail: Mapped[str]
    source_updated_at: Mapped[datetime | None]  # an older row does not settle it
    settled_by: Mapped[int | None] = mapped_column(
        ForeignKey("fund_import.key", name="conflict_settled_by_fkey")
    )
    dismissed_at: Mapped[datetime | None]
    dismissed_by: Mapped[str | None]
    dismissal: Mapped[str | None]
