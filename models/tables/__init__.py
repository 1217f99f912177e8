"""The schema. Rows join on integer keys; the IDs that users see are stored once."""

from models.tables import (
    access,
    closes,
    imports,
    ledger,
    notices,
    operations,
    processes,
    tenant,
    uploads,
)
from models.tables.base import Base

__all__ = [
    "Base",
    "access",
    "closes",
    "imports",
    "ledger",
    "notices",
    "operations",
    "processes",
    "tenant",
    "uploads",
]
