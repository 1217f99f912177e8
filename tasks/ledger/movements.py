"""Sums over the view `movement`: what a close stores, and what `verify` works out again."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, Engine

from tasks.core.database import snapshot

FIGURES = ("funded", "used", "breakage", "voided", "escheated", "adjusted")
SUMS = ", ".join(f"coalesce(sum({name}), 0) AS {name}" for name in FIGURES)
# There are no statistics on posting dates, so the planner expects few rows, and would look up each
# one's fund. Joining by hash takes one pass, however wrong it is.
HASH_JOINS = (
    "SET LOCAL enable_nestloop = off; SET LOCAL enable_mergejoin = off;"
    " SET LOCAL enable_sort = off; SET LOCAL work_mem = '64MB'"
)


@contextmanager
def whole_ledger(engine: Engine) -> Iterator[Connection]:
    """A snapshot for sums over all transactions."""
    with snapshot(engine, statement_seconds=0) as connection:
        connection.exec_driver_sql(HASH_JOINS)
        yield connection
