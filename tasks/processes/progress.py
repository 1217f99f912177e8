"""A closer look at processes: their pace, their outcomes by code, and what is left to put right."""

from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import text

from models.outcome import status_of
from tasks.core.caller import PROCESS_IN_SCOPE, Caller
from tasks.core.database import database_now, snapshot
from tasks.core.runtime import Runtime
from tasks.processes.failures import FOLLOWED_UP, open_failures
from tasks.processes.status import REVERSIBLE_ACTIONS, Process

# Failures that nobody attends to leave the list by themselves in the end.
RECENT_DAYS = 30
MAX_RECENT_PROCESSES = 20_000
_PACE_WINDOW = timedelta(seconds=30)

_TOTALS = text(f"""
    SELECT {FOLLOWED_UP.format(parent=":key", kind="reverse")},
        (SELECT CAST(coalesce(sum(success + failed + skipped), 0) AS bigint) FROM batch
            WHERE process_key = :key AND done_at >= :since)
""")
_CODES = text("""
    SELECT code, CAST(sum(CAST(funds AS bigint)) AS bigint)
    FROM batch, jsonb_each(codes) AS part (code, funds)
    WHERE process_key = :key GROUP BY code ORDER BY 2 DESC, 1
""")
# What an import has reversed, and no undo of it has put back.
_CORRECTED = text("""
    SELECT count(*) FROM fund_transaction u JOIN fund_transaction t ON t.key = u.reverses
    WHERE u.import_key IS NOT NULL AND u.reverses IS NOT NULL AND t.process_key = :key
        AND standing(u.reverses) IS NULL AND (
            SELECT true FROM follow_up
            WHERE (process_key, position) = (t.process_key, t.position)) IS NULL
""")
_RECENT_WITH_FAILURES = text(f"""
    SELECT key, id, kind, created_at FROM (
        SELECT key, id, kind, created_at FROM process p WHERE {PROCESS_IN_SCOPE}
        ORDER BY key DESC LIMIT {MAX_RECENT_PROCESSES}) AS latest
    WHERE created_at > now() - interval '{RECENT_DAYS} days'
        AND (SELECT true FROM batch WHERE process_key = latest.key AND failed > 0 LIMIT 1)
    ORDER BY key DESC
""")


class CodeCount(NamedTuple):
    code: str
    status: str
    funds: int
    to_requeue: int  # failures that are not re-queued, dismissed or settled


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
    codes: dict[str, int]  # of those failures


def progress_of(runtime: Runtime, process: Process) -> Progress:
    """For a process that the caller has already been given."""
    with snapshot(runtime.engine) as connection:
        end = process.ended_at or database_now(connection)
        elapsed = end - process.started_at
        window = elapsed if process.finished else min(elapsed, _PACE_WINDOW)
        values = {"key": process.key, "since": end - window}
        reversed_, lately = connection.execute(_TOTALS, values).one()
        counts = connection.execute(_CODES, values).all()
        reversible = process.finished and process.action in REVERSIBLE_ACTIONS
        if to_reverse := process.success - reversed_ if reversible else 0:
            to_reverse -= connection.execute(_CORRECTED, values).scalar_one()
    left = open_failures(runtime.engine, [process.key]).get(process.key, {})
    in_expiry = process.action == "expire"
    codes = [
        CodeCount(code, status_of(code, in_expiry=in_expiry), funds, left.get(code, 0))
        for code, funds in counts
    ]
    pace = lately / window.total_seconds() if window else 0
    predictable = pace and process.pending and not process.planning
    return Progress(
        codes=codes,
        to_requeue=sum(each.to_requeue for each in codes),
        to_reverse=to_reverse,
        elapsed=elapsed,
        funds_per_second=pace,
        time_left=timedelta(seconds=process.pending / pace) if predictable else None,
    )


def unresolved_failures(runtime: Runtime, caller: Caller) -> list[Unresolved]:
    """The recent processes with failures that still need a person, newest first."""
    with snapshot(runtime.engine) as connection:
        recent = connection.execute(_RECENT_WITH_FAILURES, caller.scope).all()
    left = open_failures(runtime.engine, [row.key for row in recent])
    return [
        Unresolved(id, kind, started_at, sum(left[key].values()), left[key])
        for key, id, kind, started_at in recent
        if key in left
    ]
