"""One pass that starts the scheduled expiry runs that are due."""

from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection, text

from models.dates import last_ended_day
from tasks.actions.expire import any_to_sweep, create_run
from tasks.core.caller import Caller
from tasks.core.database import database_now, transaction
from tasks.core.runtime import Runtime
from tasks.processes.mirrors import ask_for_sync
from tasks.processes.window import fill_window

SCHEDULER = "scheduler"

_log = structlog.get_logger()

# The row lock, and the new due time behind it, let only one of two schedulers through.
_LOCK_DUE = text("""
    SELECT id, grace_seconds, mirror FROM entity WHERE next_sweep_at <= :now
    ORDER BY id FOR NO KEY UPDATE SKIP LOCKED
""")
_RUN_UNFINISHED = text("""
    SELECT EXISTS (
        SELECT FROM process
        WHERE action IN ('expire', 'sync') AND (entity IS NULL OR entity = :entity)
            AND key = ANY(ARRAY(SELECT DISTINCT process_key FROM batch WHERE state <> 'done')))
""")
_LOCK_IF_SWEEPING = text("""
    SELECT grace_seconds FROM entity
    WHERE id = :entity AND tenant_writes AND next_sweep_at IS NOT NULL FOR NO KEY UPDATE
""")
_NOTE_SWEEP = text("""
    UPDATE entity SET last_sweep_at = :now,
        next_sweep_at = :now + make_interval(secs => every_seconds),
        last_sweep_process_id = coalesce(
            (SELECT id FROM process WHERE key = :process_key), last_sweep_process_id)
    WHERE id = :entity
""")


def sweep(runtime: Runtime, now: datetime) -> None:
    """A sweep takes all that is due by `now`, however long ago, so it catches up after downtime."""
    with transaction(runtime.engine) as connection:
        connection.execute(text("SET LOCAL plan_cache_mode = force_custom_plan"))
        started = []
        for entity, grace_seconds, mirror in connection.execute(_LOCK_DUE, {"now": now}).all():
            if connection.scalar(_RUN_UNFINISHED, {"entity": entity}):
                continue  # it stays due, and starts on the first tick after that run
            if mirror:
                started.append(_sync_first(connection, runtime, entity, now))
            elif key := _sweep_entity(connection, runtime, entity, grace_seconds, now):
                started.append(key)
    for process_key in started:
        fill_window(runtime, process_key)


def sweep_mirror(connection: Connection, runtime: Runtime, entity: str) -> int | None:
    """At the end of the scheduler's sync. While writes are off, the schedule only syncs."""
    grace_seconds = connection.scalar(_LOCK_IF_SWEEPING, {"entity": entity})
    if grace_seconds is None or connection.scalar(_RUN_UNFINISHED, {"entity": entity}):
        return None
    now = database_now(connection)
    return _sweep_entity(connection, runtime, entity, grace_seconds, now, mirror=True)


def _sync_first(connection: Connection, runtime: Runtime, entity: str, now: datetime) -> int:
    key = create_run(connection, runtime, Caller(SCHEDULER, entity), "sync", None)
    ask_for_sync(connection, key)
    connection.execute(_NOTE_SWEEP, {"entity": entity, "now": now, "process_key": None})
    return key


def _sweep_entity(
    connection: Connection,
    runtime: Runtime,
    entity: str,
    grace_seconds: int,
    now: datetime,
    *,
    mirror: bool = False,
) -> int | None:
    caller = Caller(SCHEDULER, entity)
    through = last_ended_day(now, runtime.timezone, timedelta(seconds=grace_seconds))
    process_key = None
    if any_to_sweep(connection, caller, through, mirror=mirror):
        process_key = create_run(connection, runtime, caller, "sweep", through)
        _log.info("sweep started", entity=entity, through=through.isoformat())
    connection.execute(_NOTE_SWEEP, {"entity": entity, "now": now, "process_key": process_key})
    return process_key
