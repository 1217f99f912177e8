"""Who may use the API and the console. Secrets and tokens are stored only as digests."""

from datetime import datetime

from sqlalchemy import ARRAY, ForeignKey, Index, Text
from sqlalchemy import CheckConstraint as Check
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Key, Now


class Client(Base):
    """Kept once revoked, because processes and transactions name it."""

    __tablename__ = "client"
    __table_args__ = (
        Check("role IN ('read', 'operate')", name="role"),
        Check("cardinality(entities) > 0", name="entities"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    role: Mapped[str]
    entities: Mapped[list[str]] = mapped_column(ARRAY(Text))
    orgs: Mapped[list[str]] = mapped_column(ARRAY(Text))  # empty for the whole of each entity
    secret_digest: Mapped[str]
    created_at: Mapped[Now]
    revoked_at: Mapped[datetime | None]


class AccessToken(Base):
    __tablename__ = "access_token"
    __table_args__ = (Index("access_token_expiry", "expires_at"),)

    jti: Mapped[str] = mapped_column(primary_key=True)
    client_id: Mapped[str] = mapped_column(ForeignKey("client.id"))
    digest: Mapped[str]
    expires_at: Mapped[datetime]


class SignInFailure(Base):
    """Here and not in memory, so that the rate limit holds across API processes."""

    __tablename__ = "sign_in_failure"
    __table_args__ = (
        Index("sign_in_failure_source", "source"),
        Index("sign_in_failure_age", "failed_at"),
    )

    key: Mapped[Key]
    source: Mapped[str]
    client_digest: Mapped[str]  # of the ID given, which may be a secret in the wrong field
    failed_at: Mapped[Now]
