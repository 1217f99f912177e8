"""What a worker does with a message: claim the batch, run it, and deal with any fault."""

import time
from collections.abc import Callable
from typing import TypeVar

import structlog
from sqlalchemy import Connection, TextClause, text
from sqlalchemy.exc import DBAPIError
from tenacity import retry, retry_if_exception, stop_after_attempt, wait_random_exponential

from tasks.batch import Batch, fail_all, finish, split
from tasks.database import is_lock_timeout, is_outage, is_transient, transaction, unavailable_cause
from tasks.deplete import deplete_batch
from tasks.expire import plan_batches
from tasks.reverse import reverse_batch
from tasks.runtime import Runtime
from tasks.window import fill_window

# How often a fund, alone in its batch, may raise or kill its worker before it fails.
MAX_STRIKES = 5
# Long enough for a neighbouring batch to commit, short enough not to keep 99 funds waiting.
_LOCK_SECONDS = 0.5
# After its batch, a worker goes on with the same process for this long. That saves a trip through
# the broker per batch, and it is the longest that a request waits for a busy worker.
_TURN_SECONDS = 0.1

_T = TypeVar("_T")
_log = structlog.get_logger()

# The attempt commits before the work, so a batch that kills its worker cannot loop for ever.
# An attempt that a restart of PostgreSQL cut short is not the fund's fault, and is not counted.
# So this commit, unlike the ledger's, need not wait for the disk: only such a restart can lose it.
_COUNTED = "CASE WHEN server_started_at <> pg_postmaster_start_time() THEN 0 ELSE 1 END"
_CLAIM = f"""
    UPDATE batch b SET state = 'running', server_started_at = pg_postmaster_start_time(),
        overdue_at = now() + make_interval(secs => :lease_seconds),
        attempts = attempts + {_COUNTED}, strikes = strikes + {_COUNTED}
    FROM process p
    WHERE b.key = (SELECT key FROM batch WHERE {{which}} FOR NO KEY UPDATE SKIP LOCKED)
        AND p.key = b.process_key AND (SELECT set_config('synchronous_commit', 'off', true)) = 'off'
    RETURNING b.key, first_position, size, fund_ids, fund_keys, quantities, amounts, dates,
        reverses, plan_after, attempts, strikes, process_key, p.id, kind, action, entity, orgs,
        through, account_id, reason, rounding, actor, track_id
"""
# The concatenation keeps the planner on the primary key, off the index of unfinished batches.
_CLAIM_SENT = text(_CLAIM.format(which="key = :key AND state || '' = 'sent'"))
_CLAIM_NEXT = text(
    _CLAIM.format(
        which="process_key = :key AND state = 'waiting' AND due_at <= now()"
        " ORDER BY due_at, key LIMIT 1"
    )
)

# The done-check. The row stays locked until the results commit, so whoever comes second, be it
# a duplicate message or a worker that was given up for dead, finds the batch done.
_LOCK_IF_UNDONE = text("""
    SELECT (SELECT cancelled_at IS NOT NULL FROM process WHERE key = process_key)
    FROM batch WHERE key = :key AND done_at IS NULL FOR NO KEY UPDATE
""")

_POSTPONE = text("""
    UPDATE batch SET state = 'waiting', due_at = now() + make_interval(secs => :seconds),
        attempts = :attempts, strikes = :strikes, server_started_at = NULL
    WHERE key = :key
""")


def deliver(runtime: Runtime, batch_key: int) -> None:
    """Harmless for a batch that is done, is running elsewhere or does not exist."""
    turn_ends = time.monotonic() + _TURN_SECONDS
    try:
        if batch := _claim(runtime, _CLAIM_SENT, batch_key):
            _run(runtime, batch)
            work_on(runtime, batch.process_key, until=turn_ends)
    except Exception as error:
        if not (cause := unavailable_cause(error)):
            raise
        _log.warning("the batch is left to the recovery tick", batch=batch_key, cause=cause)


def work_on(runtime: Runtime, process_key: int, *, until: float) -> None:
    """Run a process's waiting batches up to a monotonic time, then send for other workers."""
    while time.monotonic() < until and (batch := _claim(runtime, _CLAIM_NEXT, process_key)):
        _run(runtime, batch)
        if batch.plan_after is not None:
            fill_window(runtime, process_key)
    fill_window(runtime, process_key)


@retry(
    retry=retry_if_exception(is_transient),
    stop=stop_after_attempt(5),
    wait=wait_random_exponential(multiplier=0.1, max=1),
    reraise=True,
)
def _through_short_faults(step: Callable[[], _T]) -> _T:
    return step()


def _claim(runtime: Runtime, claim: TextClause, key: int) -> Batch | None:
    def step() -> Batch | None:
        with runtime.engine.connect() as connection:
            values = {"key": key, "lease_seconds": runtime.lease_seconds}
            row = connection.execute(claim, values).one_or_none()
        return None if row is None else Batch._make((*row, runtime.retry_seconds))

    return _through_short_faults(step)


def _run(runtime: Runtime, batch: Batch) -> None:
    context = {"process_id": batch.process_id, "track_id": batch.track_id, "batch": batch.key}
    try:
        if batch.size > 1 and batch.strikes > 1:
            _log.warning("the last attempt never came back; trying each fund alone", **context)
            _unless_done(runtime, batch, lambda db: split(db, batch, batch.attempts - 1))
        elif batch.size == 1 and batch.strikes > MAX_STRIKES:
            _log.error("a fund stops its worker every time", **context)
            _unless_done(runtime, batch, lambda db: fail_all(db, batch, "INTERNAL_ERROR"))
        else:
            _settle(runtime, batch)
    except Exception as error:
        _log.warning("batch failed", attempt=batch.attempts, exc_info=True, **context)
        fault = error
        _unless_done(runtime, batch, lambda db: _after_fault(db, batch, fault))


def _settle(runtime: Runtime, batch: Batch) -> None:
    if batch.plan_after is not None:
        _unless_done(runtime, batch, lambda db: plan_batches(db, batch))
        return
    settle = reverse_batch if batch.action == "reverse" else deplete_batch
    try:
        _unless_done(runtime, batch, lambda db: settle(db, batch, wait=True))
    except DBAPIError as error:
        if not is_lock_timeout(error):
            raise
        _unless_done(runtime, batch, lambda db: settle(db, batch, wait=False))


def _after_fault(connection: Connection, batch: Batch, error: Exception) -> None:
    outage = is_outage(error)
    if not outage and batch.size > 1:
        split(connection, batch, batch.attempts)
    elif is_lock_timeout(error) and batch.size == 1:
        finish(connection, batch, [None])
    elif not outage and batch.size == 1 and batch.strikes >= MAX_STRIKES:
        fail_all(connection, batch, "INTERNAL_ERROR")
    else:  # planning has no fund to fail, so it is tried for as long as it takes
        counts = {"attempts": batch.attempts - outage, "strikes": batch.strikes - outage}
        connection.execute(
            _POSTPONE, {"key": batch.key, "seconds": batch.backoff_seconds(), **counts}
        )


def _unless_done(runtime: Runtime, batch: Batch, write: Callable[[Connection], None]) -> None:
    """The one transaction in which a batch ends."""

    def step() -> None:
        with transaction(
            runtime.engine,
            lock_seconds=_LOCK_SECONDS,
            idle_seconds=runtime.lease_seconds * 2 / 3,
            by_index=batch.plan_after is None,
        ) as connection:
            cancelled = connection.scalar(_LOCK_IF_UNDONE, {"key": batch.key})
            if cancelled is None:
                return
            if cancelled and batch.plan_after is None:
                fail_all(connection, batch, "CANCELLED")
            else:
                write(connection)

    _through_short_faults(step)
