"""What a worker does with a message: claim the batch, run it, and deal with any fault."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import structlog
from sqlalchemy import Connection, TextClause, text
from sqlalchemy.exc import DBAPIError
from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_random_exponential

from tasks.actions.deplete import deplete_batches
from tasks.actions.expire import plan_batches
from tasks.actions.reverse import reverse_batches
from tasks.core.database import (
    GLANCE_SECONDS,
    array,
    direct,
    is_lock_timeout,
    is_outage,
    is_transient,
    transaction,
    unavailable_cause,
)
from tasks.core.runtime import Runtime
from tasks.processes.batch import BATCH_COLUMNS, Batch, Decided, fail_all, find_funds, finish, split
from tasks.processes.blockers import a_table_is_locked, held_by_a_neighbour
from tasks.processes.ended import log_ended
from tasks.processes.window import fill_window

# How often a fund, alone in its batch, may raise or kill its worker before it fails.
MAX_STRIKES = 5
# Long enough for a neighbouring batch to commit, short enough not to keep 99 funds waiting.
_LOCK_SECONDS = 0.5
# A transaction that is older is no batch or drawdown, but an import or a person's.
_NEIGHBOUR_SECONDS = 1.0
# A batch on its first attempt takes up to this many more of its process into its transaction,
# whose fixed cost is nearly that of 100 funds. More would hold locks longer for little gain.
_MAX_FOLLOWERS = 9
# A worker then goes on with the same process until this time is up, which saves trips through the
# broker. A request waits for a busy worker about this long, and one transaction more.
_TURN_SECONDS = 0.1

_T = TypeVar("_T")
_log = structlog.get_logger()

# The attempt commits before the work, so a batch that kills its worker cannot loop for ever.
# An attempt that a restart of PostgreSQL cut short is not the fund's fault, and is not counted.
# So this commit, unlike the ledger's, need not wait for the disk: only such a restart can lose it.
# A follower takes no strike, because its next attempt is without company.
# When a backend crashes, the postmaster outlives the restart, but the statistics begin anew.
_STARTED = "greatest(pg_postmaster_start_time(), pg_stat_get_bgwriter_stat_reset_time())"
_COUNTED = f"CASE WHEN server_started_at <> {_STARTED} THEN 0 ELSE 1 END"
_FRESH = "attempts = 0 AND size > 0"
_LOCAL = """(
    SELECT (SELECT mirror FROM entity WHERE id = entity) FROM process WHERE key = process_key
) IS NOT TRUE"""
_CLAIM = f"""
    WITH leader AS (
        SELECT key, process_key, {_FRESH} AND {_LOCAL} AS fresh FROM batch
        WHERE {{which}} FOR NO KEY UPDATE SKIP LOCKED
    ), followers AS (
        SELECT key FROM batch
        WHERE process_key = (SELECT process_key FROM leader WHERE fresh) AND state = 'waiting'
            AND due_at <= now() AND {_FRESH} AND key <> (SELECT key FROM leader)
        ORDER BY due_at, key LIMIT :followers FOR NO KEY UPDATE SKIP LOCKED)
    UPDATE batch b SET state = 'running', server_started_at = {_STARTED},
        overdue_at = now() + make_interval(secs => :lease_seconds),
        attempts = attempts + {_COUNTED},
        strikes = strikes + CASE WHEN b.key = (SELECT key FROM leader) THEN {_COUNTED} ELSE 0 END
    FROM process p
    WHERE b.key = ANY(ARRAY(SELECT key FROM leader UNION ALL SELECT key FROM followers))
        AND p.key = b.process_key AND (SELECT set_config('synchronous_commit', 'off', true)) = 'off'
    RETURNING {BATCH_COLUMNS}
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
    SELECT key, (SELECT cancelled_at IS NOT NULL FROM process WHERE key = process_key)
    FROM batch WHERE key = ANY(CAST(:keys AS bigint[])) AND done_at IS NULL
    ORDER BY key FOR NO KEY UPDATE
""")

_NEXT_FRESH = text(f"""
    SELECT min(key) FROM batch
    WHERE process_key = (SELECT key FROM process WHERE id = :id) AND state = 'sent' AND attempts = 0
        AND {_LOCAL}
""")
_POSTPONE = text("""
    UPDATE batch SET state = 'waiting', due_at = now() + make_interval(secs => :seconds),
        attempts = :attempts, strikes = greatest(:strikes, 0), server_started_at = NULL
    WHERE key = :key
""")


def deliver(runtime: Runtime, batch_key: int) -> None:
    """Harmless for a batch that is done, is running elsewhere or does not exist."""
    turn_ends = time.monotonic() + _TURN_SECONDS
    try:
        batches = _claim(runtime, _CLAIM_SENT, batch_key)
        if batches and batches[0].mirror:
            from tasks.tenant import lanes  # only now, because it loads an HTTP client

            lanes.start(runtime, batches[0])
        elif batches:
            _run(runtime, batches)
            work_on(runtime, batches[0].process_key, until=turn_ends)
    except Exception as error:
        if not (cause := unavailable_cause(error)):
            raise
        _log.warning("the batch is left to the recovery tick", batch=batch_key, cause=cause)


def deliver_here(runtime: Runtime, process_id: str, seconds: float) -> None:
    """Stand in for a worker, until the time is up or the process has no fresh batch on its way.

    A mirror's batches are left to a real one, since a tenant's answers take long.
    """
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        with runtime.engine.connect() as connection:
            key = connection.scalar(_NEXT_FRESH, {"id": process_id})
        if key is None:
            return
        deliver(runtime, key)


def work_on(runtime: Runtime, process_key: int, *, until: float, share: bool = True) -> None:
    """Run a process's waiting batches up to a monotonic time, then send for other workers.

    With `share`, newly planned batches are sent at once.
    """
    while time.monotonic() < until and (batches := _claim(runtime, _CLAIM_NEXT, process_key)):
        if batches[0].mirror:
            from tasks.tenant import lanes

            (lanes.start if share else lanes.end_cancelled)(runtime, batches[0])
            continue
        _run(runtime, batches)
        if share and batches[0].plan_after is not None:
            fill_window(runtime, process_key)
    fill_window(runtime, process_key)
    log_ended(runtime, process_key)


def _through_short_faults(step: Callable[[], _T]) -> _T:
    try:
        return step()  # the usual case is spared the cost of setting up retries
    except DBAPIError as error:
        if not is_transient(error):
            raise
    return Retrying(
        retry=retry_if_exception(is_transient),
        stop=stop_after_attempt(4),
        wait=wait_random_exponential(multiplier=0.2, max=1),
        reraise=True,
    )(step)


def _claim(runtime: Runtime, claim: TextClause, key: int) -> list[Batch]:
    """Several batches are all on their first attempt. A retry, or a planning step, comes alone."""

    def step() -> list[Batch]:
        limits = {"lease_seconds": runtime.lease_seconds, "followers": _MAX_FOLLOWERS}
        with runtime.engine.connect() as connection:
            rows = direct(connection, claim, key=key, **limits)
        return [Batch._make((*row, runtime.retry_seconds)) for row in sorted(rows)]

    return _through_short_faults(step)


def _run(runtime: Runtime, batches: list[Batch]) -> None:
    batch, end = batches[0], partial(_unless_done, runtime, batches)
    context = {"process_id": batch.process_id, "track_id": batch.track_id, "batch": batch.key}
    try:
        if batch.plan_after is not None:
            end(lambda db, _: plan_batches(db, batch))
        elif batch.size > 1 and batch.strikes > 1:
            _log.warning("the last attempt never came back; trying each fund alone", **context)
            end(lambda db, _: split(db, batch, batch.attempts - 1))
        elif batch.strikes > MAX_STRIKES:
            _log.error("a fund stops its worker every time", **context)
            end(partial(fail_all, code="INTERNAL_ERROR"))
        else:
            _settle(runtime, batches)
    except Exception as error:
        _log.warning("batch failed", attempt=batch.attempts, exc_info=True, **context)
        end(partial(_after_fault, error=error))


def _settle(runtime: Runtime, batches: list[Batch]) -> None:
    """Wait only for a lock that will soon be free, since other work waits for this worker."""
    settle = reverse_batches if batches[0].action == "reverse" else deplete_batches

    def settled_within(seconds: float) -> bool:
        try:
            _unless_done(runtime, batches, partial(settle, wait=True), seconds)
        except DBAPIError as error:
            if not is_lock_timeout(error):
                raise
            return False
        return True

    def worth_waiting() -> bool:
        with transaction(runtime.engine, lock_seconds=_LOCK_SECONDS, by_index=True) as connection:
            return held_by_a_neighbour(connection, batches, _NEIGHBOUR_SECONDS)

    if batches[0].attempts <= 1 and settled_within(GLANCE_SECONDS):
        return
    if not (_through_short_faults(worth_waiting) and settled_within(_LOCK_SECONDS)):
        _unless_done(runtime, batches, partial(settle, wait=False))


def _after_fault(connection: Connection, batches: list[Batch], error: Exception) -> None:
    outage = is_outage(error) or (is_lock_timeout(error) and a_table_is_locked(connection))
    for batch in batches:
        to_blame = not outage and batch.strikes > 0
        if to_blame and batch.size > 1:
            split(connection, batch, batch.attempts)
        elif is_lock_timeout(error) and batch.size == 1:
            finish(connection, [Decided(batch, [None], find_funds(connection, batch)[0])])
        elif to_blame and batch.size == 1 and batch.strikes >= MAX_STRIKES:
            fail_all(connection, [batch], "INTERNAL_ERROR")
        else:  # planning has no fund to fail, so it is tried for as long as it takes
            counts = {"attempts": batch.attempts - outage, "strikes": batch.strikes - outage}
            direct(connection, _POSTPONE, key=batch.key, seconds=batch.backoff_seconds(), **counts)


def _unless_done(
    runtime: Runtime,
    batches: list[Batch],
    write: Callable[[Connection, list[Batch]], None],
    lock_seconds: float | None = None,
) -> None:
    """The one transaction in which batches end."""
    planning = batches[0].plan_after is not None
    # A cancelled run is still planned, so that it can be re-queued, unless that keeps failing.
    cancellable = not planning or batches[0].strikes > MAX_STRIKES

    def step() -> None:
        with transaction(
            runtime.engine,
            lock_seconds=lock_seconds or _LOCK_SECONDS,
            idle_seconds=runtime.lease_seconds * 2 / 3,
            by_index=not planning,
        ) as connection:
            keys = array([batch.key for batch in batches])
            cancelled = dict(direct(connection, _LOCK_IF_UNDONE, keys=keys))
            undone = [batch for batch in batches if batch.key in cancelled]
            if any(cancelled.values()) and cancellable:
                fail_all(connection, undone, "CANCELLED")
            elif undone:
                write(connection, undone)

    _through_short_faults(step)
