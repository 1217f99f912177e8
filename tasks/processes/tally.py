"""How many outcomes and retries there have ever been, without adding up all history each time."""

from collections import Counter
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.outcome import status_of
from tasks.core.cache import slot
from tasks.core.caller import PROCESS_IN_SCOPE, Caller
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime

_PAST_ALL_KEYS = 2**63 - 1

# A finished process never changes. The hour leaves time for a submission that took a lower key
# and has not committed yet.
_SETTLED_BELOW = text("""
    SELECT greatest(:start, least(
        (SELECT min(process_key) FROM batch WHERE state <> 'done'),
        coalesce((
            SELECT key + 1 FROM process WHERE key >= :start AND created_at < now() - interval '1h'
            ORDER BY key DESC LIMIT 1), :start)))
""")
_COUNT = text(f"""
    SELECT p.action = 'expire', code, CAST(sum(CAST(funds AS bigint)) AS bigint),
        CAST(sum(CAST(funds AS bigint) * greatest(b.attempts - 1, 0)) AS bigint)
    FROM process p JOIN batch b ON b.process_key = p.key, jsonb_each(b.codes) AS c (code, funds)
    WHERE p.key >= :start AND p.key < :stop AND b.process_key >= :start AND b.process_key < :stop
        AND {PROCESS_IN_SCOPE}
    GROUP BY 1, 2
""")


class Tally(NamedTuple):
    outcomes: Counter[tuple[str, str]]  # by code and status
    retries: int  # attempts after the first, of funds that have their outcome

    def plus(self, other: "Tally") -> "Tally":
        return Tally(self.outcomes + other.outcomes, self.retries + other.retries)


def tally(runtime: Runtime, caller: Caller) -> Tally:
    """Exact as of now. Only the first call in a process reads the batches of settled processes."""
    kept = slot(runtime.engine, ("tally", caller.entity, caller.orgs))
    with kept.lock, snapshot(runtime.engine, statement_seconds=0) as connection:
        start, settled = kept.value or (0, Tally(Counter(), 0))
        stop = connection.execute(_SETTLED_BELOW, {"start": start}).scalar_one()
        total: Tally = settled.plus(_count(connection, caller, start, stop))
        kept.value = stop, total
        return total.plus(_count(connection, caller, stop, _PAST_ALL_KEYS))


def _count(connection: Connection, caller: Caller, start: int, stop: int) -> Tally:
    rows = connection.execute(_COUNT, {**caller.scope, "start": start, "stop": stop}).all()
    outcomes: Counter[tuple[str, str]] = Counter()
    for in_expiry, code, funds, _ in rows:
        outcomes[code, status_of(code, in_expiry=in_expiry)] += funds
    return Tally(outcomes, sum(row[3] for row in rows))
