"""One pass that starts the scheduled expiry runs that are due."""

from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection, text

from models.dates import last_ended_day
from tasks.actions.expire import any_to_sweep, create_run
from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.runtime import Runtime
from tasks.processes.window import fill_window

_log = structlog.get_logger()

# The row lock, and the new due time behind it, let only one of two schedulers through.
_LOCK_DUE = text("""
    SELECT id, grace_seconds FROM entity WHERE next_sweep_at <= :now
    ORDER BY id FOR NO KEY UPDATE SKIP LOCKED
""")
_RUN_UNFINISHED = text("""
    SELECT EXISTS (
        SELECT FROM process WHERE action = 'expire' AND (entity IS NULL OR entity = :entity)
            AND key = ANY(ARRAY(SELECT DISTINCT process_key FROM batch WHERE state <> 'done')))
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
        started = [
            _sweep_entity(connection, runtime, entity, timedelta(seconds=grace_seconds), now)
            for entity, grace_seconds in connection.execute(_LOCK_DUE, {"now": now}).all()
        ]
    for process_key in filter(None, started):
        fill_window(runtime, process_key)


def _sweep_entity(
    connection: Connection, runtime: Runtime, entity: str, grace: timedelta, now: datetime
) -> int | None:
    if connection.scalar(_RUN_UNFINISHED, {"entity": entity}):
        return None  # it stays due, and starts on the first tick after that run
    caller = Caller("scheduler", entity)
    through = last_ended_day(now, runtime.timezone, grace)
    process_key = None
    if any_to_sweep(connection, caller, through):
        process_key = create_run(connection, runtime, caller, "sweep", through)
        _log.info("sweep started", entity=entity, through=through.isoformat())
    connection.execute(_NOTE_SWEEP, {"entity": entity, "now": now, "process_key": process_key})
    return process_key
