"""The durable record of deplete calls, from before they are sent until their outcome is booked.

A fund has at most one intent. Its `doubts` count the sends that may have depleted it, and go up
before each. An intent belongs to its batch until that is done, and then to whichever batch next
takes the fund.
"""

import uuid
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from tasks.core.database import array

# By then, any call has ended and any read shows what it did.
LONGEST_LAG_SECONDS = 600


class Intent(NamedTuple):
    """See `models.tables.tenant`. From `call_key` on, it is of the latest call."""

    fund_id: str
    fund_key: int
    adopted: bool
    balance: Decimal
    changed_at: datetime
    read_at: datetime
    user_id: str | None
    doubts: int
    said: str | None
    message: str | None
    call_key: str
    sends: int
    open: bool
    age_seconds: float
    tenant_time: datetime


class Seen(NamedTuple):
    """A fund, just before a call."""

    fund_id: str
    fund_key: int
    balance: Decimal
    changed_at: datetime


_OWN = text("""
    SELECT (SELECT id FROM fund_profile WHERE key = i.fund_key), i.fund_key, i.adopted, i.balance,
        i.changed_at, i.read_at, i.user_id, i.doubts, i.said, i.message, c.key, c.sends,
        c.open, date_part('epoch', now() - c.created_at), c.tenant_time
    FROM tenant_intent i JOIN tenant_call c ON c.key = i.call_key WHERE i.batch_key = :batch_key
""")
_BODY = text("SELECT body FROM tenant_call WHERE key = :key")
_ORPHANED = "(SELECT done_at IS NOT NULL FROM batch WHERE key = i.batch_key)"
# A key is repeated only by the batch that made it, which alone has all the funds of its body.
_ADOPT = text(f"""
    WITH adopted AS (
        UPDATE tenant_intent i
        SET batch_key = :batch_key, adopted = true, said = CASE said WHEN 'success' THEN said END
        WHERE fund_key = ANY(CAST(:keys AS bigint[])) AND {_ORPHANED} RETURNING call_key)
    UPDATE tenant_call SET open = false WHERE key IN (TABLE adopted) AND open
""")
_OPEN_CALL = text("""
    WITH call AS (INSERT INTO tenant_call (key, body, tenant_time) VALUES (:key, :body, :now))
    INSERT INTO tenant_intent (
        fund_key, balance, changed_at, batch_key, call_key, read_at, user_id)
    SELECT seen.*, :batch_key, :key, :now, :user_id FROM unnest(
        CAST(:keys AS bigint[]), CAST(:balances AS numeric[]), CAST(:times AS timestamptz[])
    ) AS seen
    ON CONFLICT (fund_key) DO UPDATE SET call_key = excluded.call_key, said = NULL
""")
_COUNT_SEND = text("""
    WITH call AS (
        UPDATE tenant_call SET sends = sends + :step, sent_at = now() WHERE key = :key)
    UPDATE tenant_intent SET doubts = doubts + :step WHERE call_key = :key
""")
_CLOSE = text("UPDATE tenant_call SET open = false WHERE key = :key")
_NOTE = text("""
    UPDATE tenant_intent i SET doubts = n.doubts, said = n.said, message = n.message
    FROM json_to_recordset(CAST(:notes AS json))
        AS n (fund_key bigint, doubts bigint, said text, message text)
    WHERE i.fund_key = n.fund_key
""")
_DROP = text("DELETE FROM tenant_intent WHERE fund_key = ANY(CAST(:keys AS bigint[]))")
_DROP_UNUSED_CALLS = text("""
    DELETE FROM tenant_call c WHERE NOT EXISTS (SELECT FROM tenant_intent WHERE call_key = c.key)
""")
_LEFT_LONG_AGO = f"""
    {_ORPHANED} AND said IS DISTINCT FROM 'success' AND (doubts = 0 OR (
        SELECT sent_at < now() - interval '{LONGEST_LAG_SECONDS} seconds'
        FROM tenant_call WHERE key = i.call_key))
"""
_FORGET = text(f"""
    DELETE FROM tenant_intent i WHERE {_LEFT_LONG_AGO} AND (
        SELECT entity = :entity AND id = ANY(CAST(:ids AS text[]))
        FROM fund_profile WHERE key = i.fund_key)
""")
_OVERDUE = text(f"""
    SELECT id FROM tenant_intent i JOIN fund_profile p ON p.key = i.fund_key
    WHERE p.entity = :entity AND {_LEFT_LONG_AGO} ORDER BY random() LIMIT 1000
""")


def of_batch(connection: Connection, batch_key: int) -> dict[str, Intent]:
    return {row[0]: Intent._make(row) for row in connection.execute(_OWN, {"batch_key": batch_key})}


def body_of(connection: Connection, call_key: str) -> str:
    return str(connection.scalar(_BODY, {"key": call_key}))


def adopt(connection: Connection, batch_key: int, fund_keys: Sequence[int]) -> None:
    connection.execute(_ADOPT, {"batch_key": batch_key, "keys": array(fund_keys)})


def open_call(
    connection: Connection, batch_key: int, funds: Sequence[Seen], user: str | None, now: datetime
) -> str:
    """Return its key. A fund that is still in doubt keeps what was seen of it the first time."""
    call_key = str(uuid.uuid4())
    ids, keys, balances, times = zip(*funds, strict=True)
    values = {
        "key": call_key,
        "body": msgspec.json.encode({"fundIds": ids}).decode(),
        "keys": array(keys),
        "balances": array(balances),
        "times": array(times),
    }
    connection.execute(_OPEN_CALL, values | {"batch_key": batch_key, "user_id": user, "now": now})
    return call_key


def count_send(connection: Connection, call_key: str, step: int) -> None:
    connection.execute(_COUNT_SEND, {"key": call_key, "step": step})


def close_call(connection: Connection, call_key: str, notes: Sequence[Intent] = ()) -> None:
    """It will not be sent again. `notes` have what its reply said of each fund."""
    connection.execute(_CLOSE, {"key": call_key})
    if notes:
        fields = ("fund_key", "doubts", "said", "message")
        records = [{name: getattr(each, name) for name in fields} for each in notes]
        connection.execute(_NOTE, {"notes": msgspec.json.encode(records).decode()})


def drop(connection: Connection, fund_keys: Sequence[int]) -> None:
    if fund_keys:
        connection.execute(_DROP, {"keys": array(fund_keys)})


def tidy(connection: Connection) -> None:
    connection.execute(_DROP_UNUSED_CALLS)


def forget_disproved(connection: Connection, entity: str, intact_ids: Sequence[str]) -> None:
    """A fund that still has a balance long after our last call was not depleted by it."""
    connection.execute(_FORGET, {"entity": entity, "ids": list(intact_ids)})


def long_in_doubt(connection: Connection, entity: str) -> list[str]:
    return list(connection.scalars(_OVERDUE, {"entity": entity}))
