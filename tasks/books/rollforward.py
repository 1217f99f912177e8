"""Deferred revenue from one day to another: what it was, what moved it, and what it is."""

from collections.abc import Generator, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.dates import month_start
from models.errors import Invalid, OverLimit
from models.money import EXACT, ZERO, in_currency
from models.period import require_in_order
from models.text import quoted
from tasks.books.report import EVERYTHING, NAMES_ON_LAST_DAY, ONLY, Only
from tasks.core.caller import Caller, in_scope
from tasks.core.database import AnyRow, stream
from tasks.core.runtime import Runtime
from tasks.ledger.movements import whole_ledger

GROUPINGS = ("total", "month", "account", "product", "fund")
MAX_MONTHS = 1_200

_MOVES = ("funded", "used", "breakage", "voided", "adjusted")

_PLAIN = f"""
    SELECT *, '' AS product, '' AS fund_id FROM movement m WHERE day <= :last AND {in_scope("m")}
"""
# A closed day keeps the product that it had. What a fund still defers goes over to its next
# product on the day after, as an adjustment, so that each closing is the next opening.
_LABELLED = f"""
    SELECT m.fund_key, balance_key, account_id, account_name, account_number, currency, day,
        funded, used, breakage, voided, adjusted, change,
        coalesce(s.product, p.product_name, p.product_id, '') AS product, fund_id
    FROM movement m JOIN (
        SELECT key, product_name, product_id, coalesce(id, withdrawn_id) AS fund_id
        FROM fund_profile) p ON p.key = m.fund_key
    LEFT JOIN product_spell s ON s.fund_key = m.fund_key AND day > s.after AND day <= s.through
    WHERE day <= :last AND {in_scope("m")}
    UNION ALL
    SELECT m.fund_key, m.balance_key, account_id, account_name, account_number, currency,
        s.through + 1, NULL, NULL, NULL, NULL, sign * change, sign * change,
        CASE sign WHEN -1 THEN s.product
            ELSE coalesce(s.next_product, p.product_name, p.product_id, '') END,
        coalesce(p.id, p.withdrawn_id)
    FROM (SELECT *, unnest(ARRAY[-1, 1]) AS sign FROM product_spell WHERE through < :last) s
    JOIN fund_profile p ON p.key = s.fund_key
    JOIN movement m ON m.fund_key = s.fund_key AND day <= s.through
    WHERE {in_scope("m")}
"""
_FIGURES = "coalesce(sum(change) FILTER (WHERE day < :first), 0) AS opening, " + ", ".join(
    f"coalesce(sum({name}) FILTER (WHERE day >= :first), 0) AS {name}" for name in _MOVES
)
_BY_DAY = f"""
    SELECT greatest(day, :first) AS day, currency, {_FIGURES}
    FROM ({{source}}) m WHERE {ONLY} GROUP BY 1, 2
"""
_ACCOUNT = """,
    account_id, max(CASE WHEN n.through IS NULL THEN m.account_name ELSE n.account_name END),
    max(CASE WHEN n.through IS NULL THEN m.account_number ELSE n.account_number END)
"""
# What to show, what to group on, and the further fields of a row.
_GROUPS = {
    "account": ("account_id", "account_id", _ACCOUNT),
    "product": ("product", "product", ""),
    "fund": ("fund_id", "fund_id, fund_key, account_id", _ACCOUNT),
}
_BY_GROUP = f"""
    SELECT {{label}} COLLATE "C", currency, {_FIGURES} {{detail}}
    FROM ({{source}}) m LEFT JOIN ({NAMES_ON_LAST_DAY}) n USING (balance_key)
    WHERE {ONLY} GROUP BY {{parts}}, currency ORDER BY 1, 2, min(fund_key)
"""


class RollRow(NamedTuple):
    """opening + funded - used - breakage - voided + adjusted = closing"""

    group: str  # '' for the total
    currency: str
    opening: Decimal
    funded: Decimal
    used: Decimal
    breakage: Decimal
    voided: Decimal
    adjusted: Decimal
    closing: Decimal
    account_id: str | None = None  # these three when by account or fund
    account_name: str | None = None
    account_number: str | None = None


def roll_forward(
    runtime: Runtime,
    caller: Caller,
    first: date,
    last: date,
    by: str = "total",
    only: Only = EVERYTHING,
) -> Generator[RollRow, None, None]:
    """One row per group and currency, by posting date, both days included, in flat memory.

    An account, product or fund whose figures are all 0 is left out.
    """
    with whole_ledger(runtime.engine) as connection:
        yield from read_roll_forward(connection, caller, first, last, by, only)


def read_roll_forward(
    connection: Connection,
    caller: Caller,
    first: date,
    last: date,
    by: str = "total",
    only: Only = EVERYTHING,
) -> Iterator[RollRow]:
    if by not in GROUPINGS:
        raise Invalid(f"Group by one of {', '.join(GROUPINGS)}, not {quoted(by)}.")
    require_in_order(first, last)
    values = {**caller.scope, **only.values(), "first": first, "last": last}
    source = _LABELLED if by in ("product", "fund") or only.product is not None else _PLAIN
    if by in _GROUPS:
        label, parts, detail = _GROUPS[by]
        query = text(_BY_GROUP.format(source=source, label=label, parts=parts, detail=detail))
        for group, currency, *rest in stream(connection, query, values):
            if any(rest[:6]):
                yield roll_row(group, currency, rest[:6], *rest[6:])
        return
    # Few rows, so no cursor, which would keep PostgreSQL to one core.
    days = connection.execute(text(_BY_DAY.format(source=source)), values).all()
    if by == "month":
        yield from _by_month(days, last)
    else:
        for currency, figures in sorted(_summed(days).items()):
            yield roll_row("", currency, figures)


def roll_row(group: str, currency: str, figures: Sequence[Decimal], *account: str) -> RollRow:
    """From the opening and the five movements."""
    opening, funded, used, breakage, voided, adjusted = figures
    closing = EXACT.subtract(_sum(opening, funded, adjusted), _sum(used, breakage, voided))
    padded = (in_currency(each, currency) for each in (*figures, closing))
    return RollRow(group, currency, *padded, *account)  # type: ignore[arg-type]


def _by_month(days: Sequence[AnyRow], last: date) -> Iterator[RollRow]:
    """From each currency's first posting on, also through months in which nothing moved."""
    if not days:
        return
    months: dict[date, list[AnyRow]] = {}
    for each in days:
        months.setdefault(each.day.replace(day=1), []).append(each)
    start = min(months)
    count = (last.year - start.year) * 12 + last.month - start.month + 1
    if count > MAX_MONTHS:
        raise OverLimit(f"A roll-forward by month covers at most {MAX_MONTHS:,} months.")
    carried: dict[str, Decimal] = {}
    for month in (month_start(start, later) for later in range(count)):
        moved = _summed(months.get(month, []))
        for currency in sorted({*carried, *moved}):
            opening, *moves = moved.get(currency, [ZERO] * 6)
            row = roll_row(
                month.isoformat()[:7], currency, [carried.get(currency, opening), *moves]
            )
            carried[currency] = row.closing
            yield row


def _summed(days: Sequence[AnyRow]) -> dict[str, list[Decimal]]:
    sums: dict[str, list[Decimal]] = {}
    for _, currency, *figures in days:
        sums[currency] = list(map(EXACT.add, sums.get(currency, [ZERO] * 6), figures))
    return sums


def _sum(*figures: Decimal) -> Decimal:
    return reduce(EXACT.add, figures)
