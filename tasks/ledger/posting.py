"""The one posting path: lock prepaid balances, read their funds, write all five objects."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.outcome import FundState, Standing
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
    # See `models.tables.ledger.Transaction` for these three.
    value_change: Decimal | None = None
    price_change: Decimal | None = None
    void_as: str | None = None


# One order for every writer, so that overlapping work queues up and never deadlocks.
_LOCK_BALANCES = """
    SELECT key FROM prepaid_balance
    WHERE key = ANY(ARRAY(
        SELECT DISTINCT balance_key FROM fund WHERE key = ANY(CAST(:keys AS bigint[]))))
    ORDER BY key FOR NO KEY UPDATE
"""

# A statement of its own, so that it sees all that the lock's last holder committed.
_READ_FUNDS = """
    SELECT f.key, f.balance_key, (SELECT currency FROM prepaid_balance WHERE key = f.balance_key),
    f.funded, f.balance, f.price, f.consumption_amount, f.start_date, f.end_date,
    f.kind, f.source_type, f.billing_timing, f.hold_reason,
    CASE WHEN f.touched THEN (
        SELECT max(accounting_date) FROM done_here WHERE fund_key = f.key AND type <> 'VOID') END,
    CASE WHEN f.balance = 0 AND f.expired > 0 THEN (
        SELECT (SELECT id FROM process WHERE key = (array_agg(process_key ORDER BY d.key DESC))[1])
        FROM done_here d WHERE fund_key = f.key AND type = 'DEPLETION') END,
    f.rollover_due, nullif(f.voided, 0), nullif(f.voided_amount, 0), f.rounded_price
    FROM fund f WHERE f.key = ANY(CAST(:keys AS bigint[]))
"""
_READ_STANDING = text("""
    SELECT origin, t.key, -t.amount, t.accounting_date,
        CASE WHEN t.type = 'VOID' THEN -t.value_change END,
        CASE WHEN t.key = (SELECT max(key + 0) FROM fund_transaction WHERE fund_key = t.fund_key)
            THEN t.recognized END
    FROM (SELECT origin, standing(origin) AS key FROM unnest(CAST(:keys AS bigint[])) AS origin
        OFFSET 0) s
    JOIN fund_transaction t ON t.key = s.key
""")
_WAITING = text(_LOCK_BALANCES), text(_READ_FUNDS)
_SKIPPING = (
    text(_LOCK_BALANCES + "SKIP LOCKED"),
    text(
        _READ_FUNDS + "AND CAST(:locked AS bigint[]) @> ARRAY[f.balance_key]"
        " FOR NO KEY UPDATE SKIP LOCKED"
    ),
)

# Every part of one statement sees the ledger as it was before it, so the running balance starts
# from the stored one. What is dated in a closed period moves to the first open day. Under the lock,
# nobody else can add a day's consumption, so that needs no upsert, which costs half as much again.
_POST = """
    WITH entry AS (
        SELECT *, CASE WHEN type LIKE 'PREPAYMENT%' THEN amount ELSE 0 END AS funded
        FROM unnest(
            CAST(:fund_key AS bigint[]), CAST(:balance_key AS bigint[]), CAST(:type AS text[]),
            CAST(:amount AS numeric[]), CAST(:recognized AS numeric[]), CAST(:on AS date[]),
            CAST(:position AS bigint[]), CAST(:reverses AS bigint[]),
            CAST(:value_change AS numeric[]), CAST(:price_change AS numeric[]),
            CAST(:void_as AS text[])
        ) WITH ORDINALITY AS e (
            fund_key, balance_key, type, amount, recognized, day, position, reverses,
            value_change, price_change, void_as, place)
    ), funds AS (
        UPDATE fund f SET
            funded = f.funded + e.funded,
            balance = f.balance + e.amount,
            expired = coalesce(f.expired - e.expired, f.expired),
            voided = coalesce(f.voided - e.voided, f.voided),
            voided_amount = coalesce(f.voided_amount - e.voided_amount, f.voided_amount),
            price = coalesce(f.price + e.price, f.price),
            rounded_price = CASE WHEN e.value IS NULL AND e.price IS NULL THEN f.rounded_price
                ELSE nullif(coalesce(f.rounded_price, f.price) + coalesce(e.value, 0),
                    f.price + coalesce(e.price, 0)) END,
            consumption_amount = f.consumption_amount + e.recognized,
            touched = f.touched OR NOT :imported,
            updated_at = CASE WHEN :imported THEN f.updated_at
                ELSE (SELECT to_timestamp(floor(date_part('epoch', now())))) END,
            updated_by = CASE WHEN :imported THEN f.updated_by ELSE :actor END
        FROM (
            SELECT fund_key, {sum}(funded) AS funded, {sum}(amount) AS amount,
                {sum}(recognized) AS recognized, {sum}(price_change) AS price,
                {sum}(CASE WHEN type LIKE 'DEPLETION%' THEN amount END) AS expired,
                {sum}(CASE WHEN void_as IS NOT NULL THEN amount END) AS voided,
                {sum}(CASE WHEN void_as IS NOT NULL THEN value_change END) AS voided_amount,
                {sum}(CASE WHEN void_as IS NULL THEN value_change END) AS value
            FROM entry {by_fund}) e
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
    ), used AS (
        SELECT fund_key, day, -{sum}(amount) AS quantity, {sum}(recognized) AS amount
        FROM entry WHERE type NOT LIKE 'PREPAYMENT%' AND void_as IS NULL {by_day}
    ), known_days AS (
        UPDATE daily_consumption d
        SET quantity = d.quantity + u.quantity, amount = d.amount + u.amount
        FROM used u WHERE (d.fund_key, d.accounting_date) = (u.fund_key, u.day)
        RETURNING u.fund_key, u.day
    ), new_days AS (
        INSERT INTO daily_consumption (fund_key, accounting_date, quantity, amount)
        SELECT * FROM used WHERE (fund_key, day) NOT IN (TABLE known_days)
    )
    INSERT INTO fund_transaction (
        fund_key, type, amount, recognized, accounting_date, process_key, position, reverses,
        actor, import_key, value_change, price_change, void_as, moved_to, balance)
    SELECT fund_key, type, amount, recognized, day, CAST(:process_key AS bigint), position,
        reverses, :actor, CAST(:import_key AS bigint), value_change, price_change, void_as,
        CASE WHEN day <= (SELECT max(closed_through) FROM entity) THEN (
            SELECT e.closed_through + 1 FROM prepaid_balance b JOIN entity e ON e.id = b.entity
            WHERE b.key = entry.balance_key AND day <= e.closed_through) END,
        (SELECT balance FROM prepaid_balance WHERE key = entry.balance_key)
            + sum(amount) OVER (PARTITION BY balance_key ORDER BY place ROWS UNBOUNDED PRECEDING)
    FROM entry ORDER BY balance_key, place
"""
_POST_ANY = text(
    _POST.format(sum="sum", by_fund="GROUP BY fund_key", by_day="GROUP BY fund_key, day")
)
# A batch has one entry for each fund, and so nothing to add up.
_POST_ONE_EACH = text(_POST.format(sum="", by_fund="", by_day=""))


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


def lock_balances(connection: Connection, fund_keys: Sequence[int]) -> None:
    direct(connection, _WAITING[0], keys=array(fund_keys))


def read_funds(connection: Connection, fund_keys: Sequence[int]) -> dict[int, FundState]:
    """The funds as they are, without a lock: for previews."""
    rows = direct(connection, _WAITING[1], keys=array(fund_keys))
    return {row[0]: FundState._make(row) for row in rows}


def read_standing(connection: Connection, transaction_keys: Sequence[int]) -> dict[int, Standing]:
    """What there is to undo of these depletions or voids. One that is reversed is left out."""
    rows = direct(connection, _READ_STANDING, keys=array(transaction_keys))
    return {origin: Standing._make(rest) for origin, *rest in rows}


def post(
    connection: Connection,
    entries: Sequence[Entry],
    actor: str,
    *,
    process_key: int | None = None,
    imported: bool = False,
    import_key: int | None = None,
) -> None:
    """Apply entries, in order, to funds whose prepaid balances the caller has locked.

    `imported` entries only mirror a source, so they leave the fund open to its later figures.
    """
    if entries:
        columns = dict(zip(Entry._fields, map(array, zip(*entries, strict=True)), strict=True))
        by = {"actor": actor, "process_key": process_key, "import_key": import_key}
        one_each = len({entry.fund_key for entry in entries}) == len(entries)
        statement = _POST_ONE_EACH if one_each else _POST_ANY
        direct(connection, statement, **columns, **by, imported=imported or import_key is not None)
