"""The one posting path: lock prepaid balances, read their funds, write all five objects."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.outcome import FundState
from tasks.core.database import array, direct


class Entry(NamedTuple):
    fund_key: int
    balance_key: int
    type: str
    amount: Decimal  # the signed change to the fund's balance
    recognized: Decimal
    on: date
    position: int | None = None  # of its result in the process
    reverses: int | None = None


# One order for every writer, so that overlapping work queues up and never deadlocks.
_LOCK_BALANCES = """
    SELECT key FROM prepaid_balance
    WHERE key = ANY(ARRAY(
        SELECT DISTINCT balance_key FROM fund WHERE key = ANY(CAST(:keys AS bigint[]))))
    ORDER BY key FOR NO KEY UPDATE
"""

_UNREVERSED = "NOT EXISTS (SELECT FROM fund_transaction WHERE reverses = t.key)"
# The drawdowns and unreversed depletions t of the fund f. What a file showed as used is not among
# them: it came in with the prepayment, dated at a start that a later file may move.
USES_OF_FUND = f"""
    fund_transaction t
    WHERE t.fund_key = f.key AND t.type IN ('DRAWDOWN', 'DEPLETION') AND {_UNREVERSED}
        AND t.created_at <> (
            SELECT created_at FROM fund_transaction
            WHERE fund_key = f.key AND type = 'PREPAYMENT' LIMIT 1)
"""
# The fund f as a FundState, up to its last use.
FUND_STATE = f"""
    f.key, f.balance_key, (SELECT currency FROM prepaid_balance WHERE key = f.balance_key),
    f.funded, f.balance, f.price, f.consumption_amount, f.start_date, f.end_date,
    f.kind, f.source_type, f.billing_timing, f.hold_reason,
    CASE WHEN f.touched THEN (SELECT max(t.accounting_date) FROM {USES_OF_FUND}) END
"""
# A statement of its own, so that it sees all that the lock's last holder committed.
_READ_FUNDS = f"""
    SELECT {FUND_STATE},
        CASE WHEN f.balance = 0 AND f.expired > 0 THEN (
            SELECT (SELECT id FROM process
                WHERE key = (array_agg(t.process_key ORDER BY t.key DESC))[1])
            FROM fund_transaction t WHERE t.fund_key = f.key AND t.type = 'DEPLETION'
                AND {_UNREVERSED}) END
    FROM fund f WHERE f.key = ANY(CAST(:keys AS bigint[]))
"""
_WAITING = text(_LOCK_BALANCES), text(_READ_FUNDS)
_SKIPPING = (
    text(_LOCK_BALANCES + "SKIP LOCKED"),
    text(
        _READ_FUNDS + "AND CAST(:locked AS bigint[]) @> ARRAY[f.balance_key]"
        " FOR NO KEY UPDATE SKIP LOCKED"
    ),
)

# Every part of one statement sees the ledger as it was before it, so the running balance starts
# from the stored one.
_POST = text("""
    WITH entry AS (
        SELECT *, CASE WHEN type LIKE 'PREPAYMENT%' THEN amount ELSE 0 END AS funded
        FROM unnest(
            CAST(:fund_key AS bigint[]), CAST(:balance_key AS bigint[]), CAST(:type AS text[]),
            CAST(:amount AS numeric[]), CAST(:recognized AS numeric[]), CAST(:on AS date[]),
            CAST(:position AS bigint[]), CAST(:reverses AS bigint[])
        ) WITH ORDINALITY AS e (
            fund_key, balance_key, type, amount, recognized, day, position, reverses, place)
    ), funds AS (
        UPDATE fund f SET
            funded = f.funded + e.funded,
            balance = f.balance + e.amount,
            expired = f.expired - e.expired,
            consumption_amount = f.consumption_amount + e.recognized,
            touched = f.touched OR NOT :imported,
            updated_at = CASE WHEN :imported THEN f.updated_at ELSE to_timestamp(
                floor(date_part('epoch', now()))) END,
            updated_by = CASE WHEN :imported THEN f.updated_by ELSE :actor END
        FROM (
            SELECT fund_key, sum(funded) AS funded, sum(amount) AS amount,
                sum(recognized) AS recognized,
                sum(CASE WHEN position IS NULL THEN 0 ELSE amount END) AS expired
            FROM entry GROUP BY fund_key) e
        WHERE f.key = e.fund_key
        RETURNING f.balance_key, f.start_date, f.end_date, e.funded, e.amount
    ), summaries AS (
        UPDATE period_summary s SET funded = s.funded + e.funded, balance = s.balance + e.amount
        FROM (
            SELECT balance_key, start_date, end_date, sum(funded) AS funded, sum(amount) AS amount
            FROM funds GROUP BY balance_key, start_date, end_date) e
        WHERE (s.balance_key, s.start_date, s.end_date) = (e.balance_key, e.start_date, e.end_date)
    ), balances AS (
        UPDATE prepaid_balance b
        SET funded = b.funded + e.funded, balance = b.balance + e.amount, updated_at = now()
        FROM (
            SELECT balance_key, sum(funded) AS funded, sum(amount) AS amount
            FROM funds GROUP BY balance_key) e
        WHERE b.key = e.balance_key
    ), days AS (
        INSERT INTO daily_consumption AS d (fund_key, accounting_date, quantity, amount)
        SELECT fund_key, day, -sum(amount), sum(recognized)
        FROM entry WHERE type NOT LIKE 'PREPAYMENT%' GROUP BY fund_key, day
        ON CONFLICT (fund_key, accounting_date) DO UPDATE
        SET quantity = d.quantity + excluded.quantity, amount = d.amount + excluded.amount
    )
    INSERT INTO fund_transaction (
        fund_key, type, amount, recognized, accounting_date, process_key, position, reverses,
        actor, balance)
    SELECT fund_key, type, amount, recognized, day, CAST(:process_key AS bigint), position,
        reverses, :actor,
        (SELECT balance FROM prepaid_balance WHERE key = entry.balance_key)
            + sum(amount) OVER (PARTITION BY balance_key ORDER BY place ROWS UNBOUNDED PRECEDING)
    FROM entry ORDER BY balance_key, place
""")


def lock_funds(
    connection: Connection, fund_keys: Sequence[int], *, wait: bool = True
) -> dict[int, FundState]:
    """Lock the funds' prepaid balances, and read the funds as they then are.

    Without `wait`, a fund that someone else has locked is left out.
    """
    lock, read = _WAITING if wait else _SKIPPING
    keys = array(fund_keys)
    locked = [key for (key,) in direct(connection, lock, keys=keys)]
    rows = direct(connection, read, keys=keys, locked=array(locked))
    return {row[0]: FundState._make(row) for row in rows}


def post(
    connection: Connection,
    entries: Sequence[Entry],
    actor: str,
    *,
    process_key: int | None = None,
    imported: bool = False,
) -> None:
    """Apply entries, in order, to funds whose prepaid balances the caller has locked.

    `imported` entries only mirror a file, so they leave the fund open to later files.
    """
    if entries:
        columns = dict(zip(Entry._fields, map(array, zip(*entries, strict=True)), strict=True))
        direct(
            connection, _POST, **columns, actor=actor, process_key=process_key, imported=imported
        )
