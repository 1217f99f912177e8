"""Keeping a bounded window of each process's batches in flight, however long its backlog."""

from sqlalchemy import text

from tasks.core.broker import QUEUES
from tasks.core.runtime import Runtime

# A retry travels with the bulk, so that those of a locked account hold up no new request.
_SEND_NEXT = text("""
    UPDATE batch SET state = 'sent', overdue_at = now() + make_interval(secs => :resend_seconds)
    WHERE key = ANY(ARRAY(
        SELECT key FROM batch
        WHERE process_key = :process_key AND state = 'waiting' AND due_at <= now()
        ORDER BY due_at, key
        LIMIT greatest(0, :window - (
            SELECT count(*) FROM batch
            WHERE process_key = :process_key AND state IN ('sent', 'running')))
        FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING key, attempts > 0 OR (SELECT bulk FROM process WHERE key = :process_key) AS bulk
""")


def fill_window(runtime: Runtime, process_key: int) -> None:
    """Mark the process's next batches as sent, commit, and then publish them."""
    values = {
        "process_key": process_key,
        "window": runtime.window_batches,
        "resend_seconds": runtime.resend_seconds,
    }
    with runtime.engine.connect() as connection:
        sent = connection.execute(_SEND_NEXT, values).all()
    for bulk in QUEUES:
        runtime.broker.publish(sorted(batch.key for batch in sent if batch.bulk == bulk), bulk=bulk)
