"""The deliveries that are owed. They are rows, so no crash loses one."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Engine, text

from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.log import Event

# After each failure in turn, in seconds. The last attempt comes just over a day after the first.
RETRY_WAITS = (5, 10, 30, 60, 300, 900, 1_800, 3_600, 7_200, 14_400, 28_800, 29_400)
# Longer than an attempt can take. After it, the delivery of a scheduler that died is due again.
LEASE_SECONDS = 15
_ENTRIES_AT_ONCE = 1_000

# A receiver that is new to a ledger gets the last day's entries, and not all of its history.
_START = text("""
    INSERT INTO webhook_cursor (position)
    SELECT coalesce(
        (SELECT min(position) - 1 FROM event WHERE created_at > now() - interval '1 day'),
        (SELECT max(position) FROM event), 0)
    WHERE NOT EXISTS (SELECT FROM webhook_cursor) ON CONFLICT DO NOTHING
""")
_BEHIND = text("""
    SELECT coalesce((SELECT max(position) FROM event), 0) > position FROM webhook_cursor
""")
_LOCK_CURSOR = text("SELECT position FROM webhook_cursor FOR UPDATE SKIP LOCKED")
# Positions are in the order of commits, so none can appear behind the cursor.
_ENQUEUE = text(f"""
    WITH entries AS (
        SELECT id, position FROM event WHERE position > :after
        ORDER BY position LIMIT {_ENTRIES_AT_ONCE}
    ), owed AS (
        INSERT INTO webhook_delivery (event_id, position, due_at)
        SELECT id, position, now() FROM entries)
    UPDATE webhook_cursor SET position = coalesce((SELECT max(position) FROM entries), position)
""")
_CLAIM = text(f"""
    UPDATE webhook_delivery d SET due_at = now() + interval '{LEASE_SECONDS} seconds'
    FROM event e WHERE e.id = d.event_id AND d.event_id = (
        SELECT event_id FROM webhook_delivery WHERE due_at <= now()
        ORDER BY due_at, position LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING d.failures, e.id, e.type, e.created_at, e.actor, e.entity, e.data
""")
_DELIVERED = text("DELETE FROM webhook_delivery WHERE event_id = :id")
_FAILED = text("""
    UPDATE webhook_delivery
    SET failures = :failures, due_at = now() + make_interval(secs => CAST(:wait AS int))
    WHERE event_id = :id
""")
# What nobody has tried for a day is owed to a receiver that is no longer set.
_ARREARS = text("""
    SELECT count(*) FILTER (WHERE owed), min(d.created_at) FILTER (WHERE owed),
        count(*) FILTER (WHERE due_at IS NULL)
    FROM webhook_delivery d JOIN event e ON e.id = d.event_id,
        LATERAL (SELECT due_at > now() - interval '1 day' AS owed) AS still
    WHERE coalesce(e.entity = :entity, true)
        AND (CAST(:orgs AS text[]) IS NULL OR e.orgs <@ CAST(:orgs AS text[]))
""")


class Delivery(NamedTuple):
    event: Event
    failures: int


class Arrears(NamedTuple):
    pending: int
    oldest_at: datetime | None
    abandoned: int


def enqueue(engine: Engine) -> None:
    """Give the log's new entries their deliveries."""
    with engine.connect() as connection:
        if connection.scalar(_BEHIND) is False:
            return
    with transaction(engine) as connection:
        connection.execute(_START)
        if (after := connection.scalar(_LOCK_CURSOR)) is not None:
            connection.execute(_ENQUEUE, {"after": after})


def claim(engine: Engine) -> Delivery | None:
    with engine.connect() as connection:
        row = connection.execute(_CLAIM).one_or_none()
    return None if row is None else Delivery(Event._make(row[1:]), row.failures)


def delivered(engine: Engine, delivery: Delivery) -> None:
    with engine.connect() as connection:
        connection.execute(_DELIVERED, {"id": delivery.event.id})


def failed(engine: Engine, delivery: Delivery) -> int | None:
    """The seconds until the next attempt, or None if that was the last."""
    wait = RETRY_WAITS[delivery.failures] if delivery.failures < len(RETRY_WAITS) else None
    values = {"id": delivery.event.id, "failures": delivery.failures + 1, "wait": wait}
    with engine.connect() as connection:
        connection.execute(_FAILED, values)
    return wait


def arrears(engine: Engine, caller: Caller) -> Arrears:
    """Of the entries in the caller's scope, and those that concern several entities."""
    with engine.connect() as connection:
        return Arrears._make(connection.execute(_ARREARS, caller.scope).one())
