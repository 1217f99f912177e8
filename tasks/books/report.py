"""Breakage by accounting date: depletions net of their reversals, and never what was used."""

from collections.abc import Generator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import text

from models.errors import Invalid
from models.money import in_currency
from models.text import quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import snapshot, stream
from tasks.core.runtime import Runtime

# What to group on, and how to show it.
GROUPINGS = {
    "month": ("t.accounting_date", "to_char(part, 'YYYY-MM')"),
    "day": ("t.accounting_date", "to_char(part, 'YYYY-MM-DD')"),
    "account": ("b.account_id", "part"),
    "product": ("coalesce(p.product_name, p.product_id, '')", "part"),
}

# An undone import puts a depletion back by reversing its reversal, which counts as one fewer.
_BREAKAGE = f"""
    SELECT {{label}} COLLATE "C", currency, CAST(sum(depletions) AS bigint),
        CAST(coalesce(sum(reversals), 0) AS bigint), sum(recognized)
    FROM (
        SELECT {{part}} AS part, b.currency, count(*) - count(t.reverses) AS depletions,
            sum(sign(t.amount)) FILTER (WHERE t.reverses IS NOT NULL) AS reversals,
            sum(t.recognized) AS recognized
        FROM fund_transaction t JOIN fund f ON f.key = t.fund_key
        JOIN prepaid_balance b ON b.key = f.balance_key LEFT JOIN fund_profile p ON p.key = f.key
        WHERE t.type LIKE 'DEPLETION%' AND t.accounting_date BETWEEN :first AND :last
            AND {in_scope("b")}
        GROUP BY 1, 2) AS parts
    GROUP BY 1, 2 ORDER BY 1, 2
"""


class BreakageRow(NamedTuple):
    group: str
    currency: str
    depletions: int
    reversals: int
    recognized: Decimal


def breakage(
    runtime: Runtime, caller: Caller, first: date, last: date, by: str = "month"
) -> Generator[BreakageRow, None, None]:
    """One row per group and currency, both days included, in flat memory."""
    if by not in GROUPINGS:
        raise Invalid(f"Group by one of {', '.join(GROUPINGS)}, not {quoted(by)}.")
    if first > last:
        raise Invalid(f"The report's first day, {first}, is after its last, {last}.")
    part, label = GROUPINGS[by]
    query = text(_BREAKAGE.format(part=part, label=label))
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        rows = stream(connection, query, {**caller.scope, "first": first, "last": last})
        for group, currency, depletions, reversals, amount in rows:
            yield BreakageRow(group, currency, depletions, reversals, in_currency(amount, currency))
