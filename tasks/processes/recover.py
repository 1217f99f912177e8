"""One pass that re-sends what was lost. Two at once are harmless, and a missed one is caught up."""

import structlog
from sqlalchemy import text

from tasks.core.broker import QUEUES
from tasks.core.runtime import Runtime
from tasks.processes.window import fill_window

_MAX_PER_PASS = 1_000

_log = structlog.get_logger()

# A batch still in the queue is waiting, not lost: sending it again would only grow the queue.
# So sent batches are suspected only while there are more of them than messages. A batch whose
# row is locked is being written at this moment, whatever its lease says.
_RESEND_OVERDUE = text(f"""
    WITH flying AS MATERIALIZED (
        SELECT b.key, b.state FROM batch b JOIN process p ON p.key = b.process_key
        WHERE b.state IN ('sent', 'running') AND (p.bulk OR b.attempts > 0) = :bulk)
    UPDATE batch SET state = 'sent', overdue_at = now() + make_interval(secs => :resend_seconds)
    WHERE key = ANY(ARRAY(
        SELECT key FROM batch
        WHERE key IN (SELECT key FROM flying) AND overdue_at <= now() AND (
            state = 'running'
            OR state = 'sent' AND :depth < (SELECT count(*) FROM flying WHERE state = 'sent'))
        ORDER BY overdue_at LIMIT {_MAX_PER_PASS} FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING key
""")
_WITH_DUE_BATCHES = text(f"""
    SELECT DISTINCT process_key FROM batch WHERE state = 'waiting' AND due_at <= now()
    ORDER BY process_key LIMIT {_MAX_PER_PASS}
""")


def recover(runtime: Runtime) -> None:
    for bulk in QUEUES:
        if (depth := runtime.broker.depth(bulk=bulk)) is None:
            return
        values = {"bulk": bulk, "depth": depth, "resend_seconds": runtime.resend_seconds}
        with runtime.engine.connect() as connection:
            overdue = connection.scalars(_RESEND_OVERDUE, values).all()
        if overdue:
            _log.info("sending overdue batches again", batches=len(overdue))
            runtime.broker.publish(sorted(overdue), bulk=bulk)
    with runtime.engine.connect() as connection:
        processes = connection.scalars(_WITH_DUE_BATCHES).all()
    for process_key in processes:
        fill_window(runtime, process_key)
