"""Taking back what was posted, on its own accounting dates: for corrections and for undo."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from sqlalchemy import Connection, TextClause, text

from tasks.core.database import BY_INDEX, array, stream
from tasks.ledger.posting import Entry, post

_FUNDS_AT_ONCE = 2_000

# The next three give the columns of an Entry, by name.
# The fund's breakage ends at exactly 0, also if an earlier reversal was a cent off its depletion.
_REVERSALS = text("""
    SELECT fund_key, (SELECT balance_key FROM fund WHERE key = d.fund_key),
        type || '_REVERSAL' AS type, -amount AS amount,
        -recognized - CASE WHEN type = 'DEPLETION' AND key = max(key) OVER alike THEN (
            SELECT sum(recognized) FROM fund_transaction
            WHERE fund_key = d.fund_key AND starts_with(type, 'DEPLETION')
        ) - sum(recognized) OVER alike ELSE 0 END AS recognized,
        accounting_date AS on, key AS reverses, -value_change AS value_change, void_as
    FROM done_here d
    WHERE fund_key = ANY(CAST(:keys AS bigint[])) AND type = ANY(CAST(:types AS text[]))
    WINDOW alike AS (PARTITION BY fund_key, type)
""")
# Funding and usage, of one import or of all time. In all time, reversed depletions can have left a
# cent of either.
_NEGATIONS = text("""
    SELECT fund_key, (SELECT balance_key FROM fund WHERE key = t.fund_key), part.type,
        -sum(part.amount) AS amount, -sum(part.recognized) AS recognized, accounting_date AS on,
        -sum(part.value) AS value_change, -sum(part.price) AS price_change
    FROM fund_transaction t, LATERAL (VALUES
        ('PREPAYMENT_ADJUSTMENT', CASE WHEN starts_with(type, 'PREPAYMENT') THEN amount ELSE 0 END,
            0, value_change, price_change),
        ('DRAWDOWN_ADJUSTMENT', CASE WHEN starts_with(type, 'DRAWDOWN') THEN amount ELSE 0 END,
            recognized, NULL, NULL)) AS part (type, amount, recognized, value, price)
    WHERE fund_key = ANY(CAST(:keys AS bigint[])) AND void_as IS NULL
        AND (CAST(:of AS bigint) IS NULL OR import_key = :of AND reverses IS NULL)
    GROUP BY fund_key, part.type, accounting_date
    HAVING sum(part.amount) <> 0 OR sum(part.recognized) <> 0 OR sum(part.value) <> 0
        OR sum(part.price) <> 0
""")
_RESTORATIONS = text("""
    SELECT fund_key, (SELECT balance_key FROM fund WHERE key = t.fund_key),
        replace(type, '_REVERSAL', '') AS type, -amount AS amount, -recognized AS recognized,
        accounting_date AS on, key AS reverses, -value_change AS value_change, void_as
    FROM fund_transaction t
    WHERE fund_key = ANY(CAST(:keys AS bigint[])) AND import_key = :of AND reverses IS NOT NULL
""")
# Imported funding and usage, taken off one day and put on another. What lay on the old start goes
# to the new one, and the rest to the nearest valid day. A drawdown that was made here stays.
_REDATINGS = text("""
    SELECT t.fund_key, r.balance_key, part.type, sum(sign * part.amount) AS amount,
        sum(sign * part.recognized) AS recognized, side.day AS on,
        sum(sign * part.value) AS value_change
    FROM redated r JOIN fund_transaction t ON t.fund_key = r.fund_key,
    LATERAL (VALUES (t.accounting_date, -1), (
        CASE WHEN t.accounting_date = r.old_start THEN r.start_date
            ELSE least(greatest(t.accounting_date, r.start_date), r.end_date - 1) END, 1)
    ) AS side (day, sign),
    LATERAL (VALUES (split_part(t.type, '_', 1) || '_ADJUSTMENT', t.amount, t.recognized,
        t.value_change)) AS part (type, amount, recognized, value)
    WHERE r.fund_key = ANY(CAST(:keys AS bigint[])) AND t.type ~ '^(PREPAYMENT|DRAWDOWN)'
        AND t.key NOT IN (SELECT key FROM done_here WHERE fund_key = r.fund_key)
    GROUP BY t.fund_key, r.balance_key, part.type, side.day
    HAVING sum(sign * part.amount) <> 0 OR sum(sign * part.recognized) <> 0
        OR sum(sign * part.value) <> 0
""")
_FREE_IDS = text("""
    UPDATE fund_profile SET withdrawn_id = id, id = NULL
    WHERE key = ANY(CAST(:keys AS bigint[])) AND id IS NOT NULL
""")
_FREE_BALANCE_IDS = text("""
    UPDATE prepaid_balance b SET withdrawn_id = id, id = NULL
    WHERE key IN (SELECT balance_key FROM fund WHERE key = ANY(CAST(:keys AS bigint[])))
        AND id IS NOT NULL AND (
            SELECT true FROM fund_profile WHERE balance_key = b.key AND id IS NOT NULL LIMIT 1
        ) IS NULL
""")


@contextmanager
def by_index(connection: Connection) -> Iterator[None]:
    """For posting some funds at a time, between statements that work on all of them."""
    connection.exec_driver_sql(BY_INDEX)
    yield
    connection.exec_driver_sql(re.sub(r"= \w+", "TO DEFAULT", BY_INDEX))


def in_parts(
    connection: Connection, keys: TextClause, values: Mapping[str, Any] | None = None
) -> Iterator[list[int]]:
    """The fund keys that a query gives, some at a time."""
    rows = stream(connection, keys, values or {})
    while some := [key for (key,) in islice(rows, _FUNDS_AT_ONCE)]:
        yield some


def post_additions_first(
    connection: Connection, entries: Sequence[Entry], actor: str, import_key: int
) -> None:
    """In that order, no running balance dips below zero on the way."""
    in_order = sorted(entries, key=lambda entry: (entry.fund_key, -entry.amount, entry.on))
    post(connection, in_order, actor, import_key=import_key)


def reverse_standing(
    connection: Connection, keys: Sequence[int], types: Sequence[str], actor: str, import_key: int
) -> None:
    entries = _entries(connection, _REVERSALS, keys, types=list(types))
    post_additions_first(connection, entries, actor, import_key)


def withdraw(connection: Connection, keys: Sequence[int], actor: str, import_key: int) -> None:
    """Bring the funds to nothing on every day, and free their IDs. Their history stays."""
    reverse_standing(connection, keys, ("DEPLETION", "VOID"), actor, import_key)
    entries = _entries(connection, _NEGATIONS, keys, of=None)
    post_additions_first(connection, entries, actor, import_key)
    for statement in (_FREE_IDS, _FREE_BALANCE_IDS):
        connection.execute(statement, {"keys": array(keys)})


def take_back(connection: Connection, keys: Sequence[int], actor: str, import_key: int) -> None:
    """Cancel what an import posted to these funds, its reversals included."""
    entries = _entries(connection, _NEGATIONS, keys, of=import_key)
    entries += _entries(connection, _RESTORATIONS, keys, of=import_key)
    post_additions_first(connection, entries, actor, import_key)


def follow_dates(connection: Connection, keys: Sequence[int], actor: str, import_key: int) -> None:
    """Move the funds' imported figures into the validity that the table `redated` gives them."""
    post_additions_first(connection, _entries(connection, _REDATINGS, keys), actor, import_key)


def _entries(
    connection: Connection, query: TextClause, keys: Sequence[int], **values: object
) -> list[Entry]:
    rows = connection.execute(query, {"keys": array(keys), **values})
    return [Entry(**row._asdict()) for row in rows]
