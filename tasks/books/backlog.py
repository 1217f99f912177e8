"""What is still to do: accepted funds without an outcome, and lapsed funds with a balance."""

from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import text

from tasks.actions.expire import DUE_FUNDS, latest_through
from tasks.core.cache import cached
from tasks.core.caller import PROCESS_IN_SCOPE, Caller
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime

# A planning step carries its process's start as its due time, only so as to go first. It has
# been waiting since the step before it ended.
_DUE_SINCE = """
    CASE WHEN b.plan_after IS NULL THEN b.due_at ELSE greatest(b.due_at, (
        SELECT max(done_at) FROM batch WHERE process_key = p.key AND size = 0)) END
"""
_BACKLOG = text(f"""
    SELECT CAST(coalesce(sum(size), 0) AS bigint),
        CAST(coalesce(sum(size) FILTER (WHERE retrying), 0) AS bigint),
        coalesce(date_part('epoch', now() - min(due_since) FILTER (WHERE due_since <= now())), 0),
        (array_agg(id ORDER BY due_since) FILTER (WHERE due_since <= now()))[1]
    FROM (
        SELECT p.id, b.size, b.attempts > CAST(b.state = 'running' AS int) AS retrying,
            {_DUE_SINCE} AS due_since
        FROM batch b JOIN process p ON p.key = b.process_key
        WHERE b.state <> 'done' AND {PROCESS_IN_SCOPE}) AS unfinished
""")
_LAPSED = text(f"""
    SELECT count(*) - count(f.hold_reason), count(f.hold_reason),
        min(f.end_date) FILTER (WHERE f.hold_reason IS NULL), now()
    FROM {DUE_FUNDS}
""")


class Backlog(NamedTuple):
    pending: int
    retrying: int  # pending funds that have had an attempt already
    oldest_due_seconds: float  # 0 when no batch is due
    oldest_process_id: str | None


class Lapsed(NamedTuple):
    waiting: int
    held: int
    first_lapsed_on: date | None  # among those waiting
    as_of: datetime


def backlog(runtime: Runtime, caller: Caller) -> Backlog:
    """Reads only unfinished batches, so history adds nothing to its cost."""
    with snapshot(runtime.engine) as connection:
        return Backlog._make(connection.execute(_BACKLOG, caller.scope).one())


def lapsed_funds(runtime: Runtime, caller: Caller) -> Lapsed:
    """The funds that an expiry run through yesterday would find. Cached on a large ledger."""

    def count() -> Lapsed:
        values = {**caller.scope, "through": latest_through(runtime), "account_id": None}
        with snapshot(runtime.engine) as connection:
            return Lapsed._make(connection.execute(_LAPSED, values).one())

    return cached(runtime.engine, ("lapsed", caller.entity, caller.orgs), count)
