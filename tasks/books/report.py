"""Breakage by posting date: depletions net of their reversals, and never what was used."""

from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.errors import Invalid
from models.money import checked_currency, in_currency
from models.period import require_in_order
from models.text import MAX_NAME_CHARS, checked_text, quoted
from tasks.core.caller import Caller, checked_account, in_scope
from tasks.core.database import snapshot, stream
from tasks.core.runtime import Runtime

# The names that closed days keep, as of :last.
NAMES_ON_LAST_DAY = """
    SELECT DISTINCT ON (balance_key) * FROM former_name WHERE through >= :last
    ORDER BY balance_key, through
"""
# A condition on the columns of these names, for the values of an `Only`.
ONLY = """
    (CAST(:account_id AS text) IS NULL OR account_id = :account_id)
    AND (CAST(:product AS text) IS NULL OR product = :product)
    AND (CAST(:currency AS text) IS NULL OR currency = :currency)
"""

_NAMES = "account_id, max(account_name), max(account_number)"
# What to group on, how to show it, and the further fields of a `DetailRow`.
GROUPINGS = {
    "month": ("date_trunc('month', CAST(day AS timestamp))", "to_char(min(day), 'YYYY-MM')", ""),
    "day": ("day", "to_char(day, 'YYYY-MM-DD')", ""),
    "account": ("account_id", "account_id", f", {_NAMES}"),
    "product": ("product", "product", ""),
    "fund": (
        "fund_id, fund_key, account_id, product",
        "fund_id",
        f", {_NAMES}, product, max(accounting_date), max(day)",
    ),
}

# An undone import puts a depletion back by reversing its reversal, which counts as one fewer.
# A closed day keeps the product that it had, and names are those of the report's last day.
_BREAKAGE = f"""
    WITH name_on_day AS ({NAMES_ON_LAST_DAY}), depletion AS (
        SELECT t.fund_key, t.reverses, t.amount, t.recognized, t.accounting_date,
            coalesce(t.moved_to, t.accounting_date) AS day, b.currency, b.account_id,
            coalesce(p.id, p.withdrawn_id) AS fund_id,
            coalesce(s.product, p.product_name, p.product_id, '') AS product,
            CASE WHEN n.through IS NULL THEN b.account_name ELSE n.account_name END AS account_name,
            CASE WHEN n.through IS NULL THEN b.account_number ELSE n.account_number
                END AS account_number
        FROM fund_transaction t JOIN fund f ON f.key = t.fund_key
        JOIN prepaid_balance b ON b.key = f.balance_key LEFT JOIN fund_profile p ON p.key = f.key
        LEFT JOIN product_spell s ON s.fund_key = t.fund_key
            AND coalesce(t.moved_to, t.accounting_date) > s.after
            AND coalesce(t.moved_to, t.accounting_date) <= s.through
        LEFT JOIN name_on_day n ON n.balance_key = b.key
        WHERE t.type LIKE 'DEPLETION%' AND {in_scope("b")}
            AND (t.moved_to IS NULL AND t.accounting_date BETWEEN :first AND :last
                OR t.moved_to BETWEEN :first AND :last))
    SELECT {{label}} COLLATE "C", currency, count(*) - count(reverses),
        CAST(coalesce(sum(sign(amount)) FILTER (WHERE reverses IS NOT NULL), 0) AS bigint),
        sum(recognized) {{detail}}
    FROM depletion WHERE {ONLY}
    GROUP BY {{parts}}, currency ORDER BY 1, 2, min(fund_key), min(day)
"""


class Only(NamedTuple):
    """Narrows a report to what is behind one row of another."""

    account_id: str | None = None
    product: str | None = None  # '' is the funds that have none
    currency: str | None = None

    def values(self) -> dict[str, str | None]:
        return {
            "account_id": checked_account(self.account_id),
            "product": self.product and checked_text("Product", self.product, MAX_NAME_CHARS),
            "currency": None if self.currency is None else checked_currency(self.currency),
        }


EVERYTHING = Only()


class BreakageRow(NamedTuple):
    group: str
    currency: str
    depletions: int
    reversals: int
    recognized: Decimal


class DetailRow(NamedTuple):
    """A `BreakageRow`, with its account when by account or fund, and the rest when by fund."""

    group: str
    currency: str
    depletions: int
    reversals: int
    recognized: Decimal
    account_id: str | None = None
    account_name: str | None = None
    account_number: str | None = None
    product: str | None = None
    accounting_date: date | None = None  # the latest, as is the next
    posting_date: date | None = None


def breakage(
    runtime: Runtime, caller: Caller, first: date, last: date, by: str = "month"
) -> Generator[BreakageRow, None, None]:
    """One row per group and currency, both days included, in flat memory."""
    with closing(breakage_detail(runtime, caller, first, last, by)) as rows:
        for row in rows:
            yield BreakageRow(*row[:5])


def breakage_detail(
    runtime: Runtime,
    caller: Caller,
    first: date,
    last: date,
    by: str = "month",
    only: Only = EVERYTHING,
) -> Generator[DetailRow, None, None]:
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        yield from read_breakage(connection, caller, first, last, by, only)


def read_breakage(
    connection: Connection,
    caller: Caller,
    first: date,
    last: date,
    by: str,
    only: Only = EVERYTHING,
) -> Iterator[DetailRow]:
    if by not in GROUPINGS:
        raise Invalid(f"Group by one of {', '.join(GROUPINGS)}, not {quoted(by)}.")
    require_in_order(first, last)
    parts, label, detail = GROUPINGS[by]
    query = text(_BREAKAGE.format(parts=parts, label=label, detail=detail))
    values = {**caller.scope, **only.values(), "first": first, "last": last}
    for group, currency, depletions, reversals, amount, *rest in stream(connection, query, values):
        yield DetailRow(
            group, currency, depletions, reversals, in_currency(amount, currency), *rest
        )
