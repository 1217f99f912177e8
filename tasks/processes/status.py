"""Where processes stand. Nothing here is stored as such: it is added up from batches."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.errors import Invalid, NotFound
from models.text import checked_text, quoted
from tasks.core.caller import PROCESS_IN_SCOPE, Caller
from tasks.core.database import AnyRow, snapshot
from tasks.core.runtime import Runtime

STATUSES = ("queued", "running", "completed", "cancelled")
REVERSIBLE_ACTIONS = ("deplete", "expire", "void")
MAX_PAGE_PROCESSES = 100
MIN_PREFIX_CHARS = 8


class ProcessRef(NamedTuple):
    key: int
    action: str
    finished: bool
    id: str


@dataclass(frozen=True)
class Process:
    key: int
    id: str
    kind: str
    action: str
    status: str
    planning: bool  # the total is still growing
    pending: int
    success: int
    failed: int
    skipped: int
    recognized: dict[str, Decimal]
    actor: str
    started_at: datetime
    ended_at: datetime | None
    parent_id: str | None
    through: date | None
    account_id: str | None
    reason: str | None
    track_id: str | None
    cancelled_by: str | None
    void_as: str | None = None
    voided: dict[str, Decimal] = field(default_factory=dict)
    overrides: list[str] | None = None
    error: str | None = None  # why its sync of a tenant stopped short
    reversed: int = 0  # of its successes, by later processes

    @property
    def total(self) -> int:
        return self.pending + self.success + self.failed + self.skipped

    @property
    def finished(self) -> bool:
        return self.status in ("completed", "cancelled")


# As scalar subqueries, so that each is one probe of an index for the process at hand.
_FINISHED = "(SELECT 1 FROM batch WHERE process_key = p.key AND state <> 'done' LIMIT 1) IS NULL"
_STATUS = f"""
    CASE WHEN {_FINISHED}
        THEN CASE WHEN p.cancelled_at IS NULL THEN 'completed' ELSE 'cancelled' END
        WHEN (SELECT 1 FROM batch WHERE process_key = p.key AND attempts > 0 LIMIT 1) IS NULL
        THEN 'queued' ELSE 'running' END
"""

# IDs are hexadecimal and in byte order, so those with one prefix are a range of the index.
_FIND = text(f"""
    SELECT key, action, {_FINISHED}, id FROM process p
    WHERE id >= :id AND id < :id || 'g' AND {PROCESS_IN_SCOPE} ORDER BY id LIMIT 2
""")
_FINISHED_AMONG = text(
    f"SELECT id FROM process p WHERE id = ANY(CAST(:ids AS text[])) AND {_FINISHED}"
)
# One goes before every sweep, so they would push all else off the list.
_ROUTINE_SYNC = "kind = 'sync' AND actor = 'scheduler' AND end_logged AND error IS NULL"
_LIST = text(f"""
    SELECT key FROM process p
    WHERE {PROCESS_IN_SCOPE} AND (CAST(:before AS bigint) IS NULL OR key < :before)
        AND (CAST(:kind AS text) IS NULL OR kind = :kind)
        AND NOT ({_ROUTINE_SYNC} AND CAST(:kind AS text) IS NULL)
        AND (NOT :unfinished OR key IN (SELECT process_key FROM batch WHERE state <> 'done'))
        AND (CAST(:statuses AS text[]) IS NULL OR {_STATUS} = ANY(CAST(:statuses AS text[])))
    ORDER BY key DESC LIMIT :limit
""")
# As text, which JSON gives back exactly.
_TOTALS = """(
    SELECT json_object_agg(currency, CAST(amount AS text) ORDER BY currency) FROM (
        SELECT currency, sum(CAST(amount AS numeric)) AS amount
        FROM batch, jsonb_each({0}) AS part (currency, amount)
        WHERE process_key = p.key GROUP BY currency) totals) AS {0}
"""
_READ = text(f"""
    SELECT p.key, p.id, p.kind, p.action, {_STATUS} AS status, counts.*, p.actor,
        p.created_at AS started_at, (SELECT id FROM process WHERE key = p.parent_key) AS parent_id,
        p.through, p.account_id, p.reason, p.track_id, p.cancelled_by, p.void_as, p.overrides,
        p.error,
        {_TOTALS.format("recognized")}, {_TOTALS.format("voided")},
        (SELECT 1 FROM process WHERE parent_key = p.key AND kind = 'reverse' LIMIT 1) AS reversed
    FROM process p, LATERAL (
        SELECT bool_or(size = 0 AND done_at IS NULL) AS planning,
            CAST(coalesce(sum(size) FILTER (WHERE done_at IS NULL), 0) AS bigint) AS pending,
            CAST(sum(success) AS bigint) AS success, CAST(sum(failed) AS bigint) AS failed,
            CAST(sum(skipped) AS bigint) AS skipped,
            CASE WHEN count(done_at) = count(*) THEN max(done_at) END AS ended_at
        FROM batch WHERE process_key = p.key
    ) counts
    WHERE p.key = ANY(CAST(:keys AS bigint[])) ORDER BY p.key DESC
""")
# Its reversals, and the re-queues of those.
_REVERSED = text("""
    WITH RECURSIVE reversal AS (
        SELECT key FROM process WHERE parent_key = :key AND kind = 'reverse'
        UNION ALL SELECT p.key FROM process p JOIN reversal ON p.parent_key = reversal.key)
    SELECT CAST(coalesce(sum(success), 0) AS bigint) FROM batch
    WHERE process_key = ANY(ARRAY(SELECT key FROM reversal))
""")


def get_process(runtime: Runtime, caller: Caller, process_id: str) -> Process:
    with snapshot(runtime.engine) as connection:
        return read_process(connection, caller, process_id)


def list_processes(
    runtime: Runtime,
    caller: Caller,
    *,
    statuses: Collection[str] = (),
    kind: str | None = None,
    page_size: int = 20,
    cursor: str | None = None,
) -> tuple[list[Process], str | None]:
    """A page of processes, newest first, and the cursor of the next page if there is one."""
    if unknown := set(statuses) - set(STATUSES):
        raise Invalid(f"Status {quoted(unknown.pop())} is not one of {', '.join(STATUSES)}.")
    if not 1 <= page_size <= MAX_PAGE_PROCESSES:
        raise Invalid(f"The page size must be from 1 to {MAX_PAGE_PROCESSES}.")
    values = {
        **caller.scope,
        "statuses": list(statuses) or None,
        "unfinished": bool(statuses) and set(statuses) <= {"queued", "running"},
        "kind": checked_text("Kind", kind) if kind else None,
        "limit": page_size + 1,
    }
    with snapshot(runtime.engine) as connection:
        values["before"] = None if cursor is None else _key_at(connection, caller, cursor)
        keys = connection.scalars(_LIST, values).all()
        rows = connection.execute(_READ, {"keys": keys[:page_size]}).all()
        page = [_process(connection, row) for row in rows]
    return page, page[-1].id if len(keys) > page_size else None


def finished_among(runtime: Runtime, process_ids: Collection[str]) -> set[str]:
    """One cheap query for any number of waiting callers."""
    with runtime.engine.connect() as connection:
        return set(connection.scalars(_FINISHED_AMONG, {"ids": list(process_ids)}))


def find_process(connection: Connection, caller: Caller, process_id: str) -> ProcessRef:
    """By its ID, or by a prefix that no other process in the caller's scope has."""
    given = checked_text("Process ID", process_id)
    if len(given) < MIN_PREFIX_CHARS:
        hint = f"Give at least its first {MIN_PREFIX_CHARS} characters."
        raise NotFound(f"No process has the ID {quoted(given)}. {hint}")
    found = connection.execute(_FIND, {"id": given.lower(), **caller.scope}).all()
    if not found:
        raise NotFound(f"No process has the ID {quoted(given)}.")
    if found[1:]:
        both = " and ".join(row.id for row in found)
        raise Invalid(f"Several processes begin with {quoted(given)}, such as {both}. Give more.")
    return ProcessRef._make(found[0])


def read_process(connection: Connection, caller: Caller, process_id: str) -> Process:
    return process_at(connection, find_process(connection, caller, process_id).key)


def process_at(connection: Connection, key: int) -> Process:
    return _process(connection, connection.execute(_READ, {"keys": [key]}).one())


def _key_at(connection: Connection, caller: Caller, cursor: str) -> int:
    try:
        return find_process(connection, caller, cursor).key
    except (NotFound, Invalid):
        raise Invalid(f"The cursor {quoted(cursor)} is not one that this list gave out.") from None


def _process(connection: Connection, row: AnyRow) -> Process:
    fields = row._asdict()
    fields["reversed"] = connection.scalar(_REVERSED, {"key": row.key}) if row.reversed else 0
    for name in ("recognized", "voided"):
        fields[name] = {currency: Decimal(each) for currency, each in (fields[name] or {}).items()}
    return Process(**fields)
