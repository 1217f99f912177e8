"""The floors: what PostgreSQL takes for the rows alone, with nothing to read, decide or queue."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sqlalchemy import text

from benchmarks.funds import THROUGH
from benchmarks.rig import CALLER, Ledger
from tasks.core.database import transaction
from tasks.processes.submit import create_process

# Same rows, same constraints. It takes no locks first, decides nothing and cannot resume.
EXPIRE = """
    WITH due AS (
        SELECT key, balance_key, start_date, end_date, balance, price,
            price - consumption_amount AS recognized
        FROM fund WHERE balance > 0 AND end_date <= CAST(:through AS date) + 1 AND {among}
    ), funds AS (
        UPDATE fund f SET balance = 0, expired = f.expired + d.balance, touched = true,
            consumption_amount = d.price, updated_at = now(), updated_by = 'bench'
        FROM due d WHERE f.key = d.key
    ), summaries AS (
        UPDATE period_summary s SET balance = s.balance - d.balance
        FROM (
            SELECT balance_key, start_date, end_date, sum(balance) AS balance
            FROM due GROUP BY 1, 2, 3) d
        WHERE (s.balance_key, s.start_date, s.end_date) = (d.balance_key, d.start_date, d.end_date)
    ), balances AS (
        UPDATE prepaid_balance b SET balance = b.balance - d.balance, updated_at = now()
        FROM (SELECT balance_key, sum(balance) AS balance FROM due GROUP BY 1) d
        WHERE b.key = d.balance_key
    ), days AS (
        INSERT INTO daily_consumption AS c (fund_key, accounting_date, quantity, amount)
        SELECT key, end_date - 1, balance, recognized FROM due
        ON CONFLICT (fund_key, accounting_date) DO UPDATE
        SET quantity = c.quantity + excluded.quantity, amount = c.amount + excluded.amount
    ), results AS (
        INSERT INTO result (process_key, position, fund_key, attempts, status, code)
        SELECT :process_key, key, key, 1, 'success', 'DEPLETED' FROM due)
    INSERT INTO fund_transaction (
        fund_key, type, amount, recognized, accounting_date, process_key, position, actor, balance)
    SELECT d.key, 'DEPLETION', -d.balance, recognized, end_date - 1, :process_key, d.key, 'bench',
        b.balance - sum(d.balance) OVER (PARTITION BY b.key ORDER BY d.key)
    FROM due d JOIN prepaid_balance b ON b.key = d.balance_key ORDER BY b.key, d.key
"""
_EXPIRE_RANGE = text(EXPIRE.format(among="balance_key BETWEEN :low AND :high"))
_IMPORTED = (
    *("fund_import", "prepaid_balance", "period_summary", "fund", "fund_profile"),
    *("fund_transaction", "daily_consumption"),
)


def floor_rate(ledger: Ledger, count: int) -> float:
    """An expiry run's writes, as two statements side by side."""
    engine = ledger.runtime.engine
    [(last,)] = ledger.sql("SELECT max(key) FROM prepaid_balance")
    with transaction(engine) as connection:
        key = create_process(connection, ledger.runtime, CALLER, "expire", through=THROUGH)

    def expire(low: int, high: int) -> int:
        values = {"through": THROUGH, "process_key": key, "low": low, "high": high}
        with transaction(engine, statement_seconds=0) as connection:
            connection.execute(text("SET LOCAL work_mem = '256MB'"))
            return connection.execute(_EXPIRE_RANGE, values).rowcount

    began = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        written = sum(pool.map(expire, (0, last // 2 + 1), (last // 2, last)))
    assert written == count
    return count / (time.perf_counter() - began)


def copy_rate(source: Ledger, ledger: Ledger, count: int) -> float:
    """An import's final rows, copied from memory into an empty ledger in one transaction."""
    rows = {}
    with source.runtime.engine.connect() as connection:
        cursor: Any = connection.connection.cursor()
        for table in _IMPORTED:
            with cursor.copy(f"COPY {table} TO STDOUT (FORMAT binary)") as copy:
                rows[table] = b"".join(copy)
    began = time.perf_counter()
    with transaction(ledger.runtime.engine, statement_seconds=0) as connection:
        cursor = connection.connection.cursor()
        for table in _IMPORTED:
            with cursor.copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
                copy.write(rows[table])
    seconds = time.perf_counter() - began
    assert ledger.sql("SELECT count(*) FROM fund") == [(count,)]
    return count / seconds
