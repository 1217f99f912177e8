"""A closer look at processes: their pace, their outcomes by code, and what is left to put right."""

from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.outcome import status_of
from tasks.core.caller import PROCESS_IN_SCOPE, Caller
from tasks.core.database import database_now, snapshot
from tasks.core.runtime import Runtime
from tasks.processes.status import REVERSIBLE_ACTIONS, Process

# A mistyped ID fails for good, so old failures must leave the list by themselves.
RECENT_DAYS = 30
MAX_RECENT_PROCESSES = 20_000
_PACE_WINDOW = timedelta(seconds=30)

# Each fund of a child process stands for one follow-up, and batches are far fewer to count.
_FOLLOWED_UP = """(
    SELECT CAST(coalesce(sum(
        CASE WHEN done_at IS NULL THEN size ELSE success + failed + skipped END), 0) AS bigint)
    FROM batch WHERE process_key = ANY(ARRAY(
        SELECT key FROM process WHERE parent_key = {parent} AND kind = '{kind}')))
"""
_TOTALS = text(f"""
    SELECT {_FOLLOWED_UP.format(parent=":key", kind="requeue")},
        {_FOLLOWED_UP.format(parent=":key", kind="reverse")},
        (SELECT CAST(coalesce(sum(success + failed + skipped), 0) AS bigint) FROM batch
            WHERE process_key = :key AND done_at >= :since)
""")
_CODES = text("""
    SELECT code, CAST(sum(CAST(funds AS bigint)) AS bigint)
    FROM batch, jsonb_each(codes) AS part (code, funds)
    WHERE process_key = :key GROUP BY code ORDER BY 2 DESC, 1
""")
_REQUEUED_CODES = text("""
    SELECT r.code, count(*) FROM follow_up u JOIN result r USING (process_key, position)
    WHERE process_key = :key AND r.status = 'failed' GROUP BY r.code
""")
_UNRESOLVED = text(f"""
    SELECT id, kind, created_at, failed - requeued FROM (
        SELECT p.*, {_FOLLOWED_UP.format(parent="p.key", kind="requeue")} AS requeued
        FROM (
            SELECT key, id, kind, created_at FROM process p WHERE {PROCESS_IN_SCOPE}
            ORDER BY key DESC LIMIT {MAX_RECENT_PROCESSES}) AS latest,
        LATERAL (
            SELECT latest.*, CAST(sum(failed) AS bigint) AS failed
            FROM batch WHERE process_key = latest.key) AS p
        WHERE latest.created_at > now() - interval '{RECENT_DAYS} days' AND p.failed > 0
        OFFSET 0) AS with_failures
    WHERE failed > requeued ORDER BY key DESC
""")


class CodeCount(NamedTuple):
    code: str
    status: str
    funds: int
    to_requeue: int


class Progress(NamedTuple):
    codes: list[CodeCount]
    to_requeue: int
    to_reverse: int
    elapsed: timedelta
    funds_per_second: float  # lately, or over the whole of a finished process
    time_left: timedelta | None  # None while there is no pace or no total to go by


class Unresolved(NamedTuple):
    id: str
    kind: str
    started_at: datetime
    to_requeue: int


def progress_of(runtime: Runtime, process: Process) -> Progress:
    """For a process that the caller has already been given."""
    with snapshot(runtime.engine) as connection:
        end = process.ended_at or database_now(connection)
        elapsed = end - process.started_at
        window = elapsed if process.finished else min(elapsed, _PACE_WINDOW)
        values = {"key": process.key, "since": end - window}
        requeued, reversed_, lately = connection.execute(_TOTALS, values).one()
        codes = _code_counts(connection, process, requeued)
    pace = lately / window.total_seconds() if window else 0
    reversible = process.finished and process.action in REVERSIBLE_ACTIONS
    predictable = pace and process.pending and not process.planning
    return Progress(
        codes=codes,
        to_requeue=sum(each.to_requeue for each in codes),
        to_reverse=process.success - reversed_ if reversible else 0,
        elapsed=elapsed,
        funds_per_second=pace,
        time_left=timedelta(seconds=process.pending / pace) if predictable else None,
    )


def unresolved_failures(runtime: Runtime, caller: Caller) -> list[Unresolved]:
    """The recent processes with failures that were not re-queued, newest first."""
    with snapshot(runtime.engine) as connection:
        return [Unresolved._make(row) for row in connection.execute(_UNRESOLVED, caller.scope)]


def _code_counts(connection: Connection, process: Process, requeued: int) -> list[CodeCount]:
    values = {"key": process.key}
    counts = {row[0]: row[1] for row in connection.execute(_CODES, values)}
    statuses = {code: status_of(code, in_expiry=process.action == "expire") for code in counts}
    left = {code: funds for code, funds in counts.items() if statuses[code] == "failed"}
    # Results are read only when the batches cannot tell which codes the re-queues took.
    if requeued == sum(left.values()):
        left = {}
    elif len(left) == 1:
        left = {code: funds - requeued for code, funds in left.items()}
    elif requeued:
        for code, funds in connection.execute(_REQUEUED_CODES, values):
            left[code] -= funds
    return [CodeCount(code, statuses[code], counts[code], left.get(code, 0)) for code in counts]
