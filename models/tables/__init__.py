"""The schema. Rows join on integer keys; the IDs that users see are stored once."""

from models.tables import ledger, operations, processes
from models.tables.base import Base

__all__ = ["Base", "ledger", "operations", "processes"]
