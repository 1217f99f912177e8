"""Running a mirror's batches on threads beside the worker's own work.

A call may take minutes, and a worker has few processes. So a task only starts a thread and returns,
and local batches never wait for a tenant. The lease is renewed for as long as the thread lives.
"""

import threading
import time
from contextlib import suppress

import structlog
from celery import signals
from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from tasks.core.database import is_lock_timeout, is_transient, server_words
from tasks.core.runtime import Runtime
from tasks.processes.batch import Batch
from tasks.processes.ended import log_ended
from tasks.processes.window import fill_window
from tasks.tenant import intents
from tasks.tenant.depleting import Depletion
from tasks.tenant.gate import Renewal
from tasks.tenant.lane import Lane, Lost
from tasks.tenant.scan import give_up, sync_and_plan

_MAX_LANES = 64  # in one process
_MAX_FAULTS = 5
_CROWDED_SECONDS = 2.0
_DRAIN_SECONDS = 5.0

# A row that is locked is being written by its own lane, and the recovery tick skips it too.
_RENEW = text("""
    WITH ours AS (
        SELECT key, process_key, lane FROM batch
        WHERE key = ANY(CAST(:keys AS bigint[])) AND lane = ANY(CAST(:lanes AS text[]))
    ), renewed AS (
        UPDATE batch SET state = 'running', overdue_at = now() + make_interval(secs => :seconds)
        WHERE key = ANY(ARRAY(
            SELECT key FROM batch
            WHERE key = ANY(CAST(:keys AS bigint[])) AND lane = ANY(CAST(:lanes AS text[]))
                AND done_at IS NULL FOR NO KEY UPDATE SKIP LOCKED)))
    SELECT lane, (SELECT cancelled_at IS NOT NULL FROM process WHERE key = process_key) FROM ours
""")
# Waiting is no attempt. `strikes` counts the faults of our own code.
_PUT_BACK = text("""
    UPDATE batch SET state = 'waiting', due_at = now() + make_interval(secs => :seconds),
        attempts = greatest(attempts - 1 + :faults, 0),
        strikes = greatest(strikes - 1 + :faults, 0), server_started_at = NULL, lane = NULL
    WHERE key = :key AND done_at IS NULL AND (CAST(:lane AS text) IS NULL OR lane = :lane)
""")

_log = structlog.get_logger()
_running: dict[Lane, threading.Thread] = {}
_renewals: dict[object, Renewal] = {}


def start(runtime: Runtime, batch: Batch) -> None:
    if len(_running) >= _MAX_LANES:
        with runtime.engine.connect() as connection:
            _put_back(connection, batch, None, _CROWDED_SECONDS)
        return
    with suppress(Lost):
        lane = Lane(runtime, batch)
        _running[lane] = thread = threading.Thread(target=_run, args=(lane,), daemon=True)
        thread.start()
        renewal = Renewal(runtime.tick_seconds, lambda: _renew(runtime))
        _renewals.setdefault(runtime.engine, renewal).start()


def end_cancelled(runtime: Runtime, batch: Batch) -> None:
    """For whoever cancels, here and now. What the tenant may have done is left to the workers."""
    with suppress(Lost):
        lane = Lane(runtime, batch)
        with runtime.engine.connect() as connection:
            if intents.of_batch(connection, batch.key):
                return _put_back(connection, batch, lane.name, _CROWDED_SECONDS)
        _work(lane)
    return None


@signals.worker_process_shutdown.connect  # type: ignore[untyped-decorator]
def stop(**_: object) -> None:
    """Let the calls in hand end, and give the batches back, so that none waits out its lease."""
    running, deadline = dict(_running), time.monotonic() + _DRAIN_SECONDS
    for lane in running:
        lane.tell(lost=True)
    for thread in running.values():
        thread.join(max(0, deadline - time.monotonic()))


def _work(lane: Lane) -> None:
    if lane.batch.size:
        Depletion(lane).run()
    else:
        sync_and_plan(lane)


def _run(lane: Lane) -> None:
    runtime, batch = lane.runtime, lane.batch
    context = {"process_id": batch.process_id, "track_id": batch.track_id, "batch": batch.key}
    try:
        try:
            _work(lane)
        except Lost:
            with runtime.engine.connect() as connection:
                _put_back(connection, batch, lane.name, 0)
        except Exception as error:
            _log.warning("batch failed", attempt=batch.attempts, exc_info=True, **context)
            _after_fault(lane, error)
        fill_window(runtime, batch.process_key)
        log_ended(runtime, batch.process_key)
    except SQLAlchemyError as error:
        _log.warning("the batch is left to the recovery tick", cause=server_words(error), **context)
    finally:
        del _running[lane]


def _after_fault(lane: Lane, error: Exception) -> None:
    batch, to_blame = lane.batch, not (is_transient(error) or is_lock_timeout(error))
    if to_blame and batch.strikes >= _MAX_FAULTS:
        with suppress(Lost):
            if batch.size:
                Depletion(lane).give_up()
            else:
                give_up(lane, "Every attempt at the sync failed. The worker's log has the cause.")
        return
    with lane.runtime.engine.connect() as connection:
        _put_back(connection, batch, lane.name, batch.backoff_seconds(), faults=int(to_blame))


def _put_back(
    connection: Connection, batch: Batch, lane: str | None, seconds: float, faults: int = 0
) -> None:
    values = {"key": batch.key, "lane": lane, "seconds": seconds, "faults": faults}
    connection.execute(_PUT_BACK, values)


def _renew(runtime: Runtime) -> bool:
    if not (lanes := [each for each in list(_running) if each.runtime.engine is runtime.engine]):
        return False
    values = {
        "keys": [lane.batch.key for lane in lanes],
        "lanes": [lane.name for lane in lanes],
        "seconds": runtime.lease_seconds,
    }
    with runtime.engine.connect() as connection:
        cancelled = {row[0]: row[1] for row in connection.execute(_RENEW, values)}
    for lane in lanes:
        lane.tell(cancelled=cancelled.get(lane.name, False), lost=lane.name not in cancelled)
    return True
