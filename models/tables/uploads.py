"""Files that wait to be imported from the console. They are here so that any server has them."""

from datetime import datetime
from typing import Any

from sqlalchemy import CheckConstraint as Check
from sqlalchemy import ForeignKey
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Count, Key, Now


class Upload(Base):
    __tablename__ = "upload"
    __table_args__ = (
        Check("state IN ('checking', 'checked', 'importing', 'imported', 'refused')", name="state"),
    )

    key: Mapped[Key]
    id: Mapped[str] = mapped_column(unique=True)
    entity: Mapped[str]
    actor: Mapped[str]  # nobody else sees it
    file_name: Mapped[str]
    size: Mapped[int]
    sha256: Mapped[str]
    state: Mapped[str]
    attempt: Mapped[Count]  # only the latest may write
    choices: Mapped[dict[str, Any]] = mapped_column(JSONB)
    stage: Mapped[str | None]
    percent: Mapped[Count]
    touched_at: Mapped[Now]  # every second, while a server is at work on it
    confirmed_at: Mapped[datetime | None]
    findings: Mapped[dict[str, Any] | None] = mapped_column(JSONB)
    import_id: Mapped[str | None]


class UploadPart(Base):
    """A piece of the file, as attempt 0, or of the list of what an attempt would leave out."""

    __tablename__ = "upload_part"

    upload_key: Mapped[int] = mapped_column(
        ForeignKey("upload.key", ondelete="CASCADE"), primary_key=True
    )
    attempt: Mapped[int] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]
