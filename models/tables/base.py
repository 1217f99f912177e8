"""Column types and naming that all tables share."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated

from sqlalchemy import (
    BigInteger,
    DateTime,
    ForeignKeyConstraint,
    Identity,
    MetaData,
    Numeric,
    Text,
    func,
)
from sqlalchemy.orm import DeclarativeBase, mapped_column

Key = Annotated[int, mapped_column(Identity(), primary_key=True, sort_order=-1)]
Now = Annotated[datetime, mapped_column(server_default=func.now())]
Count = Annotated[int, mapped_column(server_default="0")]
Total = Annotated[Decimal, mapped_column(server_default="0")]


def link(parent: str, **columns: str) -> ForeignKeyConstraint:
    """A foreign key that a trigger checks once per statement: see migration 0009."""
    theirs = [f"{parent}.{name}" for name in columns.values()]
    return ForeignKeyConstraint(list(columns), theirs).ddl_if(callable_=lambda *_, **__: False)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "%(table_name)s_pkey",
            "fk": "%(table_name)s_%(referred_table_name)s_fkey",
            "uq": "%(table_name)s_%(column_0_name)s_unique",
            "ck": "%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map = {  # noqa: RUF012 (SQLAlchemy reads it; nothing changes it)
        int: BigInteger,
        # Byte order is the same on every server, and the fastest to compare.
        str: Text(collation="C"),
        # No fixed scale: that would round a tenth decimal away, where a check refuses it.
        Decimal: Numeric(),
        datetime: DateTime(timezone=True),
    }
