"""Stopping a process: what has committed stays, and every other fund ends as CANCELLED."""

import time

from sqlalchemy import text

from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.deliver import work_on
from tasks.processes.status import find_process

# The caller writes the first results itself, so a small process ends even with no worker alive.
_WORK_SECONDS = 2

_MARK = text("""
    UPDATE process SET cancelled_at = now(), cancelled_by = :actor
    WHERE key = :key AND cancelled_at IS NULL
""")
# Batches that are backing off, or sit in the queue, need wait no longer.
_RECALL = text("""
    UPDATE batch SET state = 'waiting', due_at = least(due_at, now())
    WHERE key = ANY(ARRAY(
        SELECT key FROM batch
        WHERE process_key = :key AND (state = 'sent' OR state = 'waiting' AND due_at > now())
        FOR NO KEY UPDATE SKIP LOCKED))
""")


def cancel(runtime: Runtime, caller: Caller, process_id: str) -> None:
    """Only batches already being written can still move money. A finished process is left be."""
    with transaction(runtime.engine) as connection:
        process = find_process(connection, caller, process_id)
        once(connection, caller, ["cancel", process_id], lambda: process.key, int)
        if process.finished:
            return
        connection.execute(_MARK, {"key": process.key, "actor": caller.actor})
        connection.execute(_RECALL, {"key": process.key})
    work_on(runtime, process.key, until=time.monotonic() + _WORK_SECONDS, share=False)
